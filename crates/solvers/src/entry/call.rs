//! What every entry point does between its checks and its return.

use crate::driver::{Context, Driver, in_user_units};
use crate::equations::stages::Task;
use crate::equations::{self, Scaled};
use crate::verdict::{self, Evidence, Run};
use crate::{Error, Observer, Solution};
use pcrm_geom::linalg::{distance, norm};

/// Solves `task` for checked vectors.
pub(super) fn solve(
    task: Task<'_>,
    (b, x0): (&[f64], &[f64]),
    context: Context<'_>,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let Scaled { rhs, start, unit, data_size } =
        Scaled::new(task.system, b, x0, context.options.least_squares)?;
    let mut driver = Driver::new(context, &start, unit, data_size, observer);
    let evidence = equations::solve(&Task { rhs: &rhs, b, ..task }, &mut driver)?;
    conclude(driver, evidence)
}

/// The driver's best point, with the verdict on its evidence.
pub(super) fn conclude(driver: Driver<'_>, evidence: Evidence) -> Result<Solution, Error> {
    let (context, start, unit) = (driver.context(), driver.start(), driver.unit());
    let (point, log) = driver.finish();
    let run =
        Run { log, elapsed: context.began.elapsed(), distance: distance(&point.x, start), unit };
    let report =
        verdict::report(Evidence { start_size: norm(start), ..evidence }, run, context.options)?;
    Ok(Solution {
        x: if unit == 1.0 { point.x } else { in_user_units(&point.x, unit).into_owned() },
        report,
    })
}
