//! Running a method for as long as its pace is worth it.

use super::Task;
use crate::driver::{Abort, Convergence, Driver, Halt, Iteration};
use crate::{Stage, Strategy};

/// Below this residual a plateau is rounding, and no patience will end it.
const ROUNDING_FLOOR: f64 = 1e-14;

/// When a stage gives up, which it considers at each of the loop's pauses.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    pub(super) convergence: Convergence,
    /// The most sweeps that the recent pace may still need.
    pub(super) sweeps_to_go: f64,
    /// The sweeps that the stage gets at any pace.
    pub(super) grace: usize,
}

/// For a first try. Sets that do not meet look like a slow run, and asking costs little.
pub(super) const SHORT: Patience =
    Patience { convergence: Convergence::Linear, sweeps_to_go: 2e3, grace: 0 };
/// For the last try, which only a standstill ends. Multipliers can drift for long before x moves.
pub(super) const LONG: Patience =
    Patience { convergence: Convergence::Monotone, sweeps_to_go: 1e7, grace: 1000 };

pub(super) fn run_while_paying(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    (strategy, memory): (Strategy, usize),
    method: &mut dyn Iteration,
    patience: Patience,
) -> Result<(), Abort> {
    let stage = Stage::new(strategy, task.family.sets.len(), memory);
    let (mut stagnation, goal) =
        (driver.begin(stage, patience.convergence), driver.options().tolerance);
    let grace = |driver: &Driver<'_>| {
        if driver.best().measurement.residual() > ROUNDING_FLOOR { patience.grace } else { 0 }
    };
    while driver.run(method, &mut stagnation, goal)? == Halt::Paused
        && (stagnation.age < grace(driver) || stagnation.sweeps_to(goal) <= patience.sweeps_to_go)
    {
    }
    Ok(task.family.check()?)
}
