//! Minimizes the misfit: for least squares, and to learn whether unsolved equations have no solution.

use super::Task;
use crate::driver::{Abort, Convergence, Driver, ROUNDING, UNREACHABLE};
use crate::equations::methods::Fit;
use crate::plan::Outcome;
use crate::plan::{Claim, Evidence, Findings, Goal};
use crate::prepared::Certificate;
use crate::{Stage, Strategy};
use pcrm_geom::linalg::norm;

/// Products with few digits show as asymmetry. A misfit must exceed that by this factor to be real.
const ABOVE_NOISE: f64 = 100.0;

pub(super) fn run<'t>(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let (rows, is_fit) = (task.rhs.len(), evidence.goal == Goal::Fit);
    let mut fit =
        Fit::unfactored(driver, task, task.rhs, is_fit.then_some(task.scaling.matrix_norm));
    let (convergence, goal) = if is_fit {
        (Convergence::Descent, UNREACHABLE)
    } else {
        (Convergence::Monotone, evidence.tolerance)
    };
    driver.go_to_start();
    let mut stagnation = driver.begin(
        Stage { least_squares: true, ..Stage::new(Strategy::Unfactored, rows, 1) },
        convergence,
    );
    driver.run_to_end(&mut fit, &mut stagnation, goal)?;
    let mut found = Findings { is_stationary: Some(fit.is_optimal()), ..task.doubts(driver) };
    // A residual can be orthogonal to a short column merely because that is short.
    let may_prove = !(is_fit || task.scaling.has_weak_lines || driver.meets_tolerance());
    let point = driver.latest().filter(|_| may_prove);
    found.certificate = point.as_ref().and_then(|point| {
        let claim = Claim {
            measurement: point.measurement,

            stationarity: fit.is_optimal().into(),
            rounding: (2.0 * ROUNDING * (rows as f64).sqrt())
                .max(ABOVE_NOISE * task.scaling.asymmetry),
        };
        let length = norm(&fit.residual);
        let ray = fit
            .residual
            .iter()
            .zip(&task.scaling.divisors)
            .map(|(value, divisor)| value / length / divisor);
        claim
            .rules_out(evidence.tolerance)
            .then(|| Certificate::of_equations(ray.collect(), point.x.len()))
    });
    task.operator.check()?;
    Ok(Outcome::new(point.filter(|_| found.certificate.is_some()), found))
}
