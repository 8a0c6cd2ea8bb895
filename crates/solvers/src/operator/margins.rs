//! The row sums and the column sums of a table, which need no matrix.

use crate::system::{memory, sparse};
use crate::{Error, LinearOperator, Matrix};
use pcrm_geom::linalg::{add_scaled, sums};

/// The cells are the unknowns, row after row. The equations are the rows, and then the columns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Margins {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
}

impl Margins {
    /// Long sums are taken in runs of this many terms, since a plain sum of n terms can lose a factor of n.
    pub(crate) const RUN: usize = 256;

    /// The length of each equation's row.
    pub(crate) fn lengths(&self) -> Vec<f64> {
        let mut lengths = vec![(self.columns as f64).sqrt(); self.rows];
        lengths.resize(self.rows + self.columns, (self.rows as f64).sqrt());
        lengths
    }

    /// The same equations as a sparse matrix.
    pub(crate) fn matrix(&self) -> Result<Matrix<'static>, Error> {
        self.matrix_without(|_| false)
    }

    /// Likewise, with no entry in the equations that are free.
    pub(crate) fn matrix_without(
        &self,
        is_free: impl Fn(usize) -> bool,
    ) -> Result<Matrix<'static>, Error> {
        /// The numbers that a solver with a matrix holds for each cell.
        const PER_CELL: usize = 60;
        let Self { rows, columns } = *self;
        memory::ensure_room(PER_CELL * rows * columns)?;
        let ones = |first: usize, step: usize, count: usize| {
            (0..count).map(move |k| (first + k * step, 1.0))
        };
        let of_rows = (0..rows).map(|i| ones(i * columns, 1, columns));
        let of_columns = (0..columns).map(|j| ones(j, columns, rows));
        let kept = of_rows
            .chain(of_columns)
            .enumerate()
            .map(|(i, row)| row.take(if is_free(i) { 0 } else { usize::MAX }));
        sparse::to_matrix(&sparse::from_rows(rows * columns, kept))
    }
}

impl LinearOperator for Margins {
    fn shape(&self) -> (usize, usize) {
        (self.rows + self.columns, self.rows * self.columns)
    }

    fn apply(&self, cells: &[f64], out: &mut [f64]) {
        let (of_rows, of_columns) = out.split_at_mut(self.rows);
        let width = self.columns.max(1);
        let mut partial = vec![0.0; self.columns];
        for (run, of_rows) in cells.chunks(Self::RUN * width).zip(of_rows.chunks_mut(Self::RUN)) {
            partial.fill(0.0);
            for (row, sum) in run.chunks(width).zip(of_rows) {
                *sum = row.chunks(8 * Self::RUN).map(|part| sums(part)[0]).sum();
                add_scaled(&mut partial, 1.0, row);
            }
            add_scaled(of_columns, 1.0, &partial);
        }
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        let (of_rows, of_columns) = y.split_at(self.rows);
        for (row, own) in out.chunks_mut(self.columns.max(1)).zip(of_rows) {
            row.iter_mut().zip(of_columns).for_each(|(cell, other)| *cell = own + other);
        }
    }
}
