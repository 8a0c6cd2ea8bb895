//! The stages for convex sets that are known only by their projections.
//!
//! A method gets a short try, then the sets are tested for a gap, and then both get a long one.

mod admm;
mod circumcenters;
mod correlation_newton;
mod dykstra;
mod gap;
pub(super) mod named;
mod pace;
mod tangents;
mod task;

pub(crate) use task::{Task, Wanted};

use crate::Error;
use crate::driver::Driver;
use crate::plan::{Evidence, Goal, Sequence};
use pace::{LONG, Patience, SHORT};

/// `not_affine` counts the sets that are not known to be affine.
pub(crate) fn run<'t>(
    task: &'t Task<'t>,
    not_affine: usize,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let is_weighted = task.weighted.is_some();
    let is_nearest = task.wanted == Wanted::Nearest && !is_weighted;
    let is_correlation = task.correlation.is_some() && task.wanted == Wanted::Nearest;
    // Beside affine sets, one other set makes the dual function smooth, and Dykstra's method quick.
    let is_smooth = not_affine <= 1 + usize::from(is_correlation);
    let main_method = |driver: &mut Driver<'_>, patience: Patience| match task.wanted {
        _ if is_weighted => admm::run(task, driver, patience),
        Wanted::Nearest => dykstra::run(task, driver, patience),
        Wanted::Any => circumcenters::run(task, driver, patience),
    };

    let mut stages = Sequence::new(driver, Goal::Solve);
    if is_correlation {
        stages.then(|driver, _| correlation_newton::run(task, driver))?;
    }
    if is_nearest && !is_smooth {
        stages.then(|driver, _| tangents::run(task, driver))?;
    }
    stages.then(|driver, _| main_method(driver, SHORT))?;
    stages.then(|driver, _| gap::run(task, driver, gap::FIRST))?;
    if is_nearest && is_smooth {
        stages.then(|driver, _| tangents::run(task, driver))?;
    }
    stages.then(|driver, _| main_method(driver, LONG))?;
    stages.then(|driver, _| gap::run(task, driver, gap::LAST))?;
    Ok(stages.evidence)
}
