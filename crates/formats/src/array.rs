//! The numbers that a file held.

use crate::request::Allowed;
use crate::{Error, limits};
use faer::MatRef;
use std::ops::Range;

pub(crate) type Entry = (u32, u32, f64);

#[derive(Clone, Debug)]
enum Storage {
    Dense {
        values: Vec<f64>,
        by_rows: bool,
    },
    /// In the pieces in which they were parsed, to save a copy.
    Sparse(Vec<Vec<Entry>>),
}

/// A dense or sparse matrix whose values are finite, unless the reader was told otherwise.
///
/// A vector is one column.
#[derive(Clone, Debug)]
pub struct Array {
    rows: usize,
    columns: usize,
    storage: Storage,
}

impl Array {
    pub(crate) fn dense(rows: usize, columns: usize, values: Vec<f64>, by_rows: bool) -> Self {
        Self { rows, columns, storage: Storage::Dense { values, by_rows } }
    }

    /// A dense array from its values by column, if there are as many as it needs and all are allowed.
    pub(crate) fn checked_columns(
        (rows, columns): (usize, usize),
        values: Vec<f64>,
        allowed: Allowed,
    ) -> Result<Self, Error> {
        let len = limits::dense_len(rows, columns)?;
        if values.len() != len {
            return Err(Error::miscounted(values.len(), len));
        }
        match values.iter().position(|&value| !allowed.accepts(value)) {
            Some(place) => Err(Error::unusable(values[place], place % rows, place / rows)),
            None => Ok(Self::dense(rows, columns, values, false)),
        }
    }

    pub(crate) fn sparse(rows: usize, columns: usize, pieces: Vec<Vec<Entry>>) -> Self {
        Self { rows, columns, storage: Storage::Sparse(pieces) }
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.columns
    }

    /// The values, if the file stored them all.
    pub fn as_dense(&self) -> Option<MatRef<'_, f64>> {
        match &self.storage {
            Storage::Dense { values, by_rows: true } => {
                Some(MatRef::from_row_major_slice(values, self.rows, self.columns))
            }
            Storage::Dense { values, .. } => {
                Some(MatRef::from_column_major_slice(values, self.rows, self.columns))
            }
            Storage::Sparse(_) => None,
        }
    }

    /// The (row, column, value) of a sparse file, from 0 and in any order. Repeated ones add up.
    pub fn as_sparse(&self) -> Option<impl Iterator<Item = (usize, usize, f64)> + Clone + '_> {
        let Storage::Sparse(pieces) = &self.storage else { return None };
        Some(
            pieces
                .iter()
                .flatten()
                .map(|&(row, column, value)| (row as usize, column as usize, value)),
        )
    }

    /// The (row, column, value) of every stored value, dense or sparse.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let dense = self.as_dense().into_iter().flat_map(|values| {
            (0..values.nrows())
                .flat_map(move |i| (0..values.ncols()).map(move |j| (i, j, values[(i, j)])))
        });
        dense.chain(self.as_sparse().into_iter().flatten())
    }

    pub(crate) fn into_dense(self) -> Result<Self, Error> {
        let Some(entries) = self.as_sparse() else { return Ok(self) };
        let len = limits::dense_len(self.rows, self.columns)?;
        if len > limits::most_expanded(entries.clone().count()) {
            return Err(Error::new(format!(
                "a sparse array of {} × {} is too large to use as vectors",
                self.rows, self.columns
            )));
        }
        let mut values = limits::room_for(len)?;
        values.resize(len, 0.0);
        entries.clone().for_each(|(row, column, value)| values[column * self.rows + row] += value);
        let is_finite = |value: &f64| value.is_finite();
        if !values.iter().all(is_finite) && entries.clone().all(|entry| is_finite(&entry.2)) {
            return Err(Error::new(
                "repeated entries add up to more than 64-bit floating point can hold",
            ));
        }
        Ok(Self::dense(self.rows, self.columns, values, false))
    }

    pub(crate) fn transpose(&mut self) {
        (self.rows, self.columns) = (self.columns, self.rows);
        match &mut self.storage {
            Storage::Dense { by_rows, .. } => *by_rows = !*by_rows,
            Storage::Sparse(pieces) => {
                pieces.iter_mut().flatten().for_each(|entry| *entry = (entry.1, entry.0, entry.2))
            }
        }
    }

    pub(crate) fn fill_gaps(&mut self, filling: f64) {
        if let Storage::Dense { values, .. } = &mut self.storage {
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = filling);
        }
    }

    /// The array whose row i is row `rows[i]` of this one, and likewise for `columns`.
    ///
    /// # Panics
    /// If a list does not hold each row or column exactly once.
    #[must_use]
    pub fn reordered(mut self, rows: Option<&[usize]>, columns: Option<&[usize]>) -> Self {
        if rows.is_none() && columns.is_none() {
            return self;
        }
        let (new_rows, new_columns) = (inverse(rows, self.rows), inverse(columns, self.columns));
        match &mut self.storage {
            Storage::Sparse(pieces) => pieces.iter_mut().flatten().for_each(|(row, column, _)| {
                *row = new_rows[*row as usize] as u32;
                *column = new_columns[*column as usize] as u32;
            }),
            Storage::Dense { values, by_rows } => {
                let (runs, places) =
                    if *by_rows { (new_rows, new_columns) } else { (new_columns, new_rows) };
                let mut moved = vec![0.0; values.len()];
                for (run, old) in runs.iter().zip(values.chunks(places.len().max(1))) {
                    let new = &mut moved[run * places.len()..];
                    places.iter().zip(old).for_each(|(&place, &value)| new[place] = value);
                }
                *values = moved;
            }
        }
        self
    }

    pub(crate) fn keep_rows(&mut self, kept: Range<usize>) {
        let Self { rows, columns, storage } = self;
        match storage {
            _ if kept.len() == *rows => {}
            Storage::Dense { values, by_rows: true } => {
                *values = values[kept.start * *columns..kept.end * *columns].to_vec()
            }
            Storage::Dense { values, .. } => {
                *values =
                    values.chunks(*rows).flat_map(|column| &column[kept.clone()]).copied().collect()
            }
            Storage::Sparse(pieces) => {
                *pieces = vec![
                    pieces.iter().flatten().filter_map(|&entry| within(&kept, entry)).collect(),
                ]
            }
        }
        *rows = kept.len();
    }

    pub(crate) fn without_first_column(&self) -> Option<Self> {
        let rest = self.as_dense()?.get(.., 1..);
        let values = rest.row_iter().flat_map(|row| row.iter().copied()).collect();
        Some(Self::dense(self.rows, self.columns - 1, values, true))
    }
}

