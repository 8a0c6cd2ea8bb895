//! A covariance of few factors, which is never formed, and its estimate from past errors.

use super::{Root, checks};
use crate::Error;
use crate::system::sparse;
use faer::{Accum, Mat, MatRef};
use pcrm_geom::linalg::{careful_norm, multiply};
use pcrm_kernels::internal::Csr;
use std::sync::Arc;

/// The covariance diag(σ²) + F Fᵀ, where F has a row for each value and a column for each factor.
#[derive(Clone, Debug)]
pub struct FactorCovariance {
    sigma: Arc<[f64]>,
    factors: Arc<Mat<f64>>,
}

impl FactorCovariance {
    /// `sigma` has a value for each row of `factors`, or one for all. An infinite one marks an
    /// unmeasured value.
    pub fn new(sigma: &[f64], factors: MatRef<'_, f64>) -> Result<Self, Error> {
        check_finite(factors, "has a factor that is NaN or infinite")?;
        let sigma = checks::deviations("sigma", sigma, factors.nrows())?.into();
        Ok(Self { sigma, factors: factors.to_owned().into() })
    }

    /// The standard deviation of what each value does not share with others.
    pub fn sigma(&self) -> &[f64] {
        &self.sigma
    }

    /// F.
    pub fn factors(&self) -> MatRef<'_, f64> {
        Mat::as_ref(&self.factors)
    }

    /// Like [`super::covariance::factor`].
    pub(super) fn root(
        &self,
        size: usize,
        unmeasured: &[usize],
    ) -> Result<(Vec<f64>, Root), Error> {
        if self.sigma.len() != size {
            return Err(Error::Size {
                what: "each column of the covariance",
                expected: size,
                found: self.sigma.len(),
            });
        }
        let (mut own, mut transpose) = (self.sigma.to_vec(), Csr::empty(size, size));
        unmeasured.iter().for_each(|&j| own[j] = f64::INFINITY);
        (0..size)
            .filter(|&j| own[j] > 0.0)
            .for_each(|j| sparse::push_single(&mut transpose, j, own[j]));
        for factor in self.factors.col_iter() {
            let first = transpose.values.len();
            (0..size)
                .filter(|&j| factor[j] != 0.0 && own[j].is_finite())
                .for_each(|j| transpose.push(j, factor[j]));
            if transpose.values.len() > first {
                transpose.end_row();
            }
        }
        let whole = |j: usize| {
            own[j].hypot(careful_norm((0..self.factors.ncols()).map(|k| self.factors[(j, k)])))
        };
        let sigma: Vec<f64> = (0..size).map(whole).collect();
        let is_singular = (0..size).any(|j| own[j] == 0.0 && sigma[j] > 0.0);
        Ok((sigma, Root::of_transpose(transpose, is_singular)))
    }
}

fn check_finite(matrix: MatRef<'_, f64>, fault: &'static str) -> Result<(), Error> {
    let mut places = (0..matrix.ncols()).flat_map(|j| (0..matrix.nrows()).map(move |i| (i, j)));
    places
        .find(|&at| !matrix[at].is_finite())
        .map_or(Ok(()), |(row, column)| Err(Error::Covariance { row, column, fault }))
}

/// MinT's shrinkage estimate λ D + (1 − λ) W of a covariance, and its λ.
///
/// `residuals` has a row for each time and a column for each series. W is their mean product, not
/// centred, and D is its diagonal. A series without errors is fixed.
pub fn shrunk_covariance(residuals: MatRef<'_, f64>) -> Result<(FactorCovariance, f64), Error> {
    let (times, series) = residuals.shape();
    if times < 2 {
        return Err(Error::Option(format!(
            "a covariance needs at least 2 rows of past errors, not {times}"
        )));
    }
    check_finite(residuals, "cannot be estimated, as a residual is NaN or infinite")?;
    let count = times as f64;
    let spread: Vec<f64> = residuals
        .col_iter()
        .map(|column| careful_norm((0..times).map(|t| column[t])) / count.sqrt())
        .collect();
    let standard = Mat::from_fn(times, series, |t, j| {
        if spread[j] > 0.0 { residuals[(t, j)] / spread[j] } else { 0.0 }
    });

    // Both sums over pairs of series follow from the products of pairs of times.
    let squares = if times <= series { standard.as_ref() } else { standard.transpose() };
    let mut products = Mat::zeros(squares.nrows(), squares.nrows());
    multiply(products.as_mut(), Accum::Replace, squares, squares.transpose(), 1.0);
    let varying = spread.iter().filter(|&&spread| spread > 0.0).count() as f64;
    let correlations = products.squared_norm_l2() / (count * count) - varying;
    let of_time = |row: faer::RowRef<'_, f64>| {
        row.squared_norm_l2().powi(2) - row.iter().map(|value| value.powi(4)).sum::<f64>()
    };
    let fourth_moments: f64 = standard.row_iter().map(of_time).sum();
    let variances = (fourth_moments - count * correlations) / (count * (count - 1.0));
    let shrinkage =
        if correlations > 0.0 { (variances / correlations).clamp(0.0, 1.0) } else { 1.0 };

    let sigma = spread.iter().map(|spread| shrinkage.sqrt() * spread).collect();
    let share = ((1.0 - shrinkage) / count).sqrt();
    let factors = Mat::from_fn(series, times, |j, t| share * residuals[(t, j)]).into();
    Ok((FactorCovariance { sigma, factors }, shrinkage))
}
