//! The nearest point by tangent half-spaces, for as long as the sets behave like smooth ones.

use super::Task;
use super::pace::{Patience, run_while_paying};
use crate::Strategy;
use crate::convex::methods::Tangents;
use crate::driver::{Abort, Convergence, Driver};
use crate::plan::Outcome;

/// The method converges quickly or not at all, and a few sweeps show which.
const PATIENCE: Patience =
    Patience { convergence: Convergence::Monotone, sweeps_to_go: 60.0, grace: 0 };

pub(super) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let (family, projections) = (&task.family, &mut task.projections.borrow_mut());
    projections.move_to(family, family.start);
    let mut method = Tangents::new(family, &projections.nearest);
    driver.go_to_start();
    run_while_paying(task, driver, (Strategy::Tangents, 0), &mut method, PATIENCE)?;
    // What Dykstra's method has already found is not given up for something worse.
    let is_first = task.supports.borrow().normals.iter().all(|&value| value == 0.0);
    if let Some((residual, supports)) = method.into_best()
        && (is_first || residual <= driver.best().measurement.absolute)
    {
        task.supports.replace(supports);
    }
    Ok(Outcome::default())
}
