//! A method that the caller named, unchanged: exact projections onto the matrix's blocks.

use super::Task;
use crate::driver::plan::{Candidate, Kind, Outcome};
use crate::driver::{Abort, Driver};
use crate::paper::{self, Chosen};
use crate::verdict::Evidence;
use crate::{AffineSet, Stage, Strategy};

/// Equations with their blocks as sets.
pub(crate) struct Blocks;

pub(crate) struct BlockTask<'a> {
    pub(crate) equations: Task<'a>,
    pub(crate) sets: &'a [&'a dyn AffineSet],
}

impl Kind for Blocks {
    type Shape = ();
    type Task<'a> = BlockTask<'a>;
}

pub(crate) const STAGE: Candidate<Blocks> =
    Candidate { name: "projections", cost: |(), _| Some(0.0), prepare: None, run: Some(run) };

fn run<'t>(
    task: &'t BlockTask<'t>,
    driver: &mut Driver<'_>,
    _: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let prepared = task.equations.prepared;
    let blocks = prepared.layout.total_blocks;
    let Chosen { method, convergence, memory } =
        Chosen::named(driver.options(), prepared.size.columns, blocks, prepared.budget)?;
    let stagnation = driver.begin(Stage::new(Strategy::Projections, blocks, memory), convergence);
    paper::run(
        driver,
        task.equations.projecting(method, task.sets, &prepared.layout, memory == 0),
        stagnation,
        true,
    )
}
