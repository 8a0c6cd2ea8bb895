//! Learns whether a large sparse matrix is a network, and how uneven its links are.

use super::Candidate;
use super::Task;
use crate::driver::{Abort, Driver};
use crate::factors::Side;
use crate::plan::{Findings, Goal};

pub(super) const STAGE: Candidate = Candidate {
    name: "network",
    cost: |shape, evidence| {
        let side = shape.network?;
        shape
            .untried_sweeps(evidence)
            .filter(|_| evidence.goal == Goal::Solve || side == Side::Columns)
    },
    prepare: Some(prepare),
    run: None,
};

fn prepare(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Findings, Abort> {
    let has_uneven_links = task.laplacian(driver)?.map(|laplacian| laplacian.is_uneven());
    Ok(Findings { has_uneven_links, ..Findings::default() })
}
