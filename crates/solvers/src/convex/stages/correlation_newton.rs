//! The nearest correlation matrix by Newton's method, for as long as its full steps succeed.

use super::Task;
use super::pace::{Patience, run_while_paying};
use crate::Strategy;
use crate::convex::methods::CorrelationNewton;
use crate::driver::{Abort, Convergence, Driver};
use crate::plan::Outcome;

/// Entries far beyond 1 take a dozen steps to come within the reach of quadratic convergence.
const PATIENCE: Patience =
    Patience { convergence: Convergence::Monotone, sweeps_to_go: 200.0, grace: 20 };

/// This must be the first stage, since it starts from the decomposition of x0.
pub(super) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    if let Some(cone) = task.correlation {
        let goal = driver.options().tolerance * driver.data_size();
        let mut method =
            CorrelationNewton::new(&task.family, cone, &task.projections.borrow().nearest, goal);
        run_while_paying(task, driver, (Strategy::Newton, 0), &mut method, PATIENCE)?;
    }
    Ok(Outcome::default())
}
