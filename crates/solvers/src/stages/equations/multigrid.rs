//! Craig's method with multipliers from a multigrid cycle, for large networks and grids.

use super::sweeps::{Patience, Sweeps};
use super::{Equations, Task};
use crate::driver::{Abort, Convergence, Driver};
use crate::methods::Craig;
use crate::plan::{Candidate, Outcome};
use crate::verdict::{Evidence, Findings, Goal};
use crate::{Stage, Strategy};

/// A hierarchy that suits its network needs a few dozen cycles.
const PATIENCE: Patience = Patience { sweeps: 10, forecast: 300.0 };

pub(super) const STAGE: Candidate<Equations> = Candidate {
    name: "multigrid",
    cost: |shape, evidence| {
        shape
            .untried_sweeps(evidence)
            .filter(|_| shape.may_be_network && evidence.goal == Goal::Solve)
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
    driver.go_to_best();
    let stagnation = driver.begin(Stage::new(Strategy::Multigrid, 1, 1), Convergence::Krylov);
    let iteration = Craig::new(task.system, task.rhs, Some(multigrid.cycle()));
    Sweeps {
        iteration,
        stagnation,
        size: task.prepared.size,
        goal: evidence.tolerance,
        patience: PATIENCE,
    }
    .run(driver, |_, _| Outcome::new(None, task.findings_without_factor()))
}
