//! Finds the point that is least far from all the sets, and so whether they meet.

use super::{Task, Wanted};
use crate::driver::{Abort, Convergence, Driver, Halt, Iteration};
use crate::methods::convex::LeastDistance;
use crate::plan::Outcome;
use crate::verdict::{Certificate, Claim, Findings};
use crate::{Alone, Stage, Strategy};
use pcrm_geom::linalg::distance;

/// The share to which the pull must fall from one of the loop's pauses to the next: on a first try,
/// and on the last.
pub(super) const CLEAR_GAIN: f64 = 0.3;
pub(super) const ANY_GAIN: f64 = 0.95;
/// No gap below this share of the sets' size can be proved, so sets that come as close do meet,
/// as far as the search for the nearest point needs to know.
const CLOSE_ENOUGH: f64 = 1e-7;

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
    least_gain: f64,
) -> Result<Outcome<'t>, Abort> {
    let (family, tolerance) = (&task.family, driver.options().tolerance);
    let (depth, projections) =
        (task.anderson_depth(driver.options(), 1), &mut task.projections.borrow_mut());
    let mut method = LeastDistance::new(family, projections, depth);
    let stage = Stage::new(Strategy::LeastDistance, family.sets.len(), depth);
    let (mut stagnation, mut pull) = (driver.begin(stage, Convergence::Linear), f64::INFINITY);
    driver.go_to_best();
    loop {
        let close_enough = CLOSE_ENOUGH * family.set_size;
        let iteration: &mut dyn Iteration = match task.wanted {
            Wanted::Any => &mut method,
            Wanted::Nearest => {
                &mut SideQuestion { method: &mut method, start: family.start, close_enough }
            }
        };
        let halt = driver.run(iteration, &mut stagnation, tolerance)?;
        if halt != Halt::Paused || method.lowest_pull >= least_gain * pull {
            break;
        }
        pull = method.lowest_pull;
    }
    family.check()?;

    let Some(latest) = driver.latest() else { return Ok(Outcome::default()) };
    let (point, is_stationary) = (driver.measure(latest.x, &mut method), method.proves_gap());
    let residuals = &projections.distances();
    let claim = Claim {
        measurement: point.measurement,
        residuals,
        first_row: 0,
        is_stationary,
        rounding: 0.0,
    };
    let certificate = Certificate::check(&claim, tolerance, &Alone)
        .map(|certificate| certificate.between_sets(residuals, driver.unit()));
    let point = certificate.is_some().then_some(point);
    Ok(Outcome::new(point, Findings { certificate, ..Findings::default() }))
}
