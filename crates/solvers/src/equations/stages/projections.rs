//! A method that the caller named, unchanged: exact projections onto the matrix's blocks.

use super::Task;
use crate::driver::{Abort, Driver};
use crate::methods::{self, Chosen};
use crate::plan::Outcome;
use crate::{AffineSet, Stage, Strategy};

pub(crate) fn run<'t>(
    task: &Task<'t>,
    sets: &'t [&'t dyn AffineSet],
    driver: &mut Driver<'_>,
) -> Result<Outcome<'t>, Abort> {
    let prepared = task.prepared;
    let blocks = prepared.layout.total_blocks;
    let Chosen { method, convergence, memory } =
        Chosen::named(driver.options(), prepared.size.columns, blocks, prepared.budget)?;
    let stagnation = driver.begin(Stage::new(Strategy::Projections, blocks, memory), convergence);
    methods::run(
        driver,
        task.projecting(method, sets, &prepared.layout, memory == 0),
        stagnation,
        true,
    )
}
