//! The nearest point by Dykstra's method, from the multipliers that earlier stages left.

use super::Task;
use super::pace::{Patience, run_while_paying};
use crate::Strategy;
use crate::convex::methods::Dykstra;
use crate::driver::{Abort, Driver};
use crate::plan::Outcome;

pub(super) fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    patience: Patience,
) -> Result<Outcome<'t>, Abort> {
    let depth = task.anderson_depth(driver.options());
    let supports = &mut task.supports.borrow_mut();
    let mut method = Dykstra::new(&task.family, supports, depth);
    driver.go_to_best();
    run_while_paying(task, driver, (Strategy::Dykstra, depth), &mut method, patience)?;
    Ok(Outcome::default())
}
