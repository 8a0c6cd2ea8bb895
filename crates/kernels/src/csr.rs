//! Sparse matrices in compressed rows.

use crate::pool::piece_len;
use crate::{MatrixError, ThreadPool};
use std::ops::Range;

/// Compressed rows, with 32-bit column numbers to halve the traffic that indices cause.
#[derive(Clone, Debug)]
pub struct Csr {
    /// The number of columns.
    pub ncols: usize,
    /// Row i is at `starts[i]..starts[i + 1]` of the next two.
    pub starts: Vec<usize>,
    /// The column of each entry.
    pub columns: Vec<u32>,
    /// The value of each entry.
    pub values: Vec<f64>,
}

impl Csr {
    /// No rows yet; add them with [`Self::push`] and [`Self::end_row`].
    pub fn empty(ncols: usize, room: usize) -> Self {
        Self {
            ncols,
            starts: vec![0],
            columns: Vec::with_capacity(room),
            values: Vec::with_capacity(room),
        }
    }

    /// Adds an entry to the open row.
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    /// Closes the open row.
    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.values.len());
    }

    /// Sorts entries into rows, adds up repeated ones and drops zeros.
    pub(crate) fn from_triplets(
        nrows: usize,
        ncols: usize,
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Result<Self, MatrixError> {
        check_shape(nrows, ncols)?;
        let mut counts = vec![0; nrows + 2];
        entries.clone().try_for_each(|(row, column, _)| {
            if row >= nrows || column >= ncols {
                return Err(MatrixError::OutOfRange { row, column });
            }
            counts[row + 2] += 1;
            Ok(())
        })?;
        let mut matrix = Self::place(counts, ncols, entries);
        matrix.tidy();
        Ok(matrix)
    }

    /// Like [`Self::from_triplets`] for entries that come row by row, which need no sorting.
    pub(crate) fn from_rows(
        ncols: usize,
        starts: Vec<usize>,
        columns: impl Iterator<Item = usize>,
        values: &[f64],
    ) -> Result<Self, MatrixError> {
        check_shape(starts.len() - 1, ncols)?;
        let mut stray = None;
        let checked = |(place, column): (usize, usize)| {
            if column >= ncols {
                stray.get_or_insert((place, column));
            }
            column as u32
        };
        let columns: Vec<u32> = columns.enumerate().map(checked).collect();
        if let Some((place, column)) = stray {
            let row = starts.partition_point(|&start| start <= place) - 1;
            return Err(MatrixError::OutOfRange { row, column });
        }
        let mut matrix = Self { ncols, starts, values: values[..columns.len()].to_vec(), columns };
        matrix.tidy();
        Ok(matrix)
    }

    /// The second half of a counting sort; row i has `counts[i + 2]` entries.
    fn place(
        counts: Vec<usize>,
        ncols: usize,
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> Self {
        let (mut starts, mut total) = (counts, 0);
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let (mut columns, mut values) = (vec![0; total], vec![0.0; total]);
        entries.for_each(|(row, column, value)| {
            let slot = &mut starts[row + 1];
            (columns[*slot], values[*slot]) = (column as u32, value);
            *slot += 1;
        });
        starts.pop();
        Self { ncols, starts, columns, values }
    }

    fn tidy(&mut self) {
        let has_zeros = self.values.contains(&0.0);
        let (mut kept, mut start) = (0, 0);
        let mut unsorted = Vec::new();
        for row in 0..self.nrows() {
            let range = start..self.starts[row + 1];
            start = range.end;
            let (columns, values) = (&self.columns[range.clone()], &self.values[range.clone()]);
            if columns.is_sorted_by(|a, b| a < b) && !(has_zeros && values.contains(&0.0)) {
                if kept < range.start {
                    self.columns.copy_within(range.clone(), kept);
                    self.values.copy_within(range.clone(), kept);
                }
                kept += range.len();
            } else {
                unsorted.clear();
                unsorted.extend(columns.iter().copied().zip(values.iter().copied()));
                unsorted.sort_by_key(|entry| entry.0);
                for repeats in unsorted.chunk_by(|a, b| a.0 == b.0) {
                    let sum: f64 = repeats.iter().map(|entry| entry.1).sum();
                    (self.columns[kept], self.values[kept]) = (repeats[0].0, sum);
                    kept += usize::from(sum != 0.0);
                }
            }
            self.starts[row + 1] = kept;
        }
        self.columns.truncate(kept);
        self.values.truncate(kept);
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where row `i` lies in `columns` and `values`.
    #[inline]
    pub fn span(&self, i: usize) -> Range<usize> {
        self.starts[i]..self.starts[i + 1]
    }

    /// The columns and values of row `i`.
    #[inline]
    pub fn row(&self, i: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> + Clone + '_ {
        let span = self.span(i);
        self.columns[span.clone()]
            .iter()
            .zip(&self.values[span])
            .map(|(&column, &value)| (column as usize, value))
    }

    /// The distance between the first and the last column of row `i`.
    #[inline]
    pub fn width(&self, i: usize) -> usize {
        match &self.columns[self.span(i)] {
            [first, .., last] => last.saturating_sub(*first) as usize,
            _ => 0,
        }
    }

    /// The largest of those.
    pub fn bandwidth(&self) -> usize {
        (0..self.nrows()).map(|i| self.width(i)).max().unwrap_or(0)
    }

    /// Every entry as (row, column, value).
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> + Clone + '_ {
        (0..self.nrows()).flat_map(|i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    /// The transpose, with sorted rows.
    pub fn transposed(&self) -> Self {
        let mut counts = vec![0; self.ncols + 2];
        self.columns.iter().for_each(|&column| counts[column as usize + 2] += 1);
        Self::place(counts, self.nrows(), self.triplets().map(|(i, j, value)| (j, i, value)))
    }

    /// A copy of some rows.
    pub fn select(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        let mut selected = Self::empty(self.ncols, rows.clone().map(|i| self.span(i).len()).sum());
        for i in rows {
            selected.columns.extend_from_slice(&self.columns[self.span(i)]);
            selected.values.extend_from_slice(&self.values[self.span(i)]);
            selected.end_row();
        }
        selected
    }

    /// A copy of some neighbouring columns.
    pub fn columns_in(&self, range: Range<usize>) -> Self {
        let mut part = Self::empty(range.len(), 0);
        for i in 0..self.nrows() {
            let place = |j: usize| {
                self.starts[i]
                    + self.columns[self.span(i)].partition_point(|&own| (own as usize) < j)
            };
            let span = place(range.start)..place(range.end);
            part.columns.extend(self.columns[span.clone()].iter().map(|j| j - range.start as u32));
            part.values.extend_from_slice(&self.values[span]);
            part.end_row();
        }
        part
    }

    /// A copy with each column multiplied by its scale, and without the zeros that this makes.
    pub(crate) fn with_column_scales(&self, scales: &[f64]) -> Self {
        let mut scaled = self.clone();
        scaled
            .values
            .iter_mut()
            .zip(&self.columns)
            .for_each(|(value, &j)| *value *= scales[j as usize]);
        if scaled.values.contains(&0.0) {
            scaled.tidy();
        }
        scaled
    }

    /// Sets each `out[i]` to `finish(i, row i · vector)`.
    pub fn multiply(
        &self,
        pool: &ThreadPool<'_>,
        vector: &[f64],
        out: &mut [f64],
        finish: impl Fn(usize, f64) -> f64 + Sync,
    ) {
        // An indexed load costs about four dense multiplications.
        let work = 4 * (self.values.len() + out.len());
        let piece = piece_len(out.len(), 32_768 * out.len() / work.max(1));
        pool.for_each(work, out.chunks_mut(piece).enumerate(), |(index, out), _| {
            let first = index * piece;
            let bounds = self.starts[first..].windows(2);
            for (i, (out, bounds)) in out.iter_mut().zip(bounds).enumerate() {
                let (columns, values) =
                    (&self.columns[bounds[0]..bounds[1]], &self.values[bounds[0]..bounds[1]]);
                *out = finish(first + i, sparse_dot(columns, values, vector));
            }
        });
    }

    /// Calls `row(i, row i · vector)` for (`out[i]`, y_i), and writes Cᵀ y to `sum`, in one pass.
    pub fn there_and_back(
        &self,
        pool: &ThreadPool<'_>,
        vector: &[f64],
        row: impl Fn(usize, f64) -> (f64, f64) + Sync,
        out: &mut [f64],
        sum: &mut [f64],
    ) {
        /// Each piece has a sum of its own, which so many entries, and as many for each column, repay.
        const LEAST_PIECE: usize = 16_384;
        const PER_COLUMN: usize = 4;
        let of_rows = |first: usize, out: &mut [f64], sum: &mut [f64]| {
            sum.fill(0.0);
            for ((i, out), bounds) in (first..).zip(out).zip(self.starts[first..].windows(2)) {
                let span = bounds[0]..bounds[1];
                let (columns, values) = (&self.columns[span.clone()], &self.values[span]);
                let factor;
                (*out, factor) = row(i, sparse_dot(columns, values, vector));
                columns
                    .iter()
                    .zip(values)
                    .for_each(|(&j, value)| sum[j as usize] += factor * value);
            }
        };
        let repaid = self.values.len() / LEAST_PIECE.max(PER_COLUMN * self.ncols);
        if repaid < 2 {
            return of_rows(0, out, sum);
        }
        let piece = out.len().div_ceil(1 << repaid.min(8).ilog2());
        let mut partials = pool.partials(out.len().div_ceil(piece) * sum.len());
        let pieces = out.chunks_mut(piece).zip(partials.chunks_mut(sum.len())).enumerate();
        pool.for_each(8 * self.values.len(), pieces, |(index, (out, partial)), _| {
            of_rows(index * piece, out, partial);
        });
        crate::dense::add_partials(&partials, sum);
    }
}

fn check_shape(rows: usize, columns: usize) -> Result<(), MatrixError> {
    if rows.max(columns) > i32::MAX as usize {
        return Err(MatrixError::TooLarge { rows, columns });
    }
    Ok(())
}

#[inline(always)]
fn sparse_dot(columns: &[u32], values: &[f64], vector: &[f64]) -> f64 {
    let terms = |(&column, value): (&u32, &f64)| value * vector[column as usize];
    if columns.len() < 16 {
        return columns.iter().zip(values).map(terms).sum();
    }
    let ((columns, last_columns), (values, last_values)) =
        (columns.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (columns, values) in columns.iter().zip(values) {
        sums = std::array::from_fn(|k| sums[k] + terms((&columns[k], &values[k])));
    }
    (sums[0] + sums[1])
        + (sums[2] + sums[3])
        + last_columns.iter().zip(last_values).map(terms).sum::<f64>()
}
