//! Finds the point that is least far from all the sets, and so whether they meet.

use super::{Task, Wanted};
use crate::convex::methods::LeastDistance;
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

/// The search, in a solve for the nearest point. It has no multipliers, so all of x − x0 counts
/// against its points.
struct SideQuestion<'a, 'm> {
    method: &'a mut LeastDistance<'m>,
    start: &'a [f64],
    close_enough: f64,
}

impl Iteration for SideQuestion<'_, '_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.method.residual(point).hypot(distance(point, self.start))
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        (self.method.residual(point) > self.close_enough).then(|| self.method.step(point)).flatten()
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
    projections.move_to(family, &driver.best().x);
    let mut method = LeastDistance::new(
        family,
        (&projections.point, &projections.nearest),
        depth,
        effort.patience,
    );
    let close_enough = effort.close_enough * family.set_size;
    let iteration: &mut dyn Iteration = match task.wanted {
        Wanted::Any => &mut method,
        Wanted::Nearest => {
            &mut SideQuestion { method: &mut method, start: family.start, close_enough }
        }
    };
    let stage = Stage::new(Strategy::LeastDistance, family.sets.len(), depth);
    let mut stagnation = driver.begin(stage, Convergence::Monotone);
    driver.run_to_end(iteration, &mut stagnation, tolerance)?;
    family.check()?;

    let Some(mut point) = driver.latest().filter(|latest| method.proves_gap(&latest.x)) else {
        return Ok(Outcome::default());
    };
    let (imbalance, rounding) = method.imbalance(&point.x);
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
