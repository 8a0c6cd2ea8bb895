//! Passes over a matrix as it was given, which need no scaled copy.

use crate::csr::Csr;
use crate::matrix::Storage;
use crate::precise::{Extended, dense_product, sparse_product};
use crate::rows::{Rows, check_row};
use crate::survey::line;
use crate::{Matrix, MatrixError, ThreadPool};
use faer::MatRef;
use pcrm_geom::linalg::{add_scaled, dot, norm};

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

    /// A `x`, on the calling thread.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.nrows()];
        match (self.as_sparse(), self.as_dense()) {
            (Some(csr), _) => csr.apply(x, &mut product),
            (_, Some(dense)) => add_dense_product(dense, x, &mut product),
            _ => self.for_each_entry(|i, j, entry| product[i] += entry * x[j]),
        }
        product
    }

    /// Aᵀ `y`, likewise.
    pub fn transpose_times(&self, y: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.ncols()];
        match (self.as_sparse(), self.as_dense()) {
            (Some(csr), _) => csr.apply_transpose(y, &mut product),
            (_, Some(dense)) => add_dense_product(dense.transpose(), y, &mut product),
            _ => self.for_each_entry(|i, j, entry| product[j] += entry * y[i]),
        }
        product
    }

    /// Writes A `vector`, or Aᵀ `vector` if `transposed`, on all threads.
    pub fn multiply(
        &self,
        pool: &ThreadPool<'_>,
        transposed: bool,
        vector: &[f64],
        out: &mut [f64],
    ) {
        match &self.storage {
            Ok(Storage::Dense(dense)) => dense.multiply(pool, transposed, vector, out),
            Ok(Storage::Sparse(csr)) if transposed => csr.apply_transpose(vector, out),
            Ok(Storage::Sparse(csr)) => csr.multiply(pool, vector, out, |_, value| value),
            Err(_) => out.fill(0.0),
        }
    }

    /// Calls `row(i, a_i · x)` for (`out[i]`, y_i), and writes Aᵀ y to `sum`. Contiguous rows are read once.
    pub fn there_and_back(
        &self,
        pool: &ThreadPool<'_>,
        x: &[f64],
        row: impl Fn(usize, f64) -> (f64, f64) + Sync,
        out: &mut [f64],
        sum: &mut [f64],
    ) {
        match &self.storage {
            Ok(Storage::Dense(dense)) => dense.multiply_there_and_back(pool, x, row, out, sum),
            Ok(Storage::Sparse(csr)) => csr.there_and_back(pool, x, row, out, sum),
            Err(_) => sum.fill(0.0),
        }
    }

    /// Calls `visit` with the row, the column and the value of each stored entry, in the order of storage.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let (rows, columns) = self.shape;
        match &self.storage {
            Ok(Storage::Dense(dense)) if dense.view().row_stride() == 1 => {
                (0..columns).for_each(|j| (0..rows).for_each(|i| visit(i, j, dense.entry(i, j))));
            }
            Ok(Storage::Dense(dense)) => {
                (0..rows).for_each(|i| (0..columns).for_each(|j| visit(i, j, dense.entry(i, j))));
            }
            Ok(Storage::Sparse(csr)) => csr.triplets().for_each(|(i, j, entry)| visit(i, j, entry)),
            Err(_) => {}
        }
    }

    /// The squared length of each column, with the rows multiplied by `weights`.
    pub fn column_squares(&self, weights: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.ncols()];
        match self
            .as_dense()
            .filter(|dense| dense.ncols() > 0 && dense.try_as_row_major().is_some())
        {
            Some(dense) => {
                for (i, weight) in weights.iter().enumerate() {
                    squares
                        .iter_mut()
                        .zip(line(dense.transpose(), i))
                        .for_each(|(sum, entry)| *sum += (entry * weight).powi(2));
                }
            }
            None => self.for_each_entry(|i, j, entry| squares[j] += (entry * weights[i]).powi(2)),
        }
        squares
    }

    /// Adds |A|ᵀ |`y`| to `sizes`, which sets the rounding error of each entry of Aᵀ `y`.
    pub fn add_column_terms(&self, y: &[f64], sizes: &mut [f64]) {
        let Some(dense) = self.as_dense().and_then(MatRef::try_as_row_major) else {
            return self.for_each_entry(|i, j, entry| sizes[j] += (entry * y[i]).abs());
        };
        for (i, factor) in y.iter().enumerate().filter(|each| *each.1 != 0.0) {
            for (size, entry) in sizes.iter_mut().zip(dense.row(i).as_slice()) {
                *size += (entry * factor).abs();
            }
        }
    }

    /// |A| |`x`|, which sets the rounding error of each entry of A `x`.
    pub fn term_sizes(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; self.nrows()];
        self.for_each_entry(|i, j, entry| sizes[i] += (entry * x[j]).abs());
        sizes
    }
}

/// Adds `matrix` times `vector` to `sum`. The matrix's rows or columns must be contiguous.
fn add_dense_product(matrix: MatRef<'_, f64>, vector: &[f64], sum: &mut [f64]) {
    if matrix.nrows() == 0 || matrix.ncols() == 0 {
        return;
    }
    if matrix.try_as_row_major().is_some() {
        for (i, value) in sum.iter_mut().enumerate() {
            *value += dot(line(matrix.transpose(), i), vector);
        }
        return;
    }
    for (j, &factor) in vector.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
        add_scaled(sum, factor, line(matrix, j));
    }
}
