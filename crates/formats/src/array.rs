//! What a file held.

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

/// A dense or sparse matrix of finite values. A vector is one column.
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
        entries.for_each(|(row, column, value)| values[column * self.rows + row] += value);
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::new(
                "repeated entries add up to more than 64-bit floating point can hold",
            ));
        }
        Ok(Self::dense(self.rows, self.columns, values, false))
    }

    /// Turns a dense row into a column.
    pub(crate) fn stand_up(&mut self) {
        (self.rows, self.columns) = (self.columns, self.rows);
    }
}

/// A file's contents, and what was left out of them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// The numbers.
    pub array: Array,
    /// The rows in the file, which may be more than were asked for.
    pub total_rows: usize,
    /// What was skipped or assumed, each as a phrase for the user.
    pub notes: Vec<String>,
    /// The name of each row in the file, if it names them.
    pub row_labels: Vec<String>,
    /// The name of each column, likewise.
    pub column_labels: Vec<String>,
}

impl Loaded {
    pub(crate) fn new(array: Array, total_rows: usize) -> Self {
        Self {
            array,
            total_rows,
            notes: Vec::new(),
            row_labels: Vec::new(),
            column_labels: Vec::new(),
        }
    }

    /// For the formats that must be read whole before some rows can be picked.
    pub(crate) fn keep_rows(mut self, kept: Range<usize>) -> Self {
        let Array { rows, columns, storage } = &mut self.array;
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
        self
    }
}

/// The entry as it is numbered within `rows`, if it lies there.
#[inline]
pub(crate) fn within(rows: &Range<usize>, (row, column, value): Entry) -> Option<Entry> {
    rows.contains(&(row as usize)).then(|| (row - rows.start as u32, column, value))
}
