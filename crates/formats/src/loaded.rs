//! A file's numbers, with its labels and what was left out.

use crate::Array;
use std::ops::Range;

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
    /// The table's other columns that could name its rows: row numbers, more labels, remarks.
    pub other_row_labels: Vec<Vec<String>>,
    /// The header above the row numbers, if the table has both.
    pub index_name: String,
    /// The rows, from 0, above which an empty row was skipped.
    pub after_empty_rows: Vec<usize>,
    /// A first column of numbers that only another file can show to be labels.
    pub possible_index: Option<PossibleIndex>,
}

/// A table's first column, whose numbers all differ and so could label the rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PossibleIndex {
    /// Its header, which may be empty.
    pub name: String,
    /// Its cells, for every row in the file.
    pub labels: Vec<String>,
    /// Whether it looks so much like labels that it should not be taken as data without evidence.
    pub is_likely: bool,
    /// Whether it is in the array. It is not if another column was asked for.
    pub(crate) is_in_array: bool,
    /// The names of the other columns, if it is labels.
    pub(crate) column_labels: Vec<String>,
}

impl Loaded {
    pub(crate) fn new(array: Array, total_rows: usize) -> Self {
        Self {
            array,
            total_rows,
            notes: Vec::new(),
            row_labels: Vec::new(),
            column_labels: Vec::new(),
            other_row_labels: Vec::new(),
            index_name: String::new(),
            after_empty_rows: Vec::new(),
            possible_index: None,
        }
    }

    /// Makes [`Self::possible_index`] labels rather than data.
    pub fn take_index(&mut self) {
        let Some(index) = self.possible_index.take() else { return };
        if let Some(rest) = index.is_in_array.then(|| self.array.without_first_column()).flatten() {
            (self.array, self.column_labels) = (rest, index.column_labels);
        }
        self.other_row_labels.insert(0, index.labels);
        self.index_name = index.name;
        self.notes.push("the first column was taken as row labels".into());
    }

    /// For the formats that must be read whole before some rows can be picked.
    pub(crate) fn keep_rows(mut self, kept: Range<usize>) -> Self {
        self.array.keep_rows(kept);
        self
    }

    /// Turns a dense row into a column.
    pub(crate) fn stand_up(&mut self) {
        self.array.stand_up();
        self.total_rows = self.array.nrows();
        std::mem::swap(&mut self.row_labels, &mut self.column_labels);
        (self.other_row_labels, self.after_empty_rows, self.possible_index) = Default::default();
    }
}
