//! x0 + A⁺(b − A x0), where the rows keep their proportions.

use super::fit::Fit;
use super::rent::{Rent, Tenancy};
use super::{decompose, solve_or_refute};
use crate::driver::{Abort, Driver, Halt};
use crate::factor::{Decomposition, Purpose};
use crate::gauge::Residual;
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
    let mut measure = Fit::new(driver, &problem, None, Some(even.norm));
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
    let (size, data_size) = (problem.prepared.size, driver.setting.data_size);
    let has_uneven_rows = problem.prepared.even.as_ref().is_some_and(|even| even.shortest < 1e-2);
    let tries_exact_first = size.rows <= size.columns || has_uneven_rows;
    if tries_exact_first && solve_exactly(driver, problem)? {
        return Ok(());
    }
    let is_fitted =
        evenly(driver, problem, |driver, problem, even| fit(driver, problem, even.norm))?;
    if is_fitted || tries_exact_first {
        return Ok(());
    }
    let (fitted, error) = (driver.best().to_vec(), driver.error);
    driver.latest_is_best = false;
    driver.change_measure(data_size);
    driver.remeasure(Some(driver.setting.start), &mut Residual::new(problem));
    let outcome = solve_exactly(driver, problem);
    if !matches!(outcome, Ok(true)) {
        driver.remeasure(Some(&fitted), &mut Residual::new(problem));
        measure_optimality(driver, problem);
        driver.error = error;
    }
    outcome.map(drop)
}

/// If the equations have a solution, scaling does not change it, and unit rows find it best.
fn solve_exactly(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<bool, Abort> {
    let tolerance = driver.setting.options.tolerance;
    driver.error = None;
    let outcome = solve_or_refute(driver, problem);
    let is_solved = driver.inconsistency.take().is_none() && driver.meets(tolerance);
    driver.error = driver.estimated_error().filter(|_| is_solved);
    measure_optimality(driver, problem);
    outcome.map(|()| is_solved && driver.meets(tolerance))
}

/// Returns whether the fit was finished. A small gradient says little about the error, so each
/// fit runs until rounding ends it, whatever the tolerance.
fn fit(driver: &mut Driver<'_>, problem: &Problem<'_>, matrix_norm: f64) -> Result<bool, Abort> {
    const NEVER: f64 = -1.0;
    (driver.error, driver.latest_is_best) = (None, true);
    let mut rent = Rent::new(problem);
    if !rent.should_factor_at_once(driver)? {
        let mut fit = Fit::new(driver, problem, None, Some(matrix_norm));
        let trend = fit.begin(driver);
        if matches!(rent.sweep(driver, &mut fit, trend, NEVER, |_, _| false)?, Tenancy::Stuck)
            && fit.is_optimal()
        {
            return Ok(true);
        }
    }
    let Some(gram) = problem.gram(driver, Purpose::Fitting)? else { return Ok(false) };
    let mut fit = Fit::new(driver, problem, Some(gram), Some(matrix_norm));
    if !gram.resolves_all()
        && Decomposition::is_natural(problem.prepared.size)
        && decompose(driver, problem, &mut fit)?
    {
        return Ok(true);
    }
    let mut trend = fit.begin(driver);
    while driver.run(&mut fit, &mut trend, NEVER)? == Halt::Paused {}
    let error = error_bound(fit.slope, fit.misfit, driver.scale(), gram.weakest);
    driver.error = Some(error);
    let is_finished = fit.is_optimal() && (gram.resolves_all() || error <= 1e-6 * driver.scale());
    Ok(is_finished || decompose(driver, problem, &mut fit)?)
}
