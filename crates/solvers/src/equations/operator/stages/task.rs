//! An operator with scaled rows, as the stages see it.

use crate::driver::plan::Kind;
use crate::driver::{Driver, Iteration};
use crate::equations::methods::Products;
use crate::verdict::Findings;
use crate::{Error, LinearOperator};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{copy, norm, update};
use std::cell::{OnceCell, RefCell};

/// An asymmetry below this is the rounding of 64-bit products, which every estimate allows for.
const EXACT_TRANSPOSE: f64 = 1e-13;

pub(crate) struct MatrixFree;

impl Kind for MatrixFree {
    type Shape = ();
    type Task<'a> = Task<'a>;
}

/// Which of the two products.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Plain,
    Transposed,
}

/// The caller's operator. Once a product has failed, it is not called again.
pub(crate) struct Checked<'a> {
    operator: &'a dyn LinearOperator,
    pub(crate) shape: (usize, usize),
    fault: OnceCell<Error>,
}

impl<'a> Checked<'a> {
    pub(crate) fn new(operator: &'a dyn LinearOperator, shape: (usize, usize)) -> Self {
        Self { operator, shape, fault: OnceCell::new() }
    }

    /// The lengths of a product's input and output.
    pub(crate) fn lengths(&self, side: Side) -> (usize, usize) {
        if side == Side::Plain { (self.shape.1, self.shape.0) } else { self.shape }
    }

    /// A failure leaves NaN in `out`, which ends any method; [`Self::check`] then tells why.
    pub(crate) fn product(&self, side: Side, input: &[f64], out: &mut [f64]) {
        let is_finite =
            |values: &[f64]| values.iter().fold(true, |all, value| all & value.is_finite());
        // A method that has diverged is not the operator's fault.
        if self.fault.get().is_none() && is_finite(input) {
            out.fill(0.0);
            let name = match side {
                Side::Plain => (self.operator.apply(input, out), "A x").1,
                Side::Transposed => (self.operator.apply_transpose(input, out), "Aᵀ y").1,
            };
            let Some(index) = (!is_finite(out))
                .then(|| out.iter().position(|value| !value.is_finite()))
                .flatten()
            else {
                return;
            };
            self.fault.get_or_init(|| Error::Operator(format!("the operator's product {name} holds NaN or an infinite value at position {index} (counting from 0)")));
        }
        out.fill(f64::NAN);
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }
}

/// What the rows are divided by, and what random products showed of the operator Ā that results.
#[derive(Clone)]
pub(crate) struct Scaling {
    pub(crate) divisors: Vec<f64>,
    /// An estimate of ‖Ā‖_F.
    pub(crate) matrix_norm: f64,
    /// How far the transposed product is from the transpose, as a share of that.
    pub(crate) asymmetry: f64,
    /// Whether some rows or columns are so short that they may hide a direction.
    pub(crate) has_weak_lines: bool,
}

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
        let error = (asymmetry > EXACT_TRANSPOSE).then(|| {
            driver.amplification().unwrap_or(1.0).max(1.0)
                * (best.absolute + asymmetry * best.scale())
        });
        Findings { may_hide: Some(self.scaling.has_weak_lines), error, ..Findings::default() }
    }

    /// ‖Āᵀ(rhs − Ā x)‖ / ‖Ā‖_F, as an iteration that never moves.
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
