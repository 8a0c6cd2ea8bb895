//! P-CRM with memory, on blocks that each have a rough factor.

use super::Candidate;
use super::Task;
use crate::Strategy;
use crate::driver::{Abort, Driver, Halt};
use crate::factors::{Accuracy, references};
use crate::methods::{self, Watched};
use crate::plan::Outcome;
use crate::plan::{Findings, Goal};
use crate::system::Layout;
use crate::system::cost;

/// How many blocks to factor when the whole matrix is too much.
const FALLBACK_BLOCKS: usize = 16;
/// More blocks than this are added up in groups, so that the circumcenter stays cheap.
const MOST_GROUPS: usize = 32;
/// Chosen blocks give way to the other stages if, after the first, the second many sweeps remain.
const HOPELESS: (usize, f64) = (2_000, 50_000.0);

pub(super) const ASKED_FOR: Candidate = Candidate {
    name: "chosen blocks",
    cost: |shape, evidence| {
        (shape.has_chosen_blocks && evidence.goal == Goal::Solve).then_some(0.0)
    },
    prepare: Some(|task, driver| {
        task.factor_blocks(driver, Accuracy::Rough).map(|()| Findings::default())
    }),
    run: Some(|task, driver, _| run(task, driver, &task.prepared.layout)),
};

pub(super) const FALLBACK: Candidate = Candidate {
    name: "fallback blocks",
    cost: |shape, evidence| {
        let has_no_better = evidence.found.factored.is_none() || shape.size.is_distributed;
        let is_unsolved = evidence.goal == Goal::Solve && !evidence.meets_tolerance();
        (is_unsolved && has_no_better && !shape.has_chosen_blocks).then_some(cost::LAST_RESORT)
    },
    prepare: None,
    run: Some(|task, driver, _| match task.prepared.size {
        size if size.is_distributed => run(task, driver, &task.prepared.layout),
        size => run(task, driver, &Layout::whole(size.rows, FALLBACK_BLOCKS.min(size.rows.max(1)))),
    }),
};

fn run<'t>(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    layout: &Layout,
) -> Result<Outcome<'t>, Abort> {
    let (options, size) = (driver.options(), task.prepared.size);
    let sets = task.sets(driver, layout, Accuracy::Rough)?;
    let blocks = Watched::blocks(references(&sets));
    let wanted = options.memory.unwrap_or(cost::affordable_directions(size)).max(1);
    let mut method = methods::remembering_within(
        size.columns,
        layout.total_blocks.min(MOST_GROUPS),
        wanted,
        task.prepared.budget,
    );
    let mut iteration = task.projecting(&mut method, &blocks, layout);
    let mut stagnation = methods::begin(driver, Strategy::FactoredBlocks, &iteration);
    driver.go_to_best();
    while driver.run(&mut iteration, &mut stagnation, options.tolerance)? == Halt::Paused
        && !(options.blocks.is_some()
            && stagnation.age > HOPELESS.0
            && stagnation.sweeps_to(options.tolerance) > HOPELESS.1)
    {}
    Ok(Outcome::new(None, task.findings_without_factor()))
}
