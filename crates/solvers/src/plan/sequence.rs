//! Runs stages one after the other, until their evidence settles the question.

use super::{Evidence, Findings, Goal};
use crate::Error;
use crate::driver::{Abort, Driver, Point};
use pcrm_geom::linalg::norm;

type Resume<'t> = Box<dyn FnOnce(&mut Driver<'_>) -> Result<Outcome<'t>, Abort> + 't>;

/// What a stage returns.
#[derive(Default)]
pub(crate) struct Outcome<'t> {
    /// `None` stands for the point with the lowest residual that the loop has seen.
    pub(crate) point: Option<Point>,
    pub(crate) found: Findings,
    rest: Option<(f64, Resume<'t>)>,
}

impl<'t> Outcome<'t> {
    pub(crate) fn new(point: Option<Point>, found: Findings) -> Self {
        Self { point, found, rest: None }
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.rest.is_some()
    }

    /// A stage that lets the plan decide whether its rest is worth `cost`.
    pub(crate) fn paused(
        cost: f64,
        resume: impl FnOnce(&mut Driver<'_>) -> Result<Outcome<'t>, Abort> + 't,
    ) -> Self {
        Self { rest: Some((cost, Box::new(resume))), ..Self::default() }
    }
}

/// The stages that have run so far. The driver holds their best point.
pub(crate) struct Sequence<'s, 'd, 't> {
    driver: &'s mut Driver<'d>,
    pub(crate) evidence: Evidence,
    /// The rest of a stage that paused, and what it would cost.
    paused: Option<(f64, Resume<'t>)>,
}

impl<'s, 'd, 't> Sequence<'s, 'd, 't> {
    pub(crate) fn new(driver: &'s mut Driver<'d>, goal: Goal) -> Self {
        let start_size = norm(driver.start());
        let evidence = Evidence { start_size, ..Evidence::new(goal, driver.options().tolerance) };
        Self { driver, evidence, paused: None }
    }

    /// Runs `stage`, unless a limit was reached or the question is settled.
    pub(crate) fn then(
        &mut self,
        stage: impl FnOnce(&mut Driver<'_>, &mut Evidence) -> Result<Outcome<'t>, Abort>,
    ) -> Result<(), Error> {
        if self.evidence.is_over() {
            return Ok(());
        }
        let Self { driver, evidence, paused } = self;
        let opened = driver.log().stages.len();
        let outcome = stage(driver, evidence);
        let Outcome { point, found, rest } = unless_limited(outcome, evidence)?;
        // A paused stage's memory is only true of the point at which it paused.
        if rest.is_some() || driver.log().stages.len() > opened {
            *paused = rest;
        }
        match point {
            Some(point) => driver.keep(point),
            None if evidence.limit.is_some() => driver.keep_latest_if_ahead(),
            None => {}
        }
        evidence.found.update(found);
        evidence.measurement = driver.best().measurement;
        evidence.amplification = driver.amplification();
        Ok(())
    }

    /// What the rest of the paused stage would cost, if there is one.
    pub(crate) fn rest(&self) -> Option<f64> {
        self.paused.as_ref().map(|paused| paused.0)
    }

    /// Goes on with the paused stage, if there is one.
    pub(crate) fn resume(&mut self) -> Result<(), Error> {
        let Some((_, resume)) = self.paused.take() else { return Ok(()) };
        self.then(|driver, _| resume(driver))
    }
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
