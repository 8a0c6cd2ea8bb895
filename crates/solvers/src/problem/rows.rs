//! The caller's own rows, which have the last word on a problem that was solved through another.

use super::{Case, Model};
use crate::driver::{Context, Measurement};
use crate::equations::operator::Surveyed;
use crate::interface::Form;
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
pub(crate) struct GivenRows<'a> {
    a: Form<'a>,
    /// What scales each row to unit length, or 1 for a row of zeros.
    pub(crate) lengths: Vec<f64>,
    /// For residuals in ordinary precision, if those will do and are worth having.
    quick: Option<Rows<'a>>,
}

impl<'a> GivenRows<'a> {
    pub(crate) fn new(model: &Model<'a>, pool: &ThreadPool<'_>) -> Result<Self, Error> {
        let (mut quick, is_even) =
            (None, model.root.is_none() && !model.has_unmeasured() && model.spread() <= EVEN);
        let mut lengths = match &model.a {
            Form::Products(operator) => Surveyed::new(operator.clone())?.row_lengths().to_vec(),
            Form::Entries(a) if a.is_dense() && a.stored() >= LARGE && is_even => {
                quick.insert(Rows::new(a, pool)?).lengths().to_vec()
            }
            Form::Entries(a) => a.row_lengths(pool)?,
        };
        lengths.iter_mut().filter(|length| **length == 0.0).for_each(|length| *length = 1.0);
        Ok(Self { a: model.a.clone(), lengths, quick })
    }

    /// b − A x, perhaps only in ordinary precision where the weights are even.
    pub(crate) fn residual(&self, pool: &ThreadPool<'_>, b: &[f64], x: &[f64]) -> Vec<f64> {
        let Some(rows) = self.quick.as_ref().filter(|_| norm(x) > 0.0) else {
            return self.a.residual(pool, b, x);
        };
        let mut product = vec![0.0; b.len()];
        rows.apply(pool, x, &mut product);
        (0..b.len()).map(|i| b[i] - self.lengths[i] * product[i]).collect()
    }

    /// ‖D `values`‖, over all processes.
    pub(crate) fn scaled_norm(&self, values: &[f64], exchange: &dyn Exchange) -> f64 {
        let scaled: Vec<f64> =
            values.iter().zip(&self.lengths).map(|(value, length)| value / length).collect();
        split_norm(exchange, &scaled)
    }

    /// The tolerance for solving away the `residual` of `x`, or `None` if it is all rounding.
    ///
    /// Dependent equations contradict each other by the rounding of the data. Beside a small
    /// residual that is large, and must not pass for a misfit.
    pub(crate) fn tolerance_for(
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

impl Form<'_> {
    /// b − A x, summed in twice the precision where the entries are known.
    pub(crate) fn residual(&self, pool: &ThreadPool<'_>, b: &[f64], x: &[f64]) -> Vec<f64> {
        match self {
            _ if x.iter().all(|&value| value == 0.0) => b.to_vec(),
            Self::Entries(a) => a.precise_residual(pool, b, x),
            Self::Products(a) => {
                let mut product = vec![0.0; b.len()];
                a.apply(x, &mut product);
                b.iter().zip(product).map(|(b, product)| b - product).collect()
            }
        }
    }

    /// A x, as exactly.
    pub(crate) fn times(&self, pool: &ThreadPool<'_>, x: &[f64]) -> Vec<f64> {
        self.residual(pool, &vec![0.0; self.shape().0], x)
            .into_iter()
            .map(|value| 0.0 - value)
            .collect()
    }
}

impl Model<'_> {
    /// G x.
    pub(crate) fn inequality_values(&self, pool: &ThreadPool<'_>, x: &[f64]) -> Vec<f64> {
        self.g.as_ref().map_or(Vec::new(), |g| Form::Entries(g.clone()).times(pool, x))
    }

    /// How far `x` is from the exact equations and the inequalities, as the report defines its residual.
    pub(crate) fn infeasibility(
        &self,
        case: &Case<'_>,
        x: &[f64],
        pool: &ThreadPool<'_>,
    ) -> Result<f64, Error> {
        let (lengths, misses) =
            (GivenRows::new(self, pool)?.lengths, self.a.residual(pool, case.b, x));
        let exact = (0..self.nrows()).filter(|&i| self.b_sigma_of(i) == 0.0);
        let (mut misses, mut sides): (Vec<f64>, Vec<f64>) =
            exact.map(|i| (misses[i] / lengths[i], case.b[i] / lengths[i])).unzip();
        if let Some(g) = &self.g {
            for (i, (value, length)) in
                self.inequality_values(pool, x).into_iter().zip(g.row_lengths(pool)?).enumerate()
            {
                let length = if length > 0.0 { length } else { 1.0 };
                misses.push((case.sides.clip(i, value) - value) / length);
                sides.push(case.sides.clip(i, 0.0) / length);
            }
        }
        let data_size = norm(&sides).max(norm(case.x0)).max(case.shift);
        Ok(Measurement { absolute: norm(&misses), size: norm(x), data_size }.residual())
    }
}
