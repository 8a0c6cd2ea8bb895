//! Passes over a matrix as it was given, which need no scaled copy.

use crate::csr::Csr;
use crate::matrix::Storage;
use crate::precise::{Extended, dense_product, sparse_product};
use crate::rows::{Rows, check_row};
use crate::{Matrix, MatrixError, ThreadPool};
use pcrm_geom::linalg::norm;

#[doc(hidden)]
impl Matrix<'_> {
    /// The entries, if they are stored sparsely.
    pub fn as_sparse(&self) -> Option<&Csr> {
        match &self.storage {
            Ok(Storage::Sparse(csr)) => Some(csr),
            _ => None,
        }
    }

    /// Why the matrix could not be converted, if it could not.
    pub fn fault(&self) -> Option<MatrixError> {
        self.storage.as_ref().err().cloned()
    }

    /// Checks the entries, and returns the length of each row.
    pub fn row_lengths(&self, pool: &ThreadPool<'_>) -> Result<Vec<f64>, MatrixError> {
        let of_sparse = |csr: &Csr| {
            (0..csr.nrows()).map(|i| norm(&csr.values[csr.span(i)])).collect::<Vec<_>>()
        };
        match self.as_sparse().map(of_sparse) {
            Some(lengths) if lengths.iter().all(|length| length.is_finite()) => Ok(lengths),
            _ => Ok(Rows::new(self, pool)?.lengths().to_vec()),
        }
    }

    /// Checks the entries, and copies them below `rows`. A dense row with few zeros keeps them.
    pub fn append_to(&self, rows: &mut Csr) -> Result<(), MatrixError> {
        let (first, columns) = (rows.nrows(), self.ncols());
        match self.storage.as_ref().map_err(Clone::clone)? {
            Storage::Sparse(csr) => {
                let offset = rows.values.len();
                rows.starts.extend(csr.starts[1..].iter().map(|start| offset + start));
                rows.columns.extend(&csr.columns);
                rows.values.extend(&csr.values);
            }
            Storage::Dense(dense) => {
                let mut line = vec![0.0; columns];
                for i in 0..self.nrows() {
                    match dense
                        .view()
                        .try_as_row_major()
                        .filter(|_| dense.column_scales().is_none())
                    {
                        Some(stored) => line.copy_from_slice(stored.row(i).as_slice()),
                        None => line
                            .iter_mut()
                            .enumerate()
                            .for_each(|(j, entry)| *entry = dense.entry(i, j)),
                    }
                    if 2 * line.iter().filter(|&&entry| entry != 0.0).count() > columns {
                        let room = (self.nrows() - i) * columns;
                        rows.columns.reserve(room);
                        rows.values.reserve(room);
                        rows.columns.extend(0..columns as u32);
                        rows.values.extend(&line);
                    } else {
                        let entries = line.iter().enumerate().filter(|entry| *entry.1 != 0.0);
                        entries.for_each(|(j, &entry)| rows.push(j, entry));
                    }
                    rows.end_row();
                }
            }
        }
        (first..rows.nrows())
            .try_for_each(|i| check_row(i - first, norm(&rows.values[rows.span(i)]), rows.row(i)))
    }

    /// `b` − A `x`, summed in twice the precision.
    pub fn precise_residual(&self, pool: &ThreadPool<'_>, b: &[f64], x: &[f64]) -> Vec<f64> {
        let mut x = Extended::new(x);
        let mut product = match &self.storage {
            Ok(Storage::Dense(dense)) => {
                dense.column_scales().inspect(|scales| x.scale(scales));
                dense_product(pool, dense.view(), &x)
            }
            Ok(Storage::Sparse(csr)) => sparse_product(csr, false, &x),
            Err(_) => Extended::zeros(b.len()),
        };
        product.add(-1.0, b);
        product.high.iter().zip(&product.low).map(|(high, low)| -(high + low)).collect()
    }

    /// |A| |`x`|, which sets the rounding error of each entry of A `x`.
    pub fn term_sizes(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; self.nrows()];
        let mut add = |i: usize, j: usize, entry: f64| sizes[i] += (entry * x[j]).abs();
        match &self.storage {
            Ok(Storage::Dense(dense)) if dense.view().row_stride() == 1 => {
                (0..x.len())
                    .for_each(|j| (0..self.nrows()).for_each(|i| add(i, j, dense.entry(i, j))));
            }
            Ok(Storage::Dense(dense)) => {
                (0..self.nrows())
                    .for_each(|i| (0..x.len()).for_each(|j| add(i, j, dense.entry(i, j))));
            }
            Ok(Storage::Sparse(csr)) => csr.triplets().for_each(|(i, j, entry)| add(i, j, entry)),
            Err(_) => {}
        }
        sizes
    }
}
