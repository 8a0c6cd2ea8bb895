//! Equations that are known only by their products, and are too large to read off.

mod craig;
mod fit;
mod prepared;
mod task;

pub(super) use prepared::Surveyed;

use super::least_squares::keep_least_misfit;
use crate::Error;
use crate::driver::Driver;
use crate::plan::{Evidence, Findings, Goal, Sequence};
use pcrm_geom::linalg::norm;
use task::Task;

/// Sweeps towards a solution, and if there seems to be none, towards the least residual.
fn solve(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let mut sequence = Sequence::new(driver, Goal::Solve);
    sequence.then(|driver, evidence| craig::run(task, driver, evidence))?;
    if !sequence.evidence.has_answer() {
        sequence.then(|driver, evidence| fit::run(task, driver, evidence))?;
    }
    Ok(sequence.evidence)
}

/// x0 + A⁺(b − A x0), where `even` has rows that keep their proportions.
///
/// If they differ much, the short ones are lost on a fit. So `unit_rows` are then tried first: if
/// the equations have a solution, scaling does not change it.
fn least_squares(
    unit_rows: Option<&Task<'_>>,
    even: &Task<'_>,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let data_size = norm(even.rhs).max(norm(driver.start()));
    if let Some(task) = unit_rows {
        let mut sequence = Sequence::new(driver, Goal::Solve);
        sequence.then(|driver, evidence| fit::run(task, driver, evidence))?;
        let exact = sequence.evidence;
        let sensitivity = exact.settled_sensitivity().filter(|_| exact.limit.is_none());
        driver.change_residual(data_size);
        driver.remeasure(&mut even.optimality());
        if exact.limit.is_some() || (exact.is_solved() && driver.meets_tolerance()) {
            let measurement = driver.best().measurement;
            let found = Findings { sensitivity, certificate: None, ..exact.found };
            return Ok(Evidence {
                goal: Goal::Fit,
                measurement,
                amplification: None,
                found,
                ..exact
            });
        }
    } else {
        driver.change_residual(data_size);
    }
    let mut sequence = Sequence::new(driver, Goal::Fit);
    sequence.then(|driver, evidence| fit::run(even, driver, evidence))?;
    let mut evidence = sequence.evidence;
    if evidence.limit.is_some() && keep_least_misfit(driver, &mut even.misfit()) {
        driver.remeasure(&mut even.optimality());
        evidence.measurement = driver.best().measurement;
    }
    Ok(evidence)
}
