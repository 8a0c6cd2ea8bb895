//! x0 + A⁺(b − A x0), where the rows keep their proportions.

use super::fit::Fit;
use super::rent::{Rent, Tenancy};
use super::{climb, decompose};
use crate::driver::{Abort, Driver, Halt};
use crate::factor::Purpose;
use crate::prepared::Even;
use crate::problem::Problem;
use crate::system::System;
use pcrm_geom::internal::norm;

/// Runs `work` on the evenly scaled problem, with the driver measuring optimality from then on.
fn evenly<R>(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    work: impl FnOnce(&mut Driver<'_>, &Problem<'_>, &Even<'_>) -> R,
) -> R {
    let even =
        problem.prepared.even.as_ref().expect("a matrix prepared for least squares has even rows");
    let rhs: Vec<f64> = problem
        .rhs
        .iter()
        .zip(even.rows.lengths())
        .enumerate()
        .map(|(i, (value, length))| value * (length / even.rows.divisor(i)))
        .collect();
    let problem = Problem {
        system: System { rows: &even.rows, ..problem.system },
        rhs: &rhs,
        factors: &even.factors,
        ..*problem
    };
    driver
        .change_measure(problem.system.careful_norm_of_rows(&rhs).max(norm(driver.setting.start)));
    let mut measure = Fit::new(driver, &problem, None, Some(even.norm), 0.0);
    driver.remeasure(None, &mut measure);
    work(driver, &problem, even)
}

/// Replaces the best point's residual by the least-squares optimality condition.
pub(crate) fn measure_optimality(driver: &mut Driver<'_>, problem: &Problem<'_>) {
    evenly(driver, problem, |_, _, _| {});
}

/// The error of a fit with this gradient and misfit, at a point of length `scale`.
pub(super) fn error_bound(slope: f64, misfit: f64, scale: f64, weakest: f64) -> f64 {
    ((slope + f64::EPSILON * misfit) / weakest).min(misfit) / weakest
        + f64::EPSILON * scale / weakest
}

pub(super) fn solve(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    let (size, tolerance) = (problem.prepared.size, driver.setting.options.tolerance);
    // If the equations have a solution, scaling does not change it, and unit rows find it best.
    if size.rows <= size.columns
        || problem.prepared.even.as_ref().is_some_and(|even| even.shortest < 1e-2)
    {
        let outcome = climb(driver, problem);
        let is_solved = driver.inconsistency.take().is_none() && driver.meets(tolerance);
        driver.error = driver.estimated_error().filter(|_| is_solved);
        if is_solved || outcome.is_err() {
            measure_optimality(driver, problem);
            if outcome.is_err() || driver.meets(tolerance) {
                return outcome;
            }
        }
    }
    driver.error = None;
    evenly(driver, problem, |driver, problem, even| {
        driver.latest_is_best = true;
        fit(driver, problem, even.norm)
    })
}

/// A small gradient says little about the error, so each fit runs until it says itself that it is done.
fn fit(driver: &mut Driver<'_>, problem: &Problem<'_>, matrix_norm: f64) -> Result<(), Abort> {
    const NEVER: f64 = -1.0;
    let precision = 0.1 * driver.setting.options.tolerance;
    let mut rent = Rent::new(problem);
    if !rent.should_factor_at_once(driver)? {
        let mut fit = Fit::new(driver, problem, None, Some(matrix_norm), precision);
        let trend = fit.begin(driver);
        if matches!(rent.sweep(driver, &mut fit, trend, NEVER, |_, _| false)?, Tenancy::Stuck)
            && fit.is_optimal()
        {
            return Ok(());
        }
    }
    let Some(gram) = problem.gram(driver, Purpose::Fitting)? else { return Ok(()) };
    let mut fit = Fit::new(driver, problem, Some(gram), Some(matrix_norm), 0.0);
    if !gram.resolves_all() && decompose(driver, problem, &mut fit)? {
        return Ok(());
    }
    let mut trend = fit.begin(driver);
    while driver.run(&mut fit, &mut trend, NEVER)? == Halt::Paused {}
    driver.error = Some(error_bound(fit.slope, fit.misfit, driver.scale(), gram.weakest));
    if !fit.is_optimal() {
        decompose(driver, problem, &mut fit)?;
    }
    Ok(())
}
