//! Goes on with the Cholesky factor, with residuals in twice the precision.

use super::Candidate;
use super::Task;
use super::conclusion::{LeastResidual, ORTHOGONAL};
use crate::driver::{Abort, Driver};
use crate::equations::methods::PreciseRefinement;
use crate::factors::{Purpose, Saddle};
use crate::plan::Outcome;
use crate::plan::{Evidence, Findings, Goal};

/// A large problem stops this far above the tolerance, since each step takes several passes over A.
const LARGE_GOAL: f64 = 100.0;

pub(super) const STAGE: Candidate = Candidate {
    name: "precise refinement",
    cost: |_, evidence| {
        let is_due = evidence.goal == Goal::Fit || evidence.meets_tolerance();
        let is_possible = evidence.found.factored.is_some_and(|factor| factor.has_full_rank);
        (is_due && is_possible && evidence.found.is_refined.is_none() && !evidence.is_accurate())
            .then_some(0.0)
    },
    prepare: None,
    run: Some(run),
};

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    driver.check_limits(driver.is_out_of_sweeps())?;
    let purpose = if task.goal == Goal::Fit { Purpose::Fitting } else { Purpose::Solving };
    let Some(gram) = task.gram(driver, purpose)? else { return Ok(Outcome::default()) };
    let is_small = task.shape(driver.options()).is_small();
    let goal =
        if is_small { f64::EPSILON } else { (LARGE_GOAL * evidence.tolerance).max(f64::EPSILON) };
    let rhs = task.system.precise_rhs(task.rhs, task.b, driver.unit());
    let refinement = PreciseRefinement { goal, ..PreciseRefinement::new(task.system, gram, &rhs) };
    // A wide problem's multipliers were not kept, so only a new start can correct its drift from the rows.
    let is_close = gram.is_tall() || !is_small;
    let start = if is_close { driver.best().x.clone() } else { driver.start().to_vec() };
    let refined = refinement.run(driver, &start, is_close)?;
    let least = LeastResidual::new(task, &refinement, &refined, ORTHOGONAL);
    task.conclude(
        driver,
        &refined,
        least,
        Findings { condition: gram.condition, ..Findings::default() },
        None,
    )
}
