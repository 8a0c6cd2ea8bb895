//! The residual of a matrix problem.

use crate::AffineSet;
use crate::driver::Iteration;
use crate::methods::Gauge;
use crate::problem::Problem;
use crate::system::System;
use pcrm_kernels::Team;
use pcrm_kernels::internal::Rows;

const GLANCED_ROWS: usize = 64;

pub(crate) struct RowGauge<'a> {
    problem: Problem<'a>,
    residual: Vec<f64>,
    /// The first few rows, whose residual stands for the whole.
    glance: Option<Rows<'a>>,
}

impl<'a> RowGauge<'a> {
    /// If `may_glance`, a full pass is put off where it would cost about as much as a sweep.
    pub(crate) fn new(problem: &Problem<'a>, sets: &[&dyn AffineSet], may_glance: bool) -> Self {
        let system = problem.system;
        let sweep = system.total(sets.iter().map(|set| set.cost() as f64).sum());
        let glances = may_glance
            && problem.prepared.size.rows >= 8 * GLANCED_ROWS
            && 4.0 * problem.prepared.size.stored as f64 > sweep;
        let glance = glances.then(|| system.rows.block(0..GLANCED_ROWS.min(system.rows.nrows())));
        Self { problem: *problem, residual: system.per_row(), glance }
    }
}

impl Gauge for RowGauge<'_> {
    fn residual(&mut self, _sets: &Team<'_>, point: &[f64]) -> f64 {
        self.problem.system.residual(point, self.problem.rhs, &mut self.residual)
    }

    fn residual_at_least(&mut self, _sets: &Team<'_>, point: &[f64]) -> Option<f64> {
        let (rows, system) = (self.glance.as_ref()?, self.problem.system);
        let seen = System { rows, ..system }.residual(
            point,
            self.problem.rhs,
            &mut self.residual[..rows.nrows()],
        );
        // The other rows probably have at least half as much each. If not, the run ends a few sweeps late.
        let share =
            (GLANCED_ROWS * system.exchange.size()) as f64 / self.problem.prepared.size.rows as f64;
        Some(seen * (0.5 / share.sqrt()).max(1.0))
    }
}

/// The plain residual, as an iteration that never moves.
pub(crate) struct Residual<'a> {
    problem: Problem<'a>,
    pub(crate) values: Vec<f64>,
}

impl<'a> Residual<'a> {
    pub(crate) fn new(problem: &Problem<'a>) -> Self {
        Self { problem: *problem, values: problem.system.per_row() }
    }
}

impl Iteration for Residual<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.problem.system.residual(point, self.problem.rhs, &mut self.values)
    }

    fn step(&mut self, _point: &mut [f64]) -> Option<f64> {
        None
    }
}
