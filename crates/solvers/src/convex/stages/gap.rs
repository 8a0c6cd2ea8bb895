//! Finds the point that is least far from all the sets, and so whether they meet.

use super::task::FEW_SETS;
use super::{Task, Wanted};
use crate::convex::methods::{LeastDistance, NewtonOnDistances};
use crate::driver::{Abort, Convergence, Driver, Iteration};
use crate::plan::Outcome;
use crate::plan::{Claim, Findings, Stationarity};
use crate::prepared::{Certificate, Gap};
use crate::{Stage, Strategy};
use pcrm_geom::linalg::distance;

/// How hard the stage tries.
pub(super) struct Effort {
    /// The most sweeps without a gain.
    patience: usize,
    /// The share of their size within which sets are taken to meet, if the nearest point is wanted.
    close_enough: f64,
}

/// While the main method still has its long try ahead.
pub(super) const FIRST: Effort = Effort { patience: 30, close_enough: 1e-7 };
/// When nothing else is left. No smaller gap can be told from rounding.
pub(super) const LAST: Effort = Effort { patience: 500, close_enough: 1e-12 };

/// Newton's method ends within this many sweeps, if it suits the sets at all.
const MOST_NEWTON_SWEEPS: usize = 60;

/// A search for the least distance, as a part of the caller's solve.
struct Search<'a, M> {
    method: &'a mut M,
    /// x0, if the nearest point is wanted. The search has no multipliers, so all of x − x0 then counts against its points.
    start: Option<&'a [f64]>,
    close_enough: f64,
    sweeps_left: usize,
}

impl<M: Iteration> Iteration for Search<'_, M> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.method.residual(point).hypot(self.start.map_or(0.0, |start| distance(point, start)))
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.sweeps_left = self.sweeps_left.checked_sub(1)?;
        if self.start.is_some() && self.method.residual(point) <= self.close_enough {
            return None;
        }
        self.method.step(point)
    }
}

pub(super) fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    effort: Effort,
) -> Result<Outcome<'t>, Abort> {
    let (family, tolerance) = (&task.family, driver.options().tolerance);
    let (depth, projections) =
        (task.anderson_depth(driver.options()), &mut task.projections.borrow_mut());
    driver.go_to_best();
    projections.move_exactly_to(family, &driver.best().x);
    let start = (task.wanted == Wanted::Nearest).then_some(family.start);
    let close_enough = effort.close_enough * family.set_size;
    let stage = |memory| Stage::new(Strategy::LeastDistance, family.sets.len(), memory);

    // Among many sets, a splitting method would take thousands of sweeps to come near.
    if task.curved_sets() > FEW_SETS && !family.has_sublevel_sets() {
        let method =
            &mut NewtonOnDistances::new(family, projections, task.secants(driver.options()));
        let search = &mut Search { method, start, close_enough, sweeps_left: MOST_NEWTON_SWEEPS };
        let mut stagnation = driver.begin(stage(0), Convergence::Monotone);
        if driver.run_to_end(search, &mut stagnation, tolerance)? {
            return Ok(Outcome::default());
        }
        driver.latest().iter().for_each(|latest| projections.move_to(family, &latest.x));
    }
    let mut method = LeastDistance::new(
        family,
        (&projections.point, &projections.nearest),
        depth,
        effort.patience,
    );
    let search = &mut Search { method: &mut method, start, close_enough, sweeps_left: usize::MAX };
    let mut stagnation = driver.begin(stage(depth), Convergence::Monotone);
    driver.run_to_end(search, &mut stagnation, tolerance)?;
    family.check()?;

    let Some(mut point) = driver.latest().filter(|latest| method.proves_gap(&latest.x)) else {
        return Ok(Outcome::default());
    };
    let (imbalance, rounding) = method.imbalance(&point.x);
    projections.move_exactly_to(family, &point.x);
    point.measurement.absolute = projections.residual(family, &point.x);
    let measurement = point.measurement;
    let claim = Claim { measurement, stationarity: Stationarity::ToRounding, rounding: 0.0 };
    let gap = Gap {
        distances: projections.distances(),
        measurement,
        imbalance,
        rounding,
        unit: Some(driver.unit()),
    };
    let certificate = claim.rules_out(tolerance).then(|| Certificate::Gap(gap.into()));
    let point = certificate.is_some().then_some(point);
    Ok(Outcome::new(point, Findings { certificate, ..Findings::default() }))
}
