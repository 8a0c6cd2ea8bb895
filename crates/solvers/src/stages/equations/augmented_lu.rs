//! A sparse LU factor of Ā and Āᵀ together, where the Gram matrix is singular to rounding.

use super::{Equations, Shape, Task};
use crate::Strategy;
use crate::driver::{Abort, Driver};
use crate::plan::{Candidate, Outcome};
use crate::system::cost;
use crate::verdict::{Evidence, Factoring, Goal};

pub(super) const STAGE: Candidate<Equations> =
    Candidate { name: "augmented-lu", cost, prepare: None, run: Some(run) };

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    let Some(Factoring::Possible { cost, leaves_room_for_lu: true }) = evidence.found.factoring
    else {
        return None;
    };
    // Where the SVD is quick it is the better last word.
    (evidence.goal == Goal::Solve && cost::svd(shape.size) > cost::SECOND)
        .then(|| cost::augmented_lu(cost))
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let Some(augmented) = task.augmented(driver)? else { return Ok(Outcome::default()) };
    // What the Gram factor added along directions that it could not resolve is not to be trusted.
    driver.go_to_start();
    task.refine(driver, augmented, Strategy::AugmentedLu, evidence.found.weakest.unwrap_or(1.0))
}
