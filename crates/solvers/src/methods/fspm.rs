//! F-SPM, the paper's framework for simultaneous projections (its section 2), of which Cimmino's
//! method is one case. It finds the point of U₁ ∩ … ∩ U_l nearest to the start.

use super::step::{Step, rounding_at};
use crate::Weights;
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::Team;

pub(super) struct Fspm(pub(super) Weights);

impl Step for Fspm {
    /// Moves `point` to p₀ x + Σ p_i P_i(x), which is x + Σ p_i (P_i(x) − x).
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        let step = sets.weighted_offset(point, Some(self.0.of_sets())).direction(0);
        let length = norm(step);
        if length <= rounding_at(norm(point)) / 64.0 {
            return None;
        }
        add_scaled(point, 1.0, step);
        Some(length)
    }
}
