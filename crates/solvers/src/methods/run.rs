//! Runs a projection method to its end, whatever the sets are.

use crate::driver::{Abort, Driver, Halt, Iteration, StagnationTest, UNREACHABLE};
use crate::plan::Outcome;
use crate::system::cost;
use crate::{Status, StopRule};

/// After this many sweeps the pace is known well enough to ask why it is slow.
const WARM_UP: usize = 50;
/// A run that promises to take more sweeps than this may have no solution to find.
const SLOW: f64 = 2_000.0;

/// If `may_pause`, poor progress pauses the run, once, so that the plan can look for the reason.
pub(crate) fn run<'t>(
    driver: &mut Driver<'_>,
    mut iteration: impl Iteration + 't,
    mut stagnation: StagnationTest,
    may_pause: bool,
) -> Result<Outcome<'t>, Abort> {
    let options = driver.options();
    let goal = if options.stop == StopRule::Residual { options.tolerance } else { UNREACHABLE };
    loop {
        let halt = driver.run(&mut iteration, &mut stagnation, goal).inspect_err(|abort| {
            // The error falls at every step though the residual may not, so until rounding takes
            // over, the latest point is the nearest to the answer.
            if (matches!(abort, Abort::Limit(Status::RuleMet)) || !stagnation.is_near_floor())
                && let Some(latest) = driver.latest()
            {
                driver.keep(latest);
            }
        })?;
        if halt != Halt::Paused {
            return Ok(Outcome::default());
        }
        let is_slow = stagnation.age >= WARM_UP && stagnation.sweeps_to(options.tolerance) > SLOW;
        if may_pause && is_slow && !driver.meets_tolerance() {
            return Ok(Outcome::paused(cost::LAST_RESORT, |driver| {
                run(driver, iteration, stagnation, false)
            }));
        }
    }
}
