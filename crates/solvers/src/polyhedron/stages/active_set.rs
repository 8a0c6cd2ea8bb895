//! The dual active-set method, which guesses the active set among many dense inequalities.

use super::Task;
use crate::driver::{Abort, Convergence, Driver, Iteration, UNREACHABLE};
use crate::plan::Findings;
use crate::plan::Outcome;
use crate::polyhedron::methods::ActiveSet;
use crate::{Stage, Strategy};
use pcrm_geom::linalg::distance;

/// A dozen or two are usual. Many more mean that rounding makes sides leave and return.
const MOST_SWEEPS: usize = 60;

pub(super) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let mut stagnation = driver.begin(Stage::new(Strategy::ActiveSet, 1, 0), Convergence::Direct);
    let mut run = Run { task, method: ActiveSet::new(task.polyhedron), violation: 1.0, sweeps: 0 };
    driver.run_to_end(&mut run, &mut stagnation, UNREACHABLE)?;
    task.guess.replace(run.method.guess());
    Ok(task.outcome(None, Findings::default()))
}

struct Run<'t> {
    task: &'t Task<'t>,
    method: ActiveSet<'t>,
    violation: f64,
    sweeps: usize,
}

impl Iteration for Run<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.task.measurement(point, self.violation.max(self.task.tolerance)).absolute
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.sweeps += 1;
        self.violation = (self.sweeps <= MOST_SWEEPS).then(|| self.method.sweep())??;
        let before = point.to_vec();
        self.task.show_within_bounds(&self.method.x, point);
        Some(distance(&before, point))
    }
}
