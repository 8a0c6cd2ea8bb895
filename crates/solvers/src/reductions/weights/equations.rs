//! The caller's own equations, which have the last word on a weighted solve.

use crate::driver::Measurement;
use crate::system::split_norm;
use crate::{Error, Exchange, Matrix, Options};
use pcrm_geom::linalg::norm;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::gather;

/// A residual up to this share of an equation's terms is the rounding of the data.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// However little of a residual is more than rounding, it is solved to this tolerance.
const LOOSEST: f64 = 0.1;

/// This process's rows.
pub(crate) struct Equations<'a> {
    pub(crate) a: Matrix<'a>,
    /// What scales each row to unit length, or 1 for a row of zeros.
    pub(crate) lengths: Vec<f64>,
    /// In bytes.
    pub(crate) budget: usize,
    threads: usize,
}

impl<'a> Equations<'a> {
    pub(crate) fn new(a: &Matrix<'a>, options: &Options, budget: usize) -> Result<Self, Error> {
        let threads = options.thread_count();
        let mut lengths = ThreadPool::with_threads(threads, |pool| a.row_lengths(pool))?;
        lengths.iter_mut().filter(|length| **length == 0.0).for_each(|length| *length = 1.0);
        Ok(Self { a: a.clone(), lengths, budget, threads })
    }

    /// b − A x.
    pub(crate) fn residual(&self, b: &[f64], x: &[f64]) -> Vec<f64> {
        if x.iter().all(|&value| value == 0.0) {
            return b.to_vec();
        }
        ThreadPool::with_threads(self.threads, |pool| self.a.precise_residual(pool, b, x))
    }

    /// ‖D `values`‖, over all processes.
    pub(crate) fn scaled_norm(&self, values: &[f64], exchange: &dyn Exchange) -> f64 {
        let scaled: Vec<f64> =
            values.iter().zip(&self.lengths).map(|(value, length)| value / length).collect();
        split_norm(exchange, &scaled)
    }

    pub(crate) fn measure(
        &self,
        (x, residual): (&[f64], &[f64]),
        data_size: f64,
        exchange: &dyn Exchange,
    ) -> Measurement {
        Measurement { absolute: self.scaled_norm(residual, exchange), size: norm(x), data_size }
    }

    /// The tolerance for solving away the `residual` of a point, or `None` if it is all rounding.
    ///
    /// Dependent equations contradict each other by the rounding of the data. Beside a small
    /// residual that is large, and must not pass for a misfit.
    pub(crate) fn tolerance_for(
        &self,
        (b, x, residual): (&[f64], &[f64], &[f64]),
        (measurement, tolerance): (Measurement, f64),
        exchange: &dyn Exchange,
    ) -> Option<f64> {
        if ROUNDING <= tolerance * measurement.residual() {
            return Some(tolerance);
        }
        let terms = self.a.term_sizes(x);
        let shares = (0..b.len()).map(|i| residual[i].abs() / (terms[i] + b[i].abs()));
        let share = gather(exchange, &[shares.fold(0.0, f64::max)]).into_iter().fold(0.0, f64::max);
        (share > f64::EPSILON).then(|| (ROUNDING / share).min(LOOSEST).max(tolerance))
    }
}
