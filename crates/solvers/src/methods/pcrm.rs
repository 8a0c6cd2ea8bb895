//! P-CRM: Barros, Behling, Guigues and Santos, "Parallelizing the Circumcentered-Reflection
//! Method", section 3.

use super::{Method, Sets, Step};
use pcrm_kernels::internal::Bisectors;

/// P-CRM: the circumcenter of x and its reflections R₁(x), …, R_l(x).
///
/// The reflections and the circumcenter are both computed in parallel. On sets that are not affine
/// a step can overshoot, and the method need not converge.
#[derive(Default)]
pub struct ParallelCrm {
    bisectors: Option<Bisectors>,
}

impl ParallelCrm {
    /// The method, for any sets.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Method for ParallelCrm {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        // The circumcenter is the nearest point of all the bisectors of x and R_i(x). They are made
        // from the offsets P_i(x) − x, which keep their digits near the solution.
        let bisectors = sets.bisectors(&mut self.bisectors, point.len(), sets.count());
        sets.reflect(point, bisectors);
        sets.advance(point, bisectors)
    }
}
