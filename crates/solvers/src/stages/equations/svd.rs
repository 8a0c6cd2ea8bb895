//! The last word: a dense singular value decomposition.

use super::{Equations, Shape, Task};
use crate::driver::{Abort, Convergence, Driver, Iteration};
use crate::factors::{Inverse, Work};
use crate::plan::{Candidate, Outcome};
use crate::system::cost;
use crate::verdict::{Evidence, Findings, Goal, error_of_fit};
use crate::{Stage, Strategy};
use pcrm_geom::linalg::add_scaled;

/// A few minutes.
const AFFORDABLE: f64 = 130.0 * cost::SECOND;
/// A misfit up to this many times the cutoff may come from the directions that were dropped.
const DROPPED: f64 = 10.0;

pub(super) const STAGE: Candidate<Equations> =
    Candidate { name: "svd", cost, prepare: None, run: Some(run) };

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    let (size, cost) = (shape.size, cost::svd(shape.size));
    let fits = !size.is_distributed && size.rows.saturating_mul(size.columns) <= shape.budget / 8;
    let has_answer = evidence.meets_tolerance() && evidence.found.is_stationary != Some(false);
    // A dense matrix's SVD is at most a few dozen times dearer than the factor before it.
    let is_wanted = evidence.found.factored.is_some() && (size.is_dense || !has_answer);
    let is_due = evidence.found.factored.is_some()
        || (evidence.found.factoring.is_some() && evidence.cholesky_cost().is_none());
    (fits && is_due && cost <= if is_wanted { AFFORDABLE } else { cost::SECOND }).then_some(cost)
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    driver.check_limits(driver.is_out_of_sweeps())?;
    let Some(svd) = task.decomposition(driver)? else { return Ok(Outcome::default()) };
    let is_fit = evidence.goal == Goal::Fit;
    let convergence = if is_fit { Convergence::Descent } else { Convergence::Direct };
    driver.begin(Stage { least_squares: is_fit, ..Stage::new(Strategy::Svd, 1, 0) }, convergence);
    let (mut x, mut misfit, mut step) =
        (driver.start().to_vec(), task.residual(), task.system.per_column());
    for _ in 0..2 {
        misfit.residual(&x);
        svd.step_for(task.system, &misfit.values, &mut step, &mut Work::default());
        add_scaled(&mut x, 1.0, &step);
    }
    let left = misfit.residual(&x);
    driver.adopt(&x, if is_fit { task.optimality().residual(&x) } else { left })?;
    let mut found =
        Findings { weakest: Some(svd.weakest()), is_rank_revealing: true, ..Findings::default() };
    let Some(point) = driver.latest() else { return Ok(Outcome::new(None, found)) };
    if is_fit {
        found.error = Some(error_of_fit(0.0, left, point.measurement.scale(), svd.weakest()));
    } else if !driver.meets_tolerance() {
        found.certificate = task.certificate(driver, &point, true, DROPPED * svd.cutoff);
    }
    let is_answer =
        found.certificate.is_some() || point.measurement.residual() <= evidence.tolerance;
    Ok(Outcome::new(is_answer.then_some(point), found))
}
