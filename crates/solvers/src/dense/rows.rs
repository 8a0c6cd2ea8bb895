//! The rows of a middling matrix, and their products with a block of cases.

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
pub(super) struct Rows {
    pub(super) entries: Csr,
    dense: Option<Mat<f64>>,
    pub(super) lengths: Vec<f64>,
}

impl Rows {
    pub(super) fn new(entries: Csr) -> Self {
        let is_dense = 12 * entries.values.len() > entries.nrows() * entries.ncols;
        let length =
            |i| Some(sparse::row_length(&entries, i)).filter(|&length| length > 0.0).unwrap_or(1.0);
        // Held as its transpose, so that each row is contiguous.
        let dense = is_dense.then(|| {
            let mut dense = Mat::zeros(entries.ncols, entries.nrows());
            for (i, column) in dense.col_iter_mut().enumerate() {
                let column = column
                    .try_as_col_major_mut()
                    .expect("a matrix's own columns are contiguous")
                    .as_slice_mut();
                match entries.full_row(i) {
                    Some(row) => column.copy_from_slice(row),
                    None => entries.row(i).for_each(|(j, value)| column[j] = value),
                }
            }
            dense
        });
        Self { lengths: (0..entries.nrows()).map(length).collect(), dense, entries }
    }

    pub(super) fn len(&self) -> usize {
        self.lengths.len()
    }

    /// Writes the products with the first `count` of the `columns`, or with all.
    pub(super) fn apply(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        match self.dense.as_ref().filter(|_| columns.ncols() > 1) {
            Some(dense) => multiply_first(dense.transpose(), columns, count, out),
            None if columns.ncols() == 1 => {
                self.entries.apply(columns.col_as_slice(0), out.col_as_slice_mut(0))
            }
            None => (0..count)
                .step_by(LANES)
                .for_each(|first| self.apply_across(columns, first..count.min(first + LANES), out)),
        }
    }

    /// Sparse rows times a few columns at once, which are first laid side by side in the lanes of a vector.
    fn apply_across(&self, columns: &Mat<f64>, chosen: std::ops::Range<usize>, out: &mut Mat<f64>) {
        let sources: [&[f64]; LANES] =
            std::array::from_fn(|k| columns.col_as_slice((chosen.start + k).min(chosen.end - 1)));
        let lanes: Vec<[f64; LANES]> =
            (0..columns.nrows()).map(|j| sources.map(|source| source[j])).collect();
        pcrm_geom::linalg::vectorized(
            #[inline(always)]
            || {
                for i in 0..self.len() {
                    let sums = self.entries.row(i).fold([0.0; LANES], |sums, (j, value)| {
                        std::array::from_fn(|k| sums[k] + value * lanes[j][k])
                    });
                    chosen.clone().zip(sums).for_each(|(k, sum)| out[(i, k)] = sum);
                }
            },
        );
    }

    pub(super) fn apply_transpose(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        match self.dense.as_ref().filter(|_| columns.ncols() > 1) {
            Some(dense) => multiply_first(dense.as_ref(), columns, count, out),
            None => (0..count).for_each(|k| {
                self.entries.apply_transpose(columns.col_as_slice(k), out.col_as_slice_mut(k))
            }),
        }
    }

    /// The lower triangle of the rows' products, with these weights on the columns.
    pub(super) fn gram(&self, pool: &ThreadPool<'_>, variances: &[f64]) -> Mat<f64> {
        let (order, mut gram) = (self.len(), Triangle::default().zeroed(self.len()));
        if let Some(dense) = &self.dense {
            let roots: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
            gram.add_dense(pool, dense.as_ref(), (&roots, &vec![1.0; order]), &mut || false);
        } else if order > 0 {
            gram.add_sparse(pool, &self.entries, &self.entries.transposed(), |j| variances[j]);
        }
        let mut matrix = Mat::zeros(order, order);
        for (j, column) in gram.columns_mut().enumerate() {
            matrix.col_as_slice_mut(j).copy_from_slice(column);
        }
        matrix
    }
}

/// Multiplies at least the first `count` columns, and leaves out the padding where that changes no bit.
pub(super) fn multiply_first(
    matrix: MatRef<'_, f64>,
    columns: &Mat<f64>,
    count: usize,
    out: &mut Mat<f64>,
) {
    let needed = if matrix.nrows() * matrix.ncols() > ONE_KERNEL { count } else { columns.ncols() };
    let width = needed.next_multiple_of(LANES).min(columns.ncols());
    multiply(out.subcols_mut(0, width), Accum::Replace, matrix, columns.subcols(0, width), 1.0);
}

/// Fills the upper triangle from the lower.
pub(super) fn symmetric(mut matrix: Mat<f64>) -> Mat<f64> {
    (0..matrix.ncols()).for_each(|j| (0..j).for_each(|i| matrix[(i, j)] = matrix[(j, i)]));
    matrix
}
