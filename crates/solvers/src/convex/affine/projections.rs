//! The method that the caller named, or P-CRM with all the memory that the budget allows.

use super::Task;
use crate::driver::{Abort, Driver};
use crate::methods::{self, Chosen, Projecting};
use crate::plan::Outcome;

use crate::{Stage, Strategy};

pub(super) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let (options, count) = (driver.options(), task.sets.len());
    let Chosen { method, convergence, memory } =
        Chosen::named(options, task.dimension, count, options.budget(0))?;
    let stagnation = driver.begin(Stage::new(Strategy::Projections, count, memory), convergence);
    let sets = task.team().at_scale(driver.data_size());
    methods::run(
        driver,
        Projecting { method, sets, norm: task.distances(memory == 0) },
        stagnation,
        true,
    )
}
