//! The centralized CRM of Behling, Bello-Cruz, Iusem and Santos.

use super::sets::rounding_at;
use super::{Method, Sets, Step};
use pcrm_geom::internal::ShortestStep;
use pcrm_geom::linalg::add_scaled;

/// Centralized CRM: with u = P₂ P₁(x) and c = (u + P₁(u)) / 2, the circumcenter of c, R₁(c) and R₂(c).
///
/// That is its form for two sets. More sets are taken two at a time, and an odd last one is paired
/// with the first.
#[derive(Clone, Copy, Debug, Default)]
pub struct CentralizedCrm;

impl Method for CentralizedCrm {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        let mut bisectors = ShortestStep::new(point.len(), 2);
        let mut work = vec![0.0; point.len()];
        for first in (0..sets.count()).step_by(2) {
            let second = (first + 1) % sets.count();
            sets.project(first, point, &mut work);
            sets.project(second, &work, point);

            // c lies halfway to P₁(u), which is therefore its own projection too.
            let reach = sets.offset(first, point, &mut work);
            work.iter_mut().for_each(|value| *value /= 2.0);
            add_scaled(point, reach, &work);
            bisectors.set(0, &work, reach, rounding_at(point));

            let reach = sets.offset(second, point, &mut work);
            bisectors.set(1, &work, reach, rounding_at(point));
            let noise = sets.disagreement_at(point, &bisectors.planes);
            if let Some(step) = bisectors.solve(noise) {
                add_scaled(point, 1.0, step);
            }
        }
        Step::Taken
    }
}
