//! The stages for bounds and inequalities.
//!
//! Only Newton's method gives an answer. Where its active set would keep changing, another stage
//! gives it a better guess.

mod active_set;
mod constants;
mod interior;
mod newton;
mod presolve;
mod proof;
mod task;
mod working_set;

pub(crate) use task::{Shape, Task};

use crate::Error;
use crate::driver::Driver;
use crate::plan::{Evidence, Goal, Sequence};

/// Each stage is likelier than the next to be the cheapest way on.
pub(crate) fn run<'t>(
    task: &'t Task<'t>,
    shape: &Shape,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let mut stages = Sequence::new(driver, Goal::Solve);
    stages.then(|_, _| Ok(constants::run(task)))?;
    stages.then(|driver, _| newton::from_guess(task, driver, newton::WARM_PATIENCE))?;
    if shape.has_many_dense_rows {
        stages.then(|driver, _| active_set::run(task, driver))?;
        stages.then(|driver, _| newton::from_guess(task, driver, newton::FINISHING_PATIENCE))?;
    }
    if shape.may_presolve {
        stages.then(|driver, _| presolve::run(task, driver))?;
        stages.then(|driver, _| newton::from_guess(task, driver, newton::FINISHING_PATIENCE))?;
    }
    stages.then(|driver, _| newton::from_nothing(task, shape, driver))?;
    if shape.is_tall {
        stages.then(|driver, _| working_set::run(task, driver))?;
        stages.then(|driver, _| newton::from_guess(task, driver, newton::FINISHING_PATIENCE))?;
    }
    for attempt in &interior::ATTEMPTS {
        stages.then(|driver, _| interior::run(task, driver, attempt))?;
        stages.then(|driver, _| newton::from_guess(task, driver, attempt.patience))?;
    }
    Ok(stages.evidence)
}
