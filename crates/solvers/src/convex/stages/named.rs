//! A method that the caller chose, unchanged. Only the question whether the sets meet is asked on the side.

use super::{Task, Wanted, gap};
use crate::convex::distances::Distances;
use crate::convex::methods::Dykstra;
use crate::driver::{Abort, Convergence, Driver};
use crate::methods::{self, Method, Projecting, Sets};
use crate::plan::{Evidence, Goal, Outcome, Sequence};
use crate::{Error, Stage, Status, Strategy};

/// The most sweeps of the side question.
const MOST_SIDE_SWEEPS: usize = 300;

pub(crate) fn run<'t>(
    task: &'t Task<'t>,
    method: &'t mut dyn Method,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let family = &task.family;
    let supports = &mut task.supports.borrow_mut();
    let mut stages = Sequence::new(driver, Goal::Solve);
    stages.then(|driver, _| match task.wanted {
        Wanted::Any => {
            let sets = Sets::new(family.sets, family.dimension(), family.pool);
            let iteration = Projecting::new(method, sets, Distances::new(Some(family)));
            methods::run_method(driver, iteration)
        }
        // Dykstra's is the one method that may be named here. Its corrections measure optimality.
        Wanted::Nearest => {
            let stage = Stage::new(Strategy::Projections, family.sets.len(), 0);
            let stagnation = driver.begin(stage, Convergence::Linear);
            methods::run_to_end(driver, Dykstra::new(family, supports, 0), stagnation)
        }
    })?;
    family.check()?;
    if !stages.evidence.meets_tolerance() {
        stages.then(|driver, _| look_for_gap(task, driver))?;
    }
    stages.resume()?;
    Ok(stages.evidence)
}

fn look_for_gap<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let options = driver.options().automatic().max_iterations(MOST_SIDE_SWEEPS);
    match gap::run(task, &mut driver.aside(&options), gap::FIRST) {
        Err(Abort::Limit(Status::IterationLimit)) => Ok(Outcome::default()),
        outcome => outcome,
    }
}
