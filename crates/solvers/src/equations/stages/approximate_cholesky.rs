//! Conjugate gradients guided by an approximate factor, for large networks that defeat multigrid.

use super::preconditioned::{self, FEW_CYCLES};
use super::{Equations, Shape};
use crate::Strategy;
use crate::driver::plan::Candidate;
use crate::system::cost;
use crate::verdict::{Evidence, Findings};

pub(super) const STAGE: Candidate<Equations> = Candidate {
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
