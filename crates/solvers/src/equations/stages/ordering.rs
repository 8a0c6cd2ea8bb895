//! Learns what a Cholesky factor would cost. For a sparse matrix that is much of the whole.

use super::Candidate;
use super::Task;
use crate::driver::{Abort, Driver};
use crate::plan::{Factoring, Findings};

/// The factor itself costs at least as much again.
const WITH_FACTOR: f64 = 2.0;

pub(super) const STAGE: Candidate = Candidate {
    name: "ordering",
    cost: |shape, evidence| {
        evidence.worth(if shape.is_reused { 0.0 } else { WITH_FACTOR * shape.ordering_cost })
    },
    prepare: Some(prepare),
    run: None,
};

fn prepare(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Findings, Abort> {
    let factoring =
        task.ordering(driver)?.map_or(Factoring::Impossible, |ordering| Factoring::Possible {
            cost: ordering.cost,
            leaves_room_for_lu: ordering.leaves_room_for_lu(task.system.rows, task.prepared.budget),
        });
    Ok(Findings { factoring: Some(factoring), ..Findings::default() })
}
