//! H = Aᵀ W A + Σ⁻¹ and its factor, as a dense matrix or as a band.

use super::Design;
use crate::Matrix;
use crate::dense::rows::multiply_first;
use crate::problem::Model;
use faer::{Accum, Mat};
use pcrm_factors::{Band, BandCholesky, ScaledCholesky};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;
use std::sync::Arc;

/// A wider band is left to the sparse factor, which can take its columns in dense blocks.
const WIDEST: usize = 40;

/// Whether each row's entries lie among a few neighbouring columns.
pub(crate) fn is_band(matrix: &Matrix<'_>) -> bool {
    matrix.nrows() == 0
        || matrix.as_sparse().is_some_and(|rows| (0..rows.nrows()).all(|i| rows.width(i) <= WIDEST))
}

/// The rows, if H is kept as a band. Constraints need all of its inverse.
pub(crate) fn band_of<'m>(model: &'m Model<'_>) -> Option<&'m Csr> {
    let is_unconstrained =
        !model.is_bounded && model.b_sigma.as_ref().is_none_or(|all| !all.contains(&0.0));
    model
        .entries()
        .as_sparse()
        .filter(|_| is_unconstrained && model.ncols() > 2 * WIDEST && is_band(model.entries()))
}

pub(super) enum Hessian {
    Dense(Arc<Mat<f64>>, Option<ScaledCholesky>),
    Band(Band, Option<BandCholesky>),
}

impl Hessian {
    /// Without its factor yet.
    pub(super) fn new(model: &Model<'_>, design: &Design<'_>, pool: &ThreadPool<'_>) -> Self {
        match band_of(model) {
            Some(rows) => Self::Band(
                Band::of_rows(rows, |i| design.weights[i].powi(2), &design.precisions),
                None,
            ),
            None => Self::Dense(design.normal_matrix(pool).into(), None),
        }
    }

    pub(super) fn diagonal(&self) -> Vec<f64> {
        match self {
            Self::Dense(matrix, _) => (0..matrix.ncols()).map(|j| matrix[(j, j)]).collect(),
            Self::Band(band, _) => band.diagonal(),
        }
    }

    /// Returns the least eigenvalue with the columns of these `lengths` scaled to 1, unless a pivot fails.
    pub(super) fn factor(&mut self, lengths: &[f64], threads: usize) -> Option<f64> {
        match self {
            Self::Dense(matrix, factor) => {
                *factor = ScaledCholesky::on_threads(Mat::as_ref(matrix), threads)
                    .filter(|factor| factor.rank() == lengths.len());
                factor.as_ref().map(ScaledCholesky::least_eigenvalue)
            }
            Self::Band(band, factor) => {
                *factor = band.cholesky();
                factor.as_ref().map(|factor| factor.least_eigenvalue(lengths))
            }
        }
    }

    pub(super) fn dense(&self) -> Option<(&Arc<Mat<f64>>, Option<&ScaledCholesky>)> {
        match self {
            Self::Dense(matrix, factor) => Some((matrix, factor.as_ref())),
            Self::Band(..) => None,
        }
    }

    /// The products with the first `count` of the `columns`.
    pub(super) fn times(&self, columns: &Mat<f64>, count: usize) -> Mat<f64> {
        match self {
            Self::Dense(matrix, _) => {
                let mut products = Mat::zeros(columns.nrows(), columns.ncols());
                multiply_first(Mat::as_ref(matrix), columns, count, Accum::Replace, &mut products);
                products
            }
            Self::Band(band, _) => band.times(columns),
        }
    }

    /// The same with the inverse, which must have been found.
    pub(super) fn solved(&self, mut columns: Mat<f64>, count: usize) -> Mat<f64> {
        match self {
            Self::Dense(_, Some(factor)) => factor.solve_columns(&mut columns, count),
            Self::Band(_, Some(factor)) => factor.solve_columns(&mut columns),
            _ => unreachable!("only a fit within bounds may lack a factor"),
        }
        columns
    }
}
