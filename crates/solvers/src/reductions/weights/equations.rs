//! The caller's own equations, which have the last word on a weighted solve.

use super::model::Model;
use crate::driver::Measurement;
use crate::system::split_norm;
use crate::{Error, Exchange, Matrix, Options};
use pcrm_geom::linalg::norm;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{Rows, gather};
use std::borrow::Cow;

/// A residual up to this share of an equation's terms is the rounding of the data.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// However little of a residual is more than rounding, it is solved to this tolerance.
const LOOSEST: f64 = 0.1;
/// From this many entries on, a dense pass in twice the precision is a large part of a solve.
const LARGE: usize = 100_000;

/// This process's rows.
pub(crate) struct Equations<'a> {
    pub(crate) a: Matrix<'a>,
    /// What scales each row to unit length, or 1 for a row of zeros.
    pub(crate) lengths: Vec<f64>,
    /// In bytes.
    pub(crate) budget: usize,
    threads: usize,
    /// For residuals in ordinary precision, if those will do and are worth having.
    quick: Option<Rows<'a>>,
    /// A point and D A times it, from the pass that found the lengths.
    first: Option<(Vec<f64>, Vec<f64>)>,
}

impl<'a> Equations<'a> {
    /// `x0` is the point of the only solve, if that is known.
    pub(crate) fn new(
        a: &Matrix<'a>,
        (model, x0): (&Model, Option<&[f64]>),
        options: &Options,
        budget: usize,
    ) -> Result<Self, Error> {
        let (threads, mut quick, mut first) = (options.thread_count(), None, None);
        let mut lengths = ThreadPool::with_threads(threads, |pool| {
            if !(a.is_dense() && a.stored() >= LARGE && model.even_spread().is_some()) {
                return a.row_lengths(pool);
            }
            let point = x0
                .and_then(|x0| model.start(x0).ok())
                .map_or(vec![0.0; a.ncols()], Cow::into_owned);
            let (rows, product) = Rows::with_product(a, &point, pool)?;
            first = Some((point, product));
            Ok(quick.insert(rows).lengths().to_vec())
        })?;
        lengths.iter_mut().filter(|length| **length == 0.0).for_each(|length| *length = 1.0);
        Ok(Self { a: a.clone(), lengths, budget, threads, quick, first })
    }

    /// b − A x, perhaps only in ordinary precision where the model has an even spread.
    pub(crate) fn residual(&self, b: &[f64], x: &[f64]) -> Vec<f64> {
        let Some(rows) = &self.quick else { return self.precise_residual(b, x) };
        let mut product = vec![0.0; b.len()];
        match &self.first {
            Some((point, known)) if point == x => product.copy_from_slice(known),
            _ => ThreadPool::with_threads(self.threads, |pool| rows.apply(pool, x, &mut product)),
        }
        (0..b.len()).map(|i| b[i] - self.lengths[i] * product[i]).collect()
    }

    /// b − A x in twice the precision.
    pub(crate) fn precise_residual(&self, b: &[f64], x: &[f64]) -> Vec<f64> {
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
