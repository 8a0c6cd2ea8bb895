//! Sums of sparse rows, in which what cancels becomes exactly zero.
//!
//! The plain solver scales every row to unit length, so it would take a row of rounding errors for
//! an equation.

use crate::{Error, Matrix, MatrixError};
use faer::{Mat, MatRef};
use pcrm_kernels::internal::Csr;
use std::borrow::Cow;

/// A sum below this share of its terms is rounding, with room for many steps' errors.
const CANCELLED: f64 = 1e-11;
/// The bytes of one stored entry, with room for the copies that a solve makes.
const ENTRY_BYTES: usize = 16;

pub(super) fn is_cancelled(sum: f64, magnitude: f64) -> bool {
    sum.abs() <= CANCELLED * magnitude && sum.is_finite()
}

/// One row under construction.
pub(super) struct RowSum {
    /// Each column's sum, and the size of its largest term.
    sums: Vec<(f64, f64)>,
    touched: Vec<usize>,
}

impl RowSum {
    pub(super) fn new(columns: usize) -> Self {
        Self { sums: vec![(0.0, 0.0); columns], touched: Vec::new() }
    }

    /// Adds a term whose rounding error is that of a number of this `magnitude`.
    fn add_term(&mut self, column: usize, term: f64, magnitude: f64) {
        let (sum, largest) = &mut self.sums[column];
        if *largest == 0.0 && magnitude > 0.0 {
            self.touched.push(column);
        }
        (*sum, *largest) = (*sum + term, largest.max(magnitude));
    }

    pub(super) fn add(&mut self, factor: f64, row: impl Iterator<Item = (usize, f64)>) {
        row.for_each(|(column, value)| {
            self.add_term(column, factor * value, (factor * value).abs())
        });
    }

    /// Appends the row to `matrix`, and starts anew.
    pub(super) fn finish(&mut self, matrix: &mut Csr) {
        self.touched.sort_unstable();
        for column in self.touched.drain(..) {
            let (sum, magnitude) = std::mem::take(&mut self.sums[column]);
            if !is_cancelled(sum, magnitude) {
                matrix.push(column, sum);
            }
        }
        matrix.end_row();
    }
}

pub(super) fn check_size(entries: usize, budget: usize) -> Result<(), Error> {
    if entries <= budget / ENTRY_BYTES {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the covariance, the unmeasured values or the statistics tie so many unknowns together \
         that they need more than the memory budget of {} MB",
        budget >> 20
    )))
}

pub(super) fn product(left: &Csr, right: &Csr, budget: usize) -> Result<Csr, Error> {
    product_with(left, right, budget, |_, value| value.abs())
}

/// `magnitude(k, value)` is the size that sets the rounding error of an entry in row k of `right`.
pub(super) fn product_with(
    left: &Csr,
    right: &Csr,
    budget: usize,
    magnitude: impl Fn(usize, f64) -> f64,
) -> Result<Csr, Error> {
    let (mut result, mut sum) =
        (Csr::empty(right.ncols, left.values.len()), RowSum::new(right.ncols));
    for i in 0..left.nrows() {
        for (k, factor) in left.row(i) {
            for (j, value) in right.row(k) {
                sum.add_term(j, factor * value, factor.abs() * magnitude(k, value));
            }
        }
        sum.finish(&mut result);
        check_size(result.values.len(), budget)?;
    }
    Ok(result)
}

/// A matrix from its rows' entries, which must be in order. Zeros are left out.
pub(super) fn from_rows<R: IntoIterator<Item = (usize, f64)>>(
    columns: usize,
    rows: impl IntoIterator<Item = R>,
) -> Csr {
    let mut matrix = Csr::empty(columns, 0);
    for row in rows {
        row.into_iter().filter(|entry| entry.1 != 0.0).for_each(|(j, value)| matrix.push(j, value));
        matrix.end_row();
    }
    matrix
}

pub(super) fn from_dense(dense: MatRef<'_, f64>) -> Csr {
    from_rows(dense.ncols(), dense.row_iter().map(|row| row.iter().copied().enumerate()))
}

pub(super) fn to_dense(matrix: &Csr) -> Mat<f64> {
    let mut dense = Mat::zeros(matrix.nrows(), matrix.ncols);
    matrix.triplets().for_each(|(i, j, value)| dense[(i, j)] = value);
    dense
}

/// The entries of a matrix that has no column scales.
pub(super) fn entries_of<'m>(matrix: &'m Matrix<'_>) -> Result<Cow<'m, Csr>, Error> {
    if let Some(entries) = matrix.as_sparse() {
        return Ok(Cow::Borrowed(entries));
    }
    let dense = matrix.as_dense().map(from_dense).map(Cow::Owned);
    dense.ok_or_else(|| {
        matrix.fault().unwrap_or(MatrixError::Malformed("it has column scales")).into()
    })
}

pub(super) fn to_matrix(entries: &Csr) -> Result<Matrix<'static>, Error> {
    if !entries.values.iter().all(|value| value.is_finite()) {
        return Err(Error::OutOfRange);
    }
    Ok(Matrix::from_triplets(entries.nrows(), entries.ncols, entries.triplets())?)
}

pub(super) fn row_length(matrix: &Csr, row: usize) -> f64 {
    pcrm_geom::linalg::norm(&matrix.values[matrix.span(row)])
}

/// Divides each row by `divisor(row)`, unless that is zero.
pub(super) fn divide_rows(matrix: &mut Csr, divisor: impl Fn(&Csr, usize) -> f64) {
    for row in 0..matrix.nrows() {
        let (divisor, span) = (divisor(matrix, row), matrix.span(row));
        if divisor > 0.0 {
            matrix.values[span].iter_mut().for_each(|value| *value /= divisor);
        }
    }
}

/// The largest magnitude in each column.
pub(super) fn column_sizes(matrix: &Csr) -> Vec<f64> {
    let mut sizes = vec![0.0_f64; matrix.ncols];
    matrix.triplets().for_each(|(_, j, value)| sizes[j] = sizes[j].max(value.abs()));
    sizes
}

pub(super) fn row_times(matrix: &Csr, row: usize, vector: &[f64]) -> f64 {
    matrix.row(row).map(|(j, value)| value * vector[j]).sum()
}

pub(super) fn times(matrix: &Csr, vector: &[f64]) -> Vec<f64> {
    (0..matrix.nrows()).map(|row| row_times(matrix, row, vector)).collect()
}

pub(super) fn transpose_times(matrix: &Csr, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.ncols];
    matrix.triplets().for_each(|(i, j, value)| result[j] += value * vector[i]);
    result
}
