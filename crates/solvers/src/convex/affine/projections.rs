//! The method that the caller named, or P-CRM with all the memory that the budget allows.

use super::{Sets, Task};
use crate::driver::plan::{Candidate, Outcome};
use crate::driver::{Abort, Driver};
use crate::paper::{self, Chosen, Projecting};
use crate::verdict::Evidence;
use crate::{Stage, Strategy};

pub(super) const STAGE: Candidate<Sets> =
    Candidate { name: "projections", cost: |(), _| Some(0.0), prepare: None, run: Some(run) };

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    _: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let (options, count) = (driver.options(), task.sets.len());
    let Chosen { method, convergence, memory } =
        Chosen::named(options, task.dimension, count, options.budget(0))?;
    let stagnation = driver.begin(Stage::new(Strategy::Projections, count, memory), convergence);
    let sets = task.team().at_scale(driver.data_size());
    paper::run(
        driver,
        Projecting { method, sets, norm: task.distances(memory == 0) },
        stagnation,
        true,
    )
}
