//! An operator with scaled rows, as the stages see it.

use crate::driver::{Driver, Iteration};
use crate::equations::methods::Products;
use crate::operator::{Checked, Scaling, Side};
use crate::plan::Findings;
use crate::prepared::Sensitivity;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{copy, norm, update};
use std::cell::RefCell;

/// An asymmetry below this is the rounding of 64-bit products, which every estimate allows for.
const EXACT_TRANSPOSE: f64 = 1e-13;

pub(crate) struct Task<'a> {
    pub(crate) operator: &'a Checked<'a>,
    pub(crate) scaling: &'a Scaling,
    pub(crate) rhs: &'a [f64],
    pub(crate) pool: &'a ThreadPool<'a>,
    /// Room for a value per row.
    pub(crate) scratch: RefCell<Vec<f64>>,
}

impl Task<'_> {
    /// What sweeps that have brought the driver's best point this far leave in doubt.
    pub(super) fn doubts(&self, driver: &Driver<'_>) -> Findings {
        let (asymmetry, best) = (self.scaling.asymmetry, driver.best().measurement);
        // Steps along a transpose that is slightly off reach a solution, but not the nearest.
        let sensitivity = (asymmetry > EXACT_TRANSPOSE).then(|| {
            let to_residual = driver.amplification().unwrap_or(1.0).max(1.0) * best.scale();
            Sensitivity {
                to_residual,
                to_rounding: to_residual * asymmetry / f64::EPSILON,
                correction: 0.0,
            }
        });
        Findings { may_hide: Some(self.scaling.has_weak_lines), sensitivity, ..Findings::default() }
    }

    /// ‖rhs − Ā x‖, as an iteration that never moves.
    pub(crate) fn misfit(&self) -> impl Iteration {
        struct Misfit<'a>(&'a Task<'a>);
        impl Iteration for Misfit<'_> {
            fn residual(&mut self, point: &[f64]) -> f64 {
                self.0.residual(point, self.0.rhs, &mut self.0.per_row())
            }
        }
        Misfit(self)
    }

    /// ‖Āᵀ(rhs − Ā x)‖ / ‖Ā‖_F, likewise.
    pub(crate) fn optimality(&self) -> impl Iteration {
        struct Optimality<'a>(&'a Task<'a>);

        impl Iteration for Optimality<'_> {
            fn residual(&mut self, point: &[f64]) -> f64 {
                let (task, mut gradient) = (self.0, self.0.per_column());
                task.residual_and_gradient(point, task.rhs, &mut task.per_row(), &mut gradient);
                norm(task.pool, &gradient) / task.scaling.matrix_norm
            }
        }
        Optimality(self)
    }
}

impl Products for &Task<'_> {
    fn pool(&self) -> &ThreadPool<'_> {
        self.pool
    }

    fn per_row(&self) -> Vec<f64> {
        vec![0.0; self.operator.shape.0]
    }

    fn per_column(&self) -> Vec<f64> {
        vec![0.0; self.operator.shape.1]
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.operator.product(Side::Plain, x, out);
        update(self.pool, out, &self.scaling.divisors, |value, divisor| value / divisor);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        let scaled = &mut *self.scratch.borrow_mut();
        copy(self.pool, scaled, y);
        update(self.pool, scaled, &self.scaling.divisors, |value, divisor| value / divisor);
        self.operator.product(Side::Transposed, scaled, out);
    }

    fn norm_of_rows(&self, values: &[f64]) -> f64 {
        norm(self.pool, values)
    }

    fn residual(&self, x: &[f64], rhs: &[f64], residual: &mut [f64]) -> f64 {
        self.apply(x, residual);
        update(self.pool, residual, rhs, |image, rhs| rhs - image);
        self.norm_of_rows(residual)
    }

    fn residual_and_gradient(
        &self,
        x: &[f64],
        rhs: &[f64],
        residual: &mut [f64],
        gradient: &mut [f64],
    ) -> f64 {
        let length = self.residual(x, rhs, residual);
        self.apply_transpose(residual, gradient);
        length
    }
}
