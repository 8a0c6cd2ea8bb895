//! Craig's method: one product with A and one with Aᵀ a sweep.

use super::Task;
use crate::driver::{Abort, Convergence, Driver, Halt};
use crate::equations::methods::Craig;
use crate::plan::Evidence;
use crate::plan::Outcome;
use crate::{Stage, Strategy};

/// The sweeps before a hopeless pace may end the stage: plateaus are long.
const PATIENCE: usize = 5_000;
/// A forecast of more sweeps is hopeless. Half of the default limit is left for the fit.
const HOPELESS: f64 = 50_000.0;

pub(super) fn run<'t>(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let mut stagnation =
        driver.begin(Stage::new(Strategy::Unfactored, task.rhs.len(), 1), Convergence::Krylov);
    let (mut craig, goal) = (Craig::new(task, task.rhs), evidence.tolerance);
    while driver.run(&mut craig, &mut stagnation, goal)? == Halt::Paused
        && (stagnation.age < PATIENCE || stagnation.sweeps_to(goal) <= HOPELESS)
    {}
    task.operator.check()?;
    Ok(Outcome::new(None, task.doubts(driver)))
}
