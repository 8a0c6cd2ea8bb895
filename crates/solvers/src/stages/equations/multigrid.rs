//! Conjugate gradients guided by a multigrid cycle, for large networks and grids.

use super::sweeps::{Patience, Sweeps};
use super::{Equations, Task};
use crate::driver::{Abort, Convergence, Driver, UNREACHABLE};
use crate::factors::Side;
use crate::methods::{CYCLES, Multilevel};
use crate::plan::{Candidate, Outcome};
use crate::system::cost;
use crate::verdict::{Evidence, Findings, Goal};
use crate::{Stage, Strategy};

/// A hierarchy that suits its network needs a few dozen cycles.
const PATIENCE: Patience = Patience { sweeps: 4, forecast: 300.0 / CYCLES as f64 };

pub(super) const STAGE: Candidate<Equations> = Candidate {
    name: "multigrid",
    cost: |shape, evidence| {
        let side = shape.network?;
        shape
            .untried_sweeps(evidence)
            .filter(|_| evidence.goal == Goal::Solve || side == Side::Columns)
    },
    prepare: Some(|task, driver| task.multigrid(driver).map(|_| Findings::default())),
    run: Some(run),
};

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let Some(multigrid) = task.multigrid(driver)? else { return Ok(Outcome::default()) };
    let is_fit = task.goal == Goal::Fit;
    let (convergence, goal) = if is_fit {
        (Convergence::Descent, UNREACHABLE)
    } else {
        (Convergence::Krylov, evidence.tolerance)
    };
    driver.go_to_best();
    let stagnation = driver.begin(
        Stage { least_squares: is_fit, ..Stage::new(Strategy::Multigrid, 1, 1) },
        convergence,
    );
    let matrix_norm = is_fit.then(|| task.matrix_norm());
    let iteration = Multilevel::new(
        task.system,
        task.rhs,
        multigrid,
        matrix_norm,
        evidence.tolerance,
        driver.data_size(),
    );
    let each = CYCLES as f64 * cost::cycle(task.prepared.size);
    Sweeps { iteration, stagnation, each, goal, patience: PATIENCE }.run(
        driver,
        move |Sweeps { iteration, .. }, _| {
            let is_optimal = is_fit && iteration.is_optimal;
            let (is_stationary, error) =
                (is_optimal.then_some(true), iteration.error.filter(|_| is_optimal));
            Outcome::new(None, Findings { is_stationary, error, ..task.findings_without_factor() })
        },
    )
}
