//! CRM, the sequential method that the paper starts from (its section 1). It finds the point of
//! U₁ ∩ … ∩ U_l nearest to the start.

use super::step::{Step, disagreement_at, rounding_at};
use pcrm_geom::internal::ShortestStep;
use pcrm_geom::linalg::{add_scaled, dot, norm};
use pcrm_kernels::Team;

pub(super) struct Crm {
    bisectors: ShortestStep,
    /// R_i ⋯ R₁(x) − x, summed from offsets so that it keeps its digits.
    travelled: Vec<f64>,
    reflected: Vec<f64>,
    offset: Vec<f64>,
}

impl Crm {
    pub(super) fn new(dimension: usize, sets: usize) -> Self {
        let zeros = vec![0.0; dimension];
        Self {
            bisectors: ShortestStep::new(dimension, sets),
            travelled: zeros.clone(),
            reflected: zeros.clone(),
            offset: zeros,
        }
    }
}

impl Step for Crm {
    /// Moves `point` to the circumcenter of x, R₁(x), R₂R₁(x), …, R_l ⋯ R₁(x).
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        let length = norm(point);
        let noise = rounding_at(length);
        self.travelled.fill(0.0);
        for set in 0..sets.count() {
            self.reflected.copy_from_slice(point);
            add_scaled(&mut self.reflected, 1.0, &self.travelled);
            let reach = sets.offset_of(set, &self.reflected, &mut self.offset);
            // Equal distance to each pair of neighbours in the chain is equal distance to all.
            self.bisectors.set(set, &self.offset, reach, noise);
            self.bisectors.heights[set] +=
                dot(self.bisectors.normals.col_as_slice(set), &self.travelled);
            add_scaled(&mut self.travelled, 2.0 * reach, &self.offset);
        }
        let step = self.bisectors.solve(disagreement_at(sets, length))?;
        add_scaled(point, 1.0, step);
        Some(norm(step))
    }
}
