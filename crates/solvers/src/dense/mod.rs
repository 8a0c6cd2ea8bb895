//! The direct solvers for small and middling problems.
//!
//! Each proposes an answer with an estimate of its condition, or nothing where it cannot go on.

mod augmented_fit;
mod gram;
mod knapsack;
mod normal_fit;
mod orthogonal_fit;
mod pivoting;
mod rows;
mod tableau;

pub(crate) use augmented_fit::AugmentedFit;
pub(crate) use gram::GramSolver;
pub(crate) use knapsack::Knapsack;
pub(crate) use normal_fit::{Design, NormalFit, Work, band_of, is_band};
pub(crate) use orthogonal_fit::OrthogonalFit;
pub(crate) use tableau::Tableau;

use crate::prepared::Sensitivity;

/// The sizes on which a fit's condition depends (Wedin), with its columns scaled to unit length.
struct FitSizes {
    /// The size of the terms in the weighted residual, and that residual's length.
    reach: f64,
    misfit: f64,
    shortest_column: f64,
    /// max(‖x‖, ‖x0‖).
    size: f64,
}

impl FitSizes {
    fn sensitivity(&self, least_singular_value: f64) -> Sensitivity {
        let scaled = (self.reach + self.misfit / least_singular_value) / least_singular_value;
        Sensitivity {
            to_rounding: scaled / self.shortest_column / self.size,
            ..Sensitivity::default()
        }
    }
}
