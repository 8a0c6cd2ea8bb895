//! Safe circumcenter steps, from the best point so far to some common point.

use super::Task;
use super::pace::{Patience, run_while_paying};
use crate::Strategy;
use crate::convex::methods::SafeCircumcenter;
use crate::driver::{Abort, Driver};
use crate::plan::Outcome;

/// How many half-spaces are kept beyond one for each set. More did not save sweeps.
const EXTRA_CUTS: usize = 64;

pub(super) fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    patience: Patience,
) -> Result<Outcome<'t>, Abort> {
    let (family, options) = (&task.family, driver.options());
    let memory = options.memory.unwrap_or(family.sets.len() + EXTRA_CUTS);
    let memory = memory.min(family.dimension()).min(task.affordable_vectors(options));
    let projections = &mut task.projections.borrow_mut();
    let mut method = SafeCircumcenter::new(family, projections, memory);
    driver.go_to_best();
    run_while_paying(task, driver, (Strategy::Circumcenters, memory), &mut method, patience)?;
    Ok(Outcome::default())
}
