//! x0 + A⁺(b − A x0): a fit on rows that keep their proportions.
//!
//! If the equations have a solution, scaling does not change it, and unit rows find it best. That
//! is tried first where it is likely, or where the fit would lose the short rows, and otherwise last.

use super::impossible;
use crate::driver::Driver;
use crate::stages::equations::{AUTOMATIC, Task};
use crate::system::{System, split_norm};
use crate::verdict::{Evidence, Findings, Goal};
use crate::{Error, Status, plan};
use pcrm_geom::linalg::norm;

/// Rows shorter than this share of the longest cost a fit more than a few digits.
const UNEVEN: f64 = 1e-2;

pub(super) fn solve(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let (size, data_size) = (task.prepared.size, driver.data_size());
    let solves_first = size.rows <= size.columns || task.prepared.even().shortest < UNEVEN;
    if solves_first && let Some(evidence) = solve_exactly(task, driver)? {
        return Ok(evidence);
    }
    let fitted = evenly(task, driver, |task, driver| {
        plan::execute(AUTOMATIC, (task, &task.shape(driver.options())), Goal::Fit, driver)
    })?;
    if solves_first
        || fitted.limit.is_some()
        || fitted.found.is_stationary == Some(true)
        || fitted.is_settled()
    {
        return Ok(fitted);
    }
    let fit = driver.best().x.clone();
    driver.keep(driver.measure(driver.start().to_vec(), &mut task.residual()));
    driver.change_residual(data_size, &mut task.residual());
    let solved = solve_exactly(task, driver)?;
    Ok(solved.unwrap_or_else(|| {
        driver.keep(driver.measure(fit, &mut task.residual()));
        as_fit(task, driver, fitted.found.error, None)
    }))
}

/// `None` if the equations were not solved, and no limit was reached either.
fn solve_exactly(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Option<Evidence>, Error> {
    let exact = impossible::solve(task, driver)?;
    let is_solved = exact.status() == Status::Converged;
    if !is_solved && exact.limit.is_none() {
        return Ok(None);
    }
    let evidence = as_fit(task, driver, exact.error().filter(|_| is_solved), exact.limit);
    Ok((evidence.meets_tolerance() || evidence.limit.is_some()).then_some(evidence))
}

/// The evidence for the best point as a least-squares solution with this `error`.
pub(super) fn as_fit(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    error: Option<f64>,
    limit: Option<Status>,
) -> Evidence {
    let measurement = evenly(task, driver, |_, driver| driver.best().measurement);
    let found = Findings { error, ..Findings::default() };
    Evidence { measurement, found, limit, ..Evidence::new(Goal::Fit, driver.options().tolerance) }
}

/// Runs `work` on the evenly scaled problem, with the driver measuring optimality from then on.
fn evenly<R>(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    work: impl FnOnce(&Task<'_>, &mut Driver<'_>) -> R,
) -> R {
    let even = task.prepared.even();
    let lengths = even.rows.lengths();
    let rhs: Vec<f64> =
        (0..lengths.len()).map(|i| task.rhs[i] * (lengths[i] / even.rows.divisor(i))).collect();
    let system = System { rows: &even.rows, ..task.system };
    let task = Task { system, rhs: &rhs, factors: &even.factors, goal: Goal::Fit, ..*task };
    driver.change_residual(
        split_norm(system.exchange, &rhs).max(norm(driver.start())),
        &mut task.optimality(),
    );
    work(&task, driver)
}
