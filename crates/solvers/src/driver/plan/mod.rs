//! The one plan: a pure choice of the next stage, and the loop that carries its choices out.

mod candidate;

pub(crate) use candidate::{Candidate, Kind, Outcome, next_stage};

use crate::Error;
use crate::driver::{Abort, Driver};
use crate::verdict::{Evidence, Goal};
use candidate::Resume;

/// Runs stages until the plan names none. The driver then holds the point.
pub(crate) fn execute<'t, K: Kind>(
    stages: &[Candidate<K>],
    (task, shape): (&'t K::Task<'t>, &K::Shape),
    goal: Goal,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let mut evidence = no_evidence::<K>(shape, goal, driver);
    let mut paused: Option<Resume<'t>> = None;
    while let Some(stage) = next_stage(stages, shape, &evidence) {
        let opened = driver.log().stages.len();
        let resume =
            evidence.paused.take_if(|paused| paused.0 == stage.name).and_then(|_| paused.take());
        let outcome = match resume {
            Some(resume) => resume(driver),
            None => prepare_stage(stage, task, driver, &mut evidence).and_then(|()| {
                stage.run.map_or(Ok(Outcome::default()), |run| run(task, driver, &evidence))
            }),
        };
        let Outcome { point, found, rest } = unless_limited(outcome, &mut evidence)?;
        // A paused stage's memory is only true of the point at which it paused.
        if driver.log().stages.len() > opened && evidence.paused.take().is_some() {
            paused = None;
        }
        if let Some((cost, resume)) = rest {
            (evidence.paused, paused) = (Some((stage.name, cost)), Some(resume));
        }
        match point {
            Some(point) => driver.keep(point),
            None if evidence.limit.is_some() => driver.keep_latest_if_ahead(),
            None => {}
        }
        evidence.found.update(found);
        (evidence.measurement, evidence.amplification) =
            (driver.best().measurement, driver.amplification());
    }
    Ok(evidence)
}

/// Does the set-up of the first stage that would move a point, and of those that lead to it.
pub(crate) fn prepare<'t, K: Kind>(
    stages: &[Candidate<K>],
    (task, shape): (&'t K::Task<'t>, &K::Shape),
    goal: Goal,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let mut evidence = no_evidence::<K>(shape, goal, driver);
    while let Some(stage) = next_stage(stages, shape, &evidence) {
        unless_limited(prepare_stage(stage, task, driver, &mut evidence), &mut evidence)?;
        if stage.run.is_some() {
            break;
        }
    }
    Ok(evidence)
}

fn no_evidence<K: Kind>(shape: &K::Shape, goal: Goal, driver: &Driver<'_>) -> Evidence {
    let (options, start_size) = (driver.options(), pcrm_geom::linalg::norm(driver.start()));
    Evidence {
        demands: K::demands(shape, options),
        start_size,
        ..Evidence::new(goal, options.tolerance)
    }
}

fn prepare_stage<'t, K: Kind>(
    stage: &Candidate<K>,
    task: &'t K::Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &mut Evidence,
) -> Result<(), Abort> {
    evidence.finished.push(stage.name);
    if let Some(prepare) = stage.prepare {
        evidence.found.update(prepare(task, driver)?);
    }
    Ok(())
}

/// A limit is evidence, not an error.
pub(crate) fn unless_limited<T: Default>(
    result: Result<T, Abort>,
    evidence: &mut Evidence,
) -> Result<T, Error> {
    result.or_else(|abort| match abort {
        Abort::Failed(error) => Err(error),
        Abort::Limit(status) => {
            evidence.limit = Some(status);
            Ok(T::default())
        }
    })
}
