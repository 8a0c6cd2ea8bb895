//! Conjugate gradients guided by a multigrid cycle, for large grids and networks with even links.

use super::Candidate;
use super::preconditioned::{self, FEW_CYCLES};
use crate::Strategy;
use crate::plan::Findings;
use crate::system::cost;

pub(super) const STAGE: Candidate = Candidate {
    name: "multigrid",
    cost: |shape, evidence| {
        shape.untried_sweeps(evidence).filter(|_| evidence.found.has_uneven_links == Some(false))
    },
    prepare: Some(|task, driver| task.multigrid(driver).map(|_| Findings::default())),
    run: Some(|task, driver, _| {
        let (solver, cycle) = (task.multigrid(driver)?, cost::cycle(task.prepared.size));
        preconditioned::run(task, driver, (Strategy::Multigrid, solver), (cycle, FEW_CYCLES))
    }),
};
