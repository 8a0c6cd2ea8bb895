//! Conjugate gradients guided by an approximate factor, for large networks that defeat multigrid.

use super::Candidate;
use super::Shape;
use super::preconditioned::{self, FEW_CYCLES};
use crate::Strategy;
use crate::plan::{Evidence, Findings};
use crate::system::cost;

pub(super) const STAGE: Candidate = Candidate {
    name: "approximate-cholesky",
    cost,
    prepare: Some(|task, driver| task.elimination(driver).map(|_| Findings::default())),
    run: Some(|task, driver, _| {
        let (solver, cycle) = (task.elimination(driver)?, cost::cycle(task.prepared.size));
        preconditioned::run(
            task,
            driver,
            (Strategy::ApproximateCholesky, solver),
            (cycle, FEW_CYCLES),
        )
    }),
};

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    evidence.found.has_uneven_links?;
    let beside_slow_cycles = evidence.paused.map(|_| cost::approximate_cholesky(shape.size));
    shape.untried_sweeps(evidence).or(beside_slow_cycles)
}
