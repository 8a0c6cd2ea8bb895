//! CRM in the product space: Behling, Bello-Cruz and Santos (2021).

use super::sets::move_along;
use super::{Method, Sets, Step};

/// CRM in the product space: x + (Σ ‖d_i‖² / ‖Σ d_i‖²) Σ d_i, with d_i = P_i(x) − x.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProductCrm;

impl Method for ProductCrm {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        // The reach of a sum of offsets is that ratio of squares.
        let sum = sets.weighted_offset(point, None);
        move_along(point, sum.reach(0), sum.direction(0))
    }
}
