//! The ways to measure a point's residual.

use crate::AffineSet;
use crate::driver::Iteration;
use crate::methods::{ResidualNorm, Sets, Watched};
use crate::system::{Size, System};
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::Rows;

/// The rows whose residual stands for the whole while a full pass is put off.
const GLANCED_ROWS: usize = 64;

/// The residual of a matrix whose blocks are the sets.
pub(crate) struct RowResidual<'a> {
    whole: Residual<'a>,
    /// The first few rows, and the share of all rows that the processes' first rows are.
    glance: Option<(Rows<'a>, f64)>,
}

impl<'a> RowResidual<'a> {
    /// A full pass is put off where it would cost about as much as a sweep.
    pub(crate) fn new(whole: Residual<'a>, size: Size, sets: &[Watched<'_>]) -> Self {
        let system = whole.system;
        let sweep = system.total(sets.iter().map(|set| set.cost() as f64).sum());
        let glances = size.rows >= 8 * GLANCED_ROWS && 4.0 * size.stored as f64 > sweep;
        let share = (GLANCED_ROWS * system.exchange.size()) as f64 / size.rows as f64;
        Self {
            whole,
            glance: glances
                .then(|| (system.rows.block(0..GLANCED_ROWS.min(system.rows.nrows())), share)),
        }
    }
}

impl ResidualNorm for RowResidual<'_> {
    fn residual(&mut self, _sets: &Sets<'_>, point: &[f64]) -> f64 {
        self.whole.residual(point)
    }

    fn residual_at_least(&mut self, _sets: &Sets<'_>, point: &[f64]) -> Option<f64> {
        let ((rows, share), Residual { system, rhs, values }) =
            (self.glance.as_ref()?, &mut self.whole);
        let seen = System { rows, ..*system }.residual(point, rhs, &mut values[..rows.nrows()]);
        // The other rows probably have at least half as much each. If not, the run ends a few sweeps late.
        Some(seen * (0.5 / share.sqrt()).max(1.0))
    }
}

/// ‖rhs − Ā x‖, as an iteration that never moves.
pub(crate) struct Residual<'a> {
    system: System<'a>,
    rhs: &'a [f64],
    pub(crate) values: Vec<f64>,
}

impl<'a> Residual<'a> {
    pub(crate) fn new(system: System<'a>, rhs: &'a [f64]) -> Self {
        Self { system, rhs, values: system.per_row() }
    }
}

impl Iteration for Residual<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.system.residual(point, self.rhs, &mut self.values)
    }
}

/// ‖Āᵀ(rhs − Ā x)‖ / ‖Ā‖_F, likewise.
pub(crate) struct Optimality<'a> {
    pub(crate) misfit: Residual<'a>,
    pub(crate) matrix_norm: f64,
}

impl Iteration for Optimality<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Residual { system, rhs, values } = &mut self.misfit;
        let mut gradient = system.per_column();
        system.residual_and_gradient(point, rhs, values, &mut gradient);
        norm(&gradient) / self.matrix_norm
    }
}
