//! The stages for affine sets that are known only by their projections.

mod distances;
mod gap;
mod projections;
mod task;

pub(crate) use task::Task;

use crate::Error;
use crate::driver::Driver;
use crate::plan::{Evidence, Goal, Sequence};

/// The projections pause once they are slow, so that a gap is looked for before they go on.
pub(crate) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let mut stages = Sequence::new(driver, Goal::Solve);
    stages.then(|driver, _| projections::run(task, driver))?;
    if !stages.evidence.meets_tolerance() {
        stages.then(|driver, evidence| gap::run(task, driver, evidence))?;
    }
    stages.resume()?;
    Ok(stages.evidence)
}