/// The new place of each of `len` items, given the old place of each new one.
fn inverse(order: Option<&[usize]>, len: usize) -> Vec<usize> {
    let Some(order) = order else { return (0..len).collect() };
    let mut places = vec![usize::MAX; len];
    order.iter().enumerate().for_each(|(new, &old)| places[old] = new);
    assert!(order.len() == len && !places.contains(&usize::MAX), "the order is no permutation");
    places
}

/// An entry, counted from 0, that lies within a shape that [`limits::check_sparse_shape`] passed.
pub(crate) fn checked_entry(
    (rows, columns): (usize, usize),
    row: usize,
    column: usize,
    value: f64,
    allowed: Allowed,
) -> Result<Entry, Error> {
    if row >= rows || column >= columns {
        Err(Error::new(format!("an entry has an index out of range for {rows} × {columns}")))
    } else if !allowed.accepts(value) {
        Err(Error::unusable(value, row, column))
    } else {
        Ok((row as u32, column as u32, value))
    }
}

/// The line of each entry of a compressed matrix, if `starts` rise from 0 to `entries` over `lines`.
pub(crate) fn lines_of_entries(
    starts: &[usize],
    lines: usize,
    entries: usize,
) -> Option<Vec<usize>> {
    let is_valid = starts.len() == lines + 1
        && starts[0] == 0
        && starts.is_sorted()
        && starts[lines] == entries;
    let repeated = |line: usize| std::iter::repeat_n(line, starts[line + 1] - starts[line]);
    is_valid.then(|| (0..lines).flat_map(repeated).collect())
}

/// The entry as it is numbered within `rows`, if it lies there.
#[inline]
pub(crate) fn within(rows: &Range<usize>, (row, column, value): Entry) -> Option<Entry> {
    rows.contains(&(row as usize)).then(|| (row - rows.start as u32, column, value))
}
