//! P-CRM: Barros, Behling, Guigues and Santos, "Parallelizing the Circumcentered-Reflection
//! Method", section 3. It finds the point of U₁ ∩ … ∩ U_l nearest to the start.

use super::step::{Step, advance, disagreement_at, rounding_at};
use pcrm_geom::internal::ShortestStep;
use pcrm_geom::linalg::norm;
use pcrm_kernels::Team;

pub(super) struct ParallelCrm {
    bisectors: ShortestStep,
    step: Vec<f64>,
}

impl ParallelCrm {
    pub(super) fn new(dimension: usize, sets: usize) -> Self {
        Self {
            bisectors: ShortestStep::new(dimension, sets),
            step: Vec::with_capacity(dimension + 1),
        }
    }
}

impl Step for ParallelCrm {
    /// Moves `point` to the circumcenter of itself and its reflections in every set.
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        // The bisector of x and R_i(x) passes through P_i(x). Offsets P_i(x) − x keep their digits
        // near the solution; the reflections themselves would not.
        let length = norm(point);
        let noise = rounding_at(length);
        let offsets = sets.offsets(point, sets.count());
        for set in 0..offsets.count() {
            self.bisectors.set(set, offsets.direction(set), offsets.reach(set), noise);
        }
        advance(sets, point, self.bisectors.solve(disagreement_at(sets, length)), &mut self.step)
    }
}
