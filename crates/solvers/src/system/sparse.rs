//! Sums of sparse rows, in which what cancels becomes exactly zero.
//!
//! The plain solver scales every row to unit length, so it would take a row of rounding errors for
//! an equation.

use crate::{Error, Matrix, MatrixError};
use faer::{Mat, MatRef};
use pcrm_factors::sparse::{Fill, Ldlt, PivotRule, Symbolic, Symmetric};
use pcrm_kernels::internal::Csr;
use std::borrow::Cow;

/// A sum below this share of its terms is rounding, with room for many steps' errors.
const ZERO_SUM_SHARE: f64 = 1e-11;
/// The bytes of one stored entry, with room for the copies that a solve makes.
const ENTRY_BYTES: usize = 16;

pub(crate) fn is_cancelled(sum: f64, magnitude: f64) -> bool {
    sum.abs() <= ZERO_SUM_SHARE * magnitude && sum.is_finite()
}

/// One row under construction.
pub(crate) struct RowSum {
    /// Each column's sum, and the size of its largest term.
    sums: Vec<(f64, f64)>,
    touched: Vec<usize>,
}

impl RowSum {
    pub(crate) fn new(columns: usize) -> Self {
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

    pub(crate) fn add(&mut self, factor: f64, row: impl Iterator<Item = (usize, f64)>) {
        row.for_each(|(column, value)| {
            self.add_term(column, factor * value, (factor * value).abs())
        });
    }

    /// Appends the row to `matrix`, and starts anew.
    pub(crate) fn finish(&mut self, matrix: &mut Csr) {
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

pub(crate) fn check_size(entries: usize, budget: usize) -> Result<(), Error> {
    if entries <= budget / ENTRY_BYTES { Ok(()) } else { Err(over_budget(budget)) }
}

/// The factor of `matrix` in the order of `fill`, without the lines whose pivots are within `floor` of zero.
pub(crate) fn factor(
    matrix: &Symmetric,
    fill: &Fill,
    floor: f64,
    budget: usize,
) -> Result<Ldlt, Error> {
    let symbolic = fill.fits(budget).then(|| Symbolic::new(matrix, fill, Symbolic::FOR_INVERSE));
    let symbolic = symbolic.flatten().ok_or_else(|| over_budget(budget))?;
    symbolic.factor(&matrix.values, PivotRule::dropping(floor), 1, None).ok_or(Error::OutOfRange)
}

pub(crate) fn over_budget(budget: usize) -> Error {
    Error::TooLarge(format!(
        "the covariance, the unmeasured values or the statistics tie so many unknowns together \
         that they need more than the memory budget of {} MB",
        budget >> 20
    ))
}

pub(crate) fn product(left: &Csr, right: &Csr, budget: usize) -> Result<Csr, Error> {
    product_with(left, right, budget, |_, _, value| value.abs())
}

/// `magnitude(row, column, value)` is the size that sets the rounding error of an entry of `right`.
pub(crate) fn product_with(
    left: &Csr,
    right: &Csr,
    budget: usize,
    magnitude: impl Fn(usize, usize, f64) -> f64,
) -> Result<Csr, Error> {
    let (mut result, mut sum) =
        (Csr::empty(right.ncols, left.values.len()), RowSum::new(right.ncols));
    for i in 0..left.nrows() {
        for (k, factor) in left.row(i) {
            for (j, value) in right.row(k) {
                sum.add_term(j, factor * value, factor.abs() * magnitude(k, j, value));
            }
        }
        sum.finish(&mut result);
        check_size(result.values.len(), budget)?;
    }
    Ok(result)
}

/// A matrix from its rows' entries, which must be in order. Zeros are left out.
pub(crate) fn from_rows<R: IntoIterator<Item = (usize, f64)>>(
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

pub(crate) fn from_dense(dense: MatRef<'_, f64>) -> Csr {
    from_rows(dense.ncols(), dense.row_iter().map(|row| row.iter().copied().enumerate()))
}

pub(crate) fn to_dense(matrix: &Csr) -> Mat<f64> {
    let mut dense = Mat::zeros(matrix.nrows(), matrix.ncols);
    matrix.triplets().for_each(|(i, j, value)| dense[(i, j)] = value);
    dense
}

/// The entries of a matrix that has no column scales.
pub(crate) fn entries_of<'m>(matrix: &'m Matrix<'_>) -> Result<Cow<'m, Csr>, Error> {
    if let Some(entries) = matrix.as_sparse() {
        return Ok(Cow::Borrowed(entries));
    }
    let dense = matrix.as_dense().map(from_dense).map(Cow::Owned);
    dense.ok_or_else(|| {
        matrix.fault().unwrap_or(MatrixError::Malformed("it has column scales")).into()
    })
}

pub(crate) fn to_matrix(entries: &Csr) -> Result<Matrix<'static>, Error> {
    if !entries.values.iter().all(|value| value.is_finite()) {
        return Err(Error::OutOfRange);
    }
    let Csr { ncols, starts, columns, values } = entries;
    let starts: Vec<u32> = starts
        .iter()
        .map(|&start| start.try_into())
        .collect::<Result<_, _>>()
        .map_err(|_| Error::OutOfRange)?;
    Ok(Matrix::from_compressed_rows(entries.nrows(), *ncols, &starts, columns, values)?)
}

pub(crate) fn row_length(matrix: &Csr, row: usize) -> f64 {
    pcrm_geom::linalg::norm(&matrix.values[matrix.span(row)])
}

/// Divides each row by `divisor(row)`, unless that is zero.
pub(crate) fn divide_rows(matrix: &mut Csr, divisor: impl Fn(&Csr, usize) -> f64) {
    for row in 0..matrix.nrows() {
        let (divisor, span) = (divisor(matrix, row), matrix.span(row));
        if divisor > 0.0 {
            matrix.values[span].iter_mut().for_each(|value| *value /= divisor);
        }
    }
}

/// The largest magnitude in each column.
pub(crate) fn column_sizes(matrix: &Csr) -> Vec<f64> {
    let mut sizes = vec![0.0_f64; matrix.ncols];
    matrix.triplets().for_each(|(_, j, value)| sizes[j] = sizes[j].max(value.abs()));
    sizes
}

pub(crate) fn row_times(matrix: &Csr, row: usize, vector: &[f64]) -> f64 {
    matrix.row(row).map(|(j, value)| value * vector[j]).sum()
}

pub(crate) fn times(matrix: &Csr, vector: &[f64]) -> Vec<f64> {
    (0..matrix.nrows()).map(|row| row_times(matrix, row, vector)).collect()
}

pub(crate) fn transpose_times(matrix: &Csr, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.ncols];
    matrix.triplets().for_each(|(i, j, value)| result[j] += value * vector[i]);
    result
}

/// The rows of these matrices, one below the other, checked and with room for `columns`.
pub(crate) fn stacked<'m>(
    columns: usize,
    parts: impl IntoIterator<Item = &'m Matrix<'m>>,
) -> Result<Csr, Error> {
    let mut rows = Csr::empty(columns, 0);
    parts.into_iter().try_for_each(|part| part.append_to(&mut rows))?;
    Ok(rows)
}

/// Adds a row with a single entry.
pub(crate) fn push_single(rows: &mut Csr, column: usize, value: f64) {
    rows.push(column, value);
    rows.end_row();
}

/// The largest power of two that is not above `value`, or 1 if that is 0 or infinite.
pub(crate) fn power_of_two(value: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if value > 0.0 && value.is_finite() {
        f64::from_bits(value.max(f64::MIN_POSITIVE).to_bits() & EXPONENT)
    } else {
        1.0
    }
}

/// A sum that keeps what rounding takes from it (Neumaier).
#[derive(Clone, Copy, Default)]
pub(crate) struct Compensated {
    sum: f64,
    lost: f64,
}

impl Compensated {
    pub(crate) fn add(&mut self, term: f64) {
        let (sum, lost) = two_sum(self.sum, term);
        self.sum = sum;
        self.lost += lost;
    }

    pub(crate) fn value(self) -> f64 {
        self.sum + self.lost
    }
}

/// The rounded sum, and what rounding lost.
#[inline(always)]
pub(crate) fn two_sum(left: f64, right: f64) -> (f64, f64) {
    let sum = left + right;
    let part = sum - left;
    (sum, (left - (sum - part)) + (right - part))
}
