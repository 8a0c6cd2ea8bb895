//! The nearest point by tangent half-spaces, for as long as the sets behave like smooth ones.

use super::Task;
use super::pace::{Patience, run_while_paying};
use super::task::FEW_SETS;
use crate::convex::methods::{Faces, Tangents};
use crate::driver::{Abort, Convergence, Driver};
use crate::methods::Watched;
use crate::plan::Outcome;
use crate::{ConvexSet, Strategy};
use pcrm_geom::internal::Structure;

/// The method converges quickly or not at all.
const MOST_SWEEPS_TO_GO: usize = 60;
/// On thin or many sets, it may take this many sweeps to find the active ones before the residual falls.
const SEARCH: usize = 30;
/// Sets that are known by a function have no good method to fall back on, so they get this many times as long.
const LAST_RESORT: usize = 5;

/// A splitting method takes about this many times as many sweeps, where it works well.
const SPLITTING_SWEEPS: f64 = 100.0;

/// Whether this stage is likely to cost less than a splitting method.
pub(super) fn goes_first(task: &Task<'_>, faces: &[Option<Faces>]) -> bool {
    let sweep: f64 = task.family.sets.iter().map(|set| set.cost() as f64).sum();
    // Beside linear constraints, one curved set leaves the dual function smooth, and splitting quick.
    task.family.has_sublevel_sets()
        || (task.curved_sets() > 1 + usize::from(task.correlation.is_some())
            && Faces::cost_of(faces, task.family.dimension()) <= SPLITTING_SWEEPS * sweep)
}

pub(super) fn run<'t>(
    task: &'t Task<'t>,
    faces: &[Option<Faces>],
    driver: &mut Driver<'_>,
) -> Result<Outcome<'t>, Abort> {
    let Some(sigma) = task.relative_sigma() else { return Ok(Outcome::default()) };
    let (family, projections) = (&task.family, &mut task.projections.borrow_mut());
    projections.move_to(family, family.start);
    let secants = task.secants(driver.options());
    let mut method = Tangents::new(family, &sigma, faces, &projections.nearest, secants);

    let sets = || family.sets.iter().zip(projections.nearest.chunks(family.dimension()));
    let smooth = sets().filter(|(set, nearest)| is_smooth(set, nearest)).count();
    let unknown = sets().filter(|(set, _)| matches!(set.structure(), Structure::Unknown)).count();
    // On sets with corners, or on a few of unknown shape, a few sweeps show whether the method works.
    let has_corners = smooth + faces.iter().flatten().count() < family.sets.len();
    let grace = if !has_corners || smooth + unknown > FEW_SETS { SEARCH } else { 0 };
    let factor = if family.has_sublevel_sets() { LAST_RESORT } else { 1 };
    let sweeps_to_go = (factor * MOST_SWEEPS_TO_GO) as f64;
    let patience =
        Patience { convergence: Convergence::Monotone, sweeps_to_go, grace: factor * grace };
    driver.go_to_start();
    run_while_paying(task, driver, (Strategy::Tangents, 0), &mut method, patience)?;

    // What Dykstra's method has already found is not given up for something worse.
    let is_first = task.supports.borrow().normals.iter().all(|&value| value == 0.0);
    if let Some((residual, supports)) = method.into_best()
        && (is_first || residual <= driver.best().measurement.absolute)
    {
        task.supports.replace(supports);
    }
    Ok(Outcome::default())
}

/// Whether the set has a formula for its curvature, or is known by a function.
fn is_smooth(set: &Watched<'_>, nearest: &[f64]) -> bool {
    set.structure().function().is_some() || set.curvature(nearest).is_some()
}
