//! Which stage comes next: the cheapest that applies.

use super::{AUTOMATIC, Shape, Task};
use crate::Error;
use crate::driver::{Abort, Driver};
use crate::plan::{Demands, Evidence, Findings, Outcome, Sequence, unless_limited};

type Prepare = for<'t> fn(&'t Task<'t>, &mut Driver<'_>) -> Result<Findings, Abort>;
type Run = for<'t> fn(&'t Task<'t>, &mut Driver<'_>, &Evidence) -> Result<Outcome<'t>, Abort>;

/// A stage that the plan may choose.
pub(crate) struct Candidate {
    pub(crate) name: &'static str,
    /// What it is expected to cost, or `None` where it does not apply.
    pub(crate) cost: fn(&Shape, &Evidence) -> Option<f64>,
    /// The part that depends on the matrix alone, which a projector does ahead of its solves.
    pub(crate) prepare: Option<Prepare>,
    /// The part that moves the point.
    pub(crate) run: Option<Run>,
}

impl Candidate {
    fn set_up(
        &self,
        task: &Task<'_>,
        driver: &mut Driver<'_>,
        evidence: &mut Evidence,
    ) -> Result<(), Abort> {
        evidence.finished.push(self.name);
        if let Some(prepare) = self.prepare {
            evidence.found.update(prepare(task, driver)?);
        }
        Ok(())
    }
}

/// The cheapest stage that applies, and the first of equals. `None` ends the solve.
pub(crate) fn next_stage(shape: &Shape, evidence: &Evidence) -> Option<&'static Candidate> {
    if evidence.is_over() {
        return None;
    }
    let cost = |stage: &Candidate| match evidence.paused {
        Some((name, rest)) if name == stage.name => Some(rest),
        _ if evidence.finished.contains(&stage.name) => None,
        _ => (stage.cost)(shape, evidence),
    };
    let costs = AUTOMATIC.iter().filter_map(|stage| Some((stage, cost(stage)?)));
    costs.min_by(|a, b| a.1.total_cmp(&b.1)).map(|cheapest| cheapest.0)
}

/// Runs stages until none is left to choose. The driver then holds the point.
pub(crate) fn execute(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let options = driver.options();
    let shape = task.shape(options);
    let mut sequence = Sequence::new(driver, task.goal);
    sequence.evidence.demands = Demands::new(options, shape.is_small());
    while let Some(stage) = next_stage(&shape, &sequence.evidence) {
        let mut paused = sequence.evidence.paused.map(|paused| paused.0);
        if paused == Some(stage.name) {
            sequence.resume()?;
        } else {
            sequence.then(|driver, evidence| {
                stage.set_up(task, driver, evidence)?;
                let Some(run) = stage.run else { return Ok(Outcome::default()) };
                let outcome = run(task, driver, evidence)?;
                if outcome.is_paused() {
                    paused = Some(stage.name);
                }
                Ok(outcome)
            })?;
        }
        sequence.evidence.paused = paused.zip(sequence.rest());
    }
    Ok(sequence.evidence)
}

/// Does the set-up of the first stage that would move a point, and of those that lead to it.
pub(crate) fn prepare(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let options = driver.options();
    let shape = task.shape(options);
    let mut evidence = Evidence::new(task.goal, options.tolerance);
    evidence.demands = Demands::new(options, shape.is_small());
    while let Some(stage) = next_stage(&shape, &evidence) {
        unless_limited(stage.set_up(task, driver, &mut evidence), &mut evidence)?;
        if stage.run.is_some() {
            break;
        }
    }
    Ok(evidence)
}
