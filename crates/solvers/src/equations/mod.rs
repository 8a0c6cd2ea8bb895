//! The solver for A x = b.

mod analysis;
mod factored;
mod impossible;

mod least_squares;
mod methods;
mod named;
mod operator;
mod prepared;
mod stages;
mod units;

pub use analysis::{Analysis, analyze};
pub(crate) use factored::ScaledMatrix;

pub(crate) use prepared::prepare_solver;
pub(crate) use units::Scaled;

use crate::driver::Driver;
use crate::equations::stages::Task;
use crate::plan::Evidence;
use crate::{Error, Method};

/// Leaves the answer in the driver, measured as the report defines it, and returns its evidence.
pub(crate) fn solve(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let options = driver.options();
    let mut evidence = match (options.method == Method::Auto, options.least_squares) {
        (true, false) => impossible::solve(task, driver),
        (true, true) => least_squares::solve(task, driver),
        (false, false) => named::solve(task, driver),
        (false, true) => named::fit(task, driver),
    }?;
    if evidence.limit.is_none() && !evidence.honours_rank_tolerance() {
        let reason =
            "the rank tolerance would drop directions, which takes a dense copy of the matrix";
        return Err(Error::TooLarge(format!("{reason}, and this one is too large for that")));
    }
    // A limit may have come before the first sweep.
    if !evidence.measurement.is_finite() {
        if options.least_squares {
            return Ok(least_squares::as_fit(task, driver, evidence));
        }
        driver.remeasure(&mut task.residual());
        evidence.measurement = driver.best().measurement;
    }
    Ok(evidence)
}

/// Factors ahead of time whatever every later solve would.
pub(crate) fn prepare(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    if driver.options().method != Method::Auto {
        return named::prepare(task, driver);
    }
    stages::prepare(task, driver)
}
