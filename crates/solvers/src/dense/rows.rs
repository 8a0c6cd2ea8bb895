//! The rows of a middling matrix, and their products with a block of cases.

use crate::Matrix;
use crate::system::sparse;
use faer::{Accum, Mat, MatRef};
use pcrm_factors::Triangle;
use pcrm_geom::linalg::multiply;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;

const LANES: usize = 8;
/// A product with more entries than this takes one kernel, and so rounds alike, whatever its width.
const ONE_KERNEL: usize = 4_096;

/// A matrix that multiplies a block in the faster of its two forms.
pub(super) struct Rows<'a> {
    pub(super) matrix: Matrix<'a>,
    /// A dense copy of a sparse matrix that has few zeros.
    filled: Option<Mat<f64>>,
}

impl<'a> Rows<'a> {
    /// `None` if the matrix has column scales, or could not be converted.
    pub(super) fn new(matrix: Matrix<'a>) -> Option<Self> {
        /// Dense products are the faster from one entry in so many.
        const FILLED: usize = 8;
        let has_few_zeros =
            |entries: &&Csr| FILLED * entries.values.len() > entries.nrows() * entries.ncols;
        let filled = matrix.as_sparse().filter(has_few_zeros).map(sparse::to_dense);
        (matrix.as_sparse().is_some() || matrix.as_dense().is_some())
            .then_some(Self { matrix, filled })
    }

    pub(super) fn len(&self) -> usize {
        self.matrix.nrows()
    }

    pub(super) fn dense(&self) -> Option<MatRef<'_, f64>> {
        self.matrix.as_dense().or(self.filled.as_ref().map(Mat::as_ref))
    }

    /// Writes the products with the first `count` of the `columns`, or with all.
    pub(super) fn apply(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        if columns.ncols() == 1 {
            let (vector, out) = (columns.col_as_slice(0), out.col_as_slice_mut(0));
            return self.matrix.multiply(&ThreadPool::alone(), false, vector, out);
        }
        if let Some(dense) = self.dense() {
            return multiply_first(dense, columns, count, Accum::Replace, out);
        }
        for (first, entries) in
            (0..count).step_by(LANES).zip(self.matrix.as_sparse().into_iter().cycle())
        {
            apply_across(entries, columns, first..count.min(first + LANES), out);
        }
    }

    pub(super) fn apply_transpose(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        match self.dense().filter(|_| columns.ncols() > 1) {
            Some(dense) => multiply_first(dense.transpose(), columns, count, Accum::Replace, out),
            None => (0..count).for_each(|k| {
                let (vector, out) = (columns.col_as_slice(k), out.col_as_slice_mut(k));
                self.matrix.multiply(&ThreadPool::alone(), true, vector, out);
            }),
        }
    }

    /// The lower triangle of the rows' products, with the columns multiplied by `scales`.
    pub(super) fn gram(&self, pool: &ThreadPool<'_>, scales: &[f64]) -> Mat<f64> {
        let mut gram = Triangle::default().zeroed(self.len());
        match (self.dense(), self.matrix.as_sparse()) {
            _ if self.len() == 0 => {}
            (Some(dense), _) => {
                gram.add_dense(
                    pool,
                    dense.transpose(),
                    (scales, &vec![1.0; self.len()]),
                    &mut || false,
                );
            }
            (None, Some(rows)) => {
                gram.add_sparse(pool, rows, &rows.transposed(), |j| scales[j].powi(2))
            }
            (None, None) => {}
        }
        gram.to_matrix()
    }

    /// The same for the columns, with the rows multiplied by `scales`.
    pub(super) fn gram_of_columns(&self, pool: &ThreadPool<'_>, scales: &[f64]) -> Mat<f64> {
        let order = self.matrix.ncols();
        let mut gram = Triangle::default().zeroed(order);
        match (self.dense(), self.matrix.as_sparse()) {
            (Some(dense), _) => {
                gram.add_dense(pool, dense, (scales, &vec![1.0; order]), &mut || false);
            }
            (None, Some(rows)) => gram.add_outer_products(rows, |i| scales[i].powi(2)),
            (None, None) => {}
        }
        gram.to_matrix()
    }
}

/// Sparse rows times a few columns at once, which are first laid side by side in the lanes of a vector.
fn apply_across(
    entries: &Csr,
    columns: &Mat<f64>,
    chosen: std::ops::Range<usize>,
    out: &mut Mat<f64>,
) {
    let sources: [&[f64]; LANES] =
        std::array::from_fn(|k| columns.col_as_slice((chosen.start + k).min(chosen.end - 1)));
    let lanes: Vec<[f64; LANES]> =
        (0..columns.nrows()).map(|j| sources.map(|source| source[j])).collect();
    pcrm_geom::linalg::vectorized(
        #[inline(always)]
        || {
            for i in 0..entries.nrows() {
                let sums = entries.row(i).fold([0.0; LANES], |sums, (j, value)| {
                    std::array::from_fn(|k| sums[k] + value * lanes[j][k])
                });
                chosen.clone().zip(sums).for_each(|(k, sum)| out[(i, k)] = sum);
            }
        },
    );
}

/// Multiplies at least the first `count` columns, and leaves out the padding where that changes no bit.
pub(super) fn multiply_first(
    matrix: MatRef<'_, f64>,
    columns: &Mat<f64>,
    count: usize,
    accumulate: Accum,
    out: &mut Mat<f64>,
) {
    let needed = if matrix.nrows() * matrix.ncols() > ONE_KERNEL { count } else { columns.ncols() };
    let width = needed.next_multiple_of(LANES).min(columns.ncols());
    multiply(out.subcols_mut(0, width), accumulate, matrix, columns.subcols(0, width), 1.0);
}
