//! Minimizes the misfit: for least squares, and to learn whether unsolved equations have no solution.

use super::{MatrixFree, Task};
use crate::driver::plan::{Candidate, Outcome};
use crate::driver::{Abort, Convergence, Driver, ROUNDING, UNREACHABLE};
use crate::equations::methods::{Fit, Products};
use crate::verdict::{Certificate, Claim, Evidence, Findings, Goal};
use crate::{Alone, Stage, Strategy};

/// Products with few digits show as asymmetry. A misfit must exceed that by this factor to be real.
const ABOVE_NOISE: f64 = 100.0;

pub(super) const STAGE: Candidate<MatrixFree> = Candidate {
    name: "unfactored fit",
    cost: |(), evidence| (!evidence.has_answer()).then_some(1.0),
    prepare: None,
    run: Some(run),
};

fn run<'t>(
    task: &'t Task<'t>,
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
        let mut residuals = task.per_row();
        task.residual(&point.x, task.rhs, &mut residuals);
        let claim = Claim {
            measurement: point.measurement,
            residuals: &residuals,
            first_row: 0,
            stationarity: fit.is_optimal().into(),
            rounding: (2.0 * ROUNDING * (rows as f64).sqrt())
                .max(ABOVE_NOISE * task.scaling.asymmetry),
        };
        Certificate::check(&claim, evidence.tolerance, &Alone)
    });
    task.operator.check()?;
    Ok(Outcome::new(point.filter(|_| found.certificate.is_some()), found))
}
