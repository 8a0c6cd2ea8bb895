//! A method under the one loop, whatever the sets are.

use super::{Method, Sets, Step};
use crate::driver::{Abort, Convergence, Driver, Halt, Iteration, StagnationTest, UNREACHABLE};
use crate::plan::Outcome;
use crate::system::cost;
use crate::{Stage, Status, StopRule, Strategy};
use pcrm_geom::linalg::distance;

/// After this many sweeps the pace is known well enough to ask why it is slow.
const WARM_UP: usize = 50;
/// A run that promises to take more sweeps than this may have no solution to find.
const SLOW: f64 = 2_000.0;

/// Measures the residual of a point, in full or in part.
pub(crate) trait ResidualNorm {
    fn residual(&mut self, sets: &Sets<'_>, point: &[f64]) -> f64;
    fn residual_at_least(&mut self, sets: &Sets<'_>, point: &[f64]) -> Option<f64>;
}

/// A method, the sets that it works on, and the measure of its progress.
pub(crate) struct Projecting<'a, G> {
    method: &'a mut dyn Method,
    sets: Sets<'a>,
    norm: G,
    before: Vec<f64>,
}

impl<'a, G> Projecting<'a, G> {
    pub(crate) fn new(method: &'a mut dyn Method, sets: Sets<'a>, norm: G) -> Self {
        method.forget();
        Self { method, sets, norm, before: Vec::new() }
    }
}

impl<G: ResidualNorm> Iteration for Projecting<'_, G> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.norm.residual(&self.sets, point)
    }

    fn residual_at_least(&mut self, point: &[f64]) -> Option<f64> {
        // A method with memory can diverge, which must be seen at once.
        if self.method.memory() > 0 {
            return None;
        }
        self.norm.residual_at_least(&self.sets, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        point.clone_into(&mut self.before);
        self.sets.is_simultaneous = false;
        let step = self.method.step(&mut self.sets, point);
        (step == Step::Taken).then(|| distance(point, &self.before))
    }

    fn forget(&mut self) {
        self.method.forget();
    }
}

/// Opens the stage of a method at work.
pub(crate) fn begin<G>(
    driver: &mut Driver<'_>,
    strategy: Strategy,
    iteration: &Projecting<'_, G>,
) -> StagnationTest {
    let memory = iteration.method.memory();
    let convergence = if memory > 0 { Convergence::Krylov } else { Convergence::Linear };
    driver.begin(Stage::new(strategy, iteration.sets.count(), memory), convergence)
}

/// Runs a method to its end, as a stage of its own.
pub(crate) fn run_method<'t>(
    driver: &mut Driver<'_>,
    iteration: Projecting<'t, impl ResidualNorm + 't>,
) -> Result<Outcome<'t>, Abort> {
    let stagnation = begin(driver, Strategy::Projections, &iteration);
    run_to_end(driver, iteration, stagnation)
}

/// Poor progress pauses the run, once, so that the plan can look for the reason.
pub(crate) fn run_to_end<'t>(
    driver: &mut Driver<'_>,
    mut iteration: impl Iteration + 't,
    mut stagnation: StagnationTest,
) -> Result<Outcome<'t>, Abort> {
    let tolerance = driver.options().tolerance;
    while run_until_pause(driver, &mut iteration, &mut stagnation)? {
        let is_slow = stagnation.age >= WARM_UP && stagnation.sweeps_to(tolerance) > SLOW;
        if is_slow && !driver.meets_tolerance() {
            return Ok(Outcome::paused(cost::LAST_RESORT, move |driver| {
                while run_until_pause(driver, &mut iteration, &mut stagnation)? {}
                Ok(Outcome::default())
            }));
        }
    }
    Ok(Outcome::default())
}

/// Returns whether the run can go on.
fn run_until_pause(
    driver: &mut Driver<'_>,
    iteration: &mut dyn Iteration,
    stagnation: &mut StagnationTest,
) -> Result<bool, Abort> {
    let options = driver.options();
    let goal = if options.stop == StopRule::Residual { options.tolerance } else { UNREACHABLE };
    let halt = driver.run(iteration, stagnation, goal).inspect_err(|abort| {
        // The error falls at every step though the residual may not, so until rounding takes
        // over, the latest point is the nearest to the answer.
        if (matches!(abort, Abort::Limit(Status::RuleMet)) || !stagnation.is_near_floor())
            && let Some(latest) = driver.latest()
        {
            driver.keep(latest);
        }
    })?;
    Ok(halt == Halt::Paused)
}
