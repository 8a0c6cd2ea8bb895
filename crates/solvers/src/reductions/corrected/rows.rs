//! The caller's own rows, whose residual the corrections remove.

use crate::driver::{Context, Measurement};
use crate::interface::Form;
use crate::problem::Model;
use crate::system::split_norm;
use crate::{Error, Exchange};
use pcrm_geom::linalg::norm;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{Rows, gather};

/// A residual up to this share of an equation's terms is the rounding of the data.
const DATA_ROUNDING: f64 = 8.0 * f64::EPSILON;
/// However little of a residual is more than rounding, it is solved to this tolerance.
const LOOSEST: f64 = 0.1;
/// From this many entries on, a dense pass in twice the precision is a large part of a solve.
const LARGE: usize = 100_000;
/// Standard deviations within this factor of each other magnify no rounding error by much.
const EVEN: f64 = 1e3;

/// This process's equations.
pub(super) struct GivenRows<'a> {
    a: Form<'a>,
    /// What scales each row to unit length, or 1 for a row of zeros.
    lengths: Vec<f64>,
    /// For residuals in ordinary precision, if those will do and are worth having.
    quick: Option<Rows<'a>>,
}

impl<'a> GivenRows<'a> {
    pub(super) fn new(model: &Model<'a>, pool: &ThreadPool<'_>) -> Result<Self, Error> {
        let (mut quick, is_even) =
            (None, model.root.is_none() && !model.has_unmeasured() && model.spread() <= EVEN);
        let mut lengths = match &model.a {
            Form::Entries(a) if a.is_dense() && a.stored() >= LARGE && is_even => {
                quick.insert(Rows::new(a, pool)?).lengths().to_vec()
            }
            _ => model.row_lengths(pool)?,
        };
        lengths.iter_mut().filter(|length| **length == 0.0).for_each(|length| *length = 1.0);
        Ok(Self { a: model.a.clone(), lengths, quick })
    }

    /// b − A x, perhaps only in ordinary precision where the weights are even.
    pub(super) fn residual(&self, pool: &ThreadPool<'_>, b: &[f64], x: &[f64]) -> Vec<f64> {
        let Some(rows) = self.quick.as_ref().filter(|_| norm(x) > 0.0) else {
            return self.a.residual(pool, b, x);
        };
        let mut product = vec![0.0; b.len()];
        rows.apply(pool, x, &mut product);
        (0..b.len()).map(|i| b[i] - self.lengths[i] * product[i]).collect()
    }

    /// ‖D `values`‖, over all processes.
    pub(super) fn scaled_norm(&self, values: &[f64], exchange: &dyn Exchange) -> f64 {
        let scaled: Vec<f64> =
            values.iter().zip(&self.lengths).map(|(value, length)| value / length).collect();
        split_norm(exchange, &scaled)
    }

    /// The tolerance for solving away the `residual` of `x`, or `None` if it is all rounding.
    ///
    /// Dependent equations contradict each other by the rounding of the data. Beside a small
    /// residual that is large, and must not pass for a misfit.
    pub(super) fn tolerance_for(
        &self,
        b: &[f64],
        x: &[f64],
        residual: &[f64],
        measurement: Measurement,
        context: Context<'_>,
    ) -> Option<f64> {
        let tolerance = context.options.tolerance;
        if DATA_ROUNDING <= tolerance * measurement.residual() {
            return Some(tolerance);
        }
        let share = match &self.a {
            Form::Products(_) => measurement.residual(),
            Form::Entries(a) => {
                let terms = a.term_sizes(x);
                let shares = (0..b.len()).map(|i| residual[i].abs() / (terms[i] + b[i].abs()));
                gather(context.exchange, &[shares.fold(0.0, f64::max)])
                    .into_iter()
                    .fold(0.0, f64::max)
            }
        };
        (share > f64::EPSILON).then(|| (DATA_ROUNDING / share).min(LOOSEST).max(tolerance))
    }
}
