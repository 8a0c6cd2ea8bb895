//! The stages for convex sets that are known only by their projections.
//!
//! A method gets a short try, then the sets are tested for a gap, and then both get a long one.

mod admm;
mod circumcenters;
mod correlation_newton;
mod cutting_planes;
mod dykstra;
mod gap;
pub(super) mod named;
mod pace;
mod tangents;
mod task;

pub(crate) use task::{Task, Wanted};

use crate::Error;
use crate::convex::methods::Faces;
use crate::driver::Driver;
use crate::plan::{Evidence, Goal, Sequence};
use pace::{LONG, Patience, SHORT};

pub(crate) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let is_nearest = task.wanted == Wanted::Nearest;
    let faces = &if is_nearest { task.faces(driver.unit()) } else { Vec::new() };
    let mut stages = Sequence::new(driver, Goal::Solve);
    let is_weighted = task.weighted.is_some();
    if is_nearest && !is_weighted && task.family.has_sublevel_sets() {
        by_tangents_alone(task, faces, &mut stages)?;
        return Ok(stages.evidence);
    }
    let is_correlation = task.correlation.is_some() && is_nearest;
    let tangents_first = is_nearest && tangents::goes_first(task, faces);
    let main_method = |driver: &mut Driver<'_>, patience: Patience| match task.wanted {
        _ if is_weighted => admm::run(task, driver, patience),
        Wanted::Nearest => dykstra::run(task, driver, patience),
        Wanted::Any => circumcenters::run(task, driver, patience),
    };

    if is_correlation {
        stages.then(|driver, _| correlation_newton::run(task, driver))?;
    }
    if tangents_first {
        stages.then(|driver, _| tangents::run(task, faces, driver))?;
    }
    // On many sets, the tangents fail mostly because the sets do not meet.
    if !(tangents_first && task.curved_sets() > task::FEW_SETS) {
        stages.then(|driver, _| main_method(driver, SHORT))?;
    }
    stages.then(|driver, _| gap::run(task, driver, gap::FIRST))?;
    if is_nearest && !tangents_first {
        stages.then(|driver, _| tangents::run(task, faces, driver))?;
    }
    stages.then(|driver, _| main_method(driver, LONG))?;
    stages.then(|driver, _| gap::run(task, driver, gap::LAST))?;
    Ok(stages.evidence)
}

/// A set that is known by a function is projected onto by these very stages, so only a gap is worth that.
fn by_tangents_alone<'t>(
    task: &'t Task<'t>,
    faces: &[Option<Faces>],
    stages: &mut Sequence<'_, '_, 't>,
) -> Result<(), Error> {
    stages.then(|driver, _| tangents::run(task, faces, driver))?;
    stages.then(|driver, _| cutting_planes::run(task, driver))?;
    if task.family.sets.len() > 1 {
        stages.then(|driver, _| gap::run(task, driver, gap::LAST))?;
    }
    Ok(())
}
