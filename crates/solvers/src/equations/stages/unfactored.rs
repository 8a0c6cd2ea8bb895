//! Craig's method: sweeps over single rows, with no factor.

use super::Candidate;
use super::Task;
use super::sweeps::{Patience, Sweeps};
use crate::driver::{Abort, Convergence, Driver};
use crate::equations::methods::Craig;
use crate::plan::Outcome;
use crate::plan::{Evidence, Findings, Goal};
use crate::system::cost;
use crate::{Stage, Strategy};

/// Half of the default limit on sweeps is left for what comes after.
pub(super) const PATIENCE: Patience = Patience { sweeps: 5_000, forecast: 50_000.0 };

pub(super) const STAGE: Candidate = Candidate {
    name: "unfactored",
    cost: |shape, evidence| {
        let applies = evidence.goal == Goal::Solve && !shape.wants_least_misfit;
        shape.plain_sweeps(evidence).filter(|_| applies)
    },
    prepare: None,
    run: Some(run),
};

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let size = task.prepared.size;
    driver.go_to_best();
    let stagnation =
        driver.begin(Stage::new(Strategy::Unfactored, size.rows, 1), Convergence::Krylov);
    let iteration = Craig::new(task.system, task.rhs);
    Sweeps {
        iteration,
        stagnation,
        each: cost::sweep(size),
        goal: evidence.tolerance,
        patience: PATIENCE,
    }
    .run(driver, |sweeps, _| {
        Outcome::new(
            None,
            Findings { exhausted_sweeps: Some(sweeps.spent()), ..task.findings_without_factor() },
        )
    })
}
