//! Turns a matrix into the blocks that a named method works on. What such a method cannot learn
//! itself, the best fit or the reason for getting nowhere, the automatic one finds out on the side.

use super::{impossible, least_squares};
use crate::driver::{Abort, Driver};
use crate::equations::stages::Task;
use crate::factors::{Accuracy, BlockError, references};
use crate::methods::{self, Watched};
use crate::plan::{self, Evidence, Findings, Goal, Outcome, Sequence};
use crate::prepared::Sensitivity;
use crate::{Error, Options, Status};
use pcrm_geom::linalg::distance;

/// Whether to find out why a named method is slow, which may be that there is no solution.
#[derive(Clone, Copy, PartialEq)]
enum Diagnosis {
    Wanted,
    Needless,
}

fn automatic(options: &Options) -> Options {
    options.automatic().least_squares(options.least_squares).certify(options.certify)
}

fn diagnose<'t>(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let options = automatic(driver.options());
    let mut aside = driver.aside(&options);
    let Evidence { found: Findings { certificate, .. }, limit, .. } =
        impossible::solve(task, &mut aside)?;
    match limit {
        // A side question that ran out of sweeps is merely unanswered.
        Some(status) if status != Status::IterationLimit => Err(Abort::Limit(status)),
        _ => Ok(Outcome::new(
            certificate.is_some().then(|| aside.finish().0),
            Findings { certificate, ..Findings::default() },
        )),
    }
}

pub(super) fn prepare(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let mut evidence = Evidence::new(Goal::Solve, driver.options().tolerance);
    plan::unless_limited(task.factor_blocks(driver, accuracy(driver.options())), &mut evidence)?;
    Ok(evidence)
}

fn run(diagnosis: Diagnosis, task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let mut limited = Evidence::new(Goal::Solve, driver.options().tolerance);
    let sets = task.sets(driver, &task.prepared.layout, accuracy(driver.options()));
    let sets = plan::unless_limited(sets, &mut limited)?;
    if limited.limit.is_some() {
        return Ok(limited);
    }
    let blocks = Watched::blocks(references(&sets));
    let (prepared, processes) = (task.prepared, task.system.exchange.size());
    let mut method = methods::named_within(
        driver.options(),
        prepared.size.columns,
        prepared.layout.total_blocks,
        prepared.budget.saturating_mul(processes),
    )?;
    let iteration = task.projecting(&mut *method, &blocks, &prepared.layout);

    let mut sequence = Sequence::new(driver, Goal::Solve);
    sequence.then(|driver, _| methods::run_method(driver, iteration))?;
    if diagnosis == Diagnosis::Wanted && !sequence.evidence.meets_tolerance() {
        sequence.then(|driver, _| diagnose(task, driver))?;
    }
    sequence.resume()?;
    let evidence = sequence.evidence;
    driver.add_evaluations(task.system.total(Watched::evaluations(&blocks) as f64) as usize);
    Ok(evidence)
}

pub(super) fn solve(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let mut evidence = run(Diagnosis::Wanted, task, driver)?;
    if driver.options().certify && evidence.limit.is_none() {
        let options = automatic(driver.options());
        let mut aside = driver.aside(&options);
        let certified = impossible::solve(task, &mut aside)?;
        let answer = aside.finish().0;
        evidence = compared(evidence, certified, &answer.x, driver);
    }
    Ok(evidence)
}

/// The named method's evidence, with what the automatic one found on its way to `answer`.
fn compared(own: Evidence, other: Evidence, answer: &[f64], driver: &Driver<'_>) -> Evidence {
    let rest = Sensitivity::of_correction(distance(answer, &driver.best().x));
    let sensitivity = other.settled_sensitivity().map(|sensitivity| sensitivity.plus(rest));
    let certificate = own.found.certificate.clone();
    Evidence {
        found: Findings { sensitivity, certificate, ..other.found },
        demands: other.demands,
        ..own
    }
}

/// Replaces b by its part in the range of A. Projections onto the original blocks would settle on
/// a weighted fit, if at all.
pub(super) fn fit(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let options = automatic(driver.options());
    let mut aside = driver.aside(&options);
    let fitted = least_squares::solve(task, &mut aside)?;
    if fitted.limit.is_some() {
        return Ok(least_squares::as_fit(task, driver, fitted));
    }
    let mut reachable = task.system.per_row();
    task.system.apply(&aside.best().x, &mut reachable);
    let answer = aside.finish().0;
    let solved = run(Diagnosis::Needless, &Task { rhs: &reachable, ..*task }, driver)?;
    let evidence = compared(solved, fitted, &answer.x, driver);
    Ok(least_squares::as_fit(task, driver, evidence))
}

/// How exact a named method needs its blocks.
fn accuracy(options: &crate::Options) -> Accuracy {
    if options.memory.is_some_and(|memory| memory > 0) { Accuracy::Steady } else { Accuracy::Exact }
}

impl From<BlockError> for crate::Error {
    fn from(error: BlockError) -> Self {
        match error {
            BlockError::TooLarge => Self::TooLarge(
                "a block is too large to factor; use more blocks, or the method auto".into(),
            ),
            BlockError::Geometry(error) => error.into(),
        }
    }
}
