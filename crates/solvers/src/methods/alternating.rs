//! Alternating projections, after von Neumann and Halperin.

use super::{Method, Sets, Step};

/// Alternating projections: P_l ⋯ P₁(x).
#[derive(Clone, Copy, Debug, Default)]
pub struct Alternating;

impl Method for Alternating {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        let mut nearest = vec![0.0; point.len()];
        for set in 0..sets.count() {
            sets.project(set, point, &mut nearest);
            point.copy_from_slice(&nearest);
        }
        Step::Taken
    }
}
