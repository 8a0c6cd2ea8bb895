//! A file's numbers, with its labels and what was left out.

use crate::Array;
use crate::labels::Labels;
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
    /// What could have been read in another way, each as a sentence for the user.
    pub warnings: Vec<String>,
    /// The row and column of each percentage, if [`Reader::allowing_shares`](crate::Reader::allowing_shares).
    pub shares: Vec<(usize, usize)>,
    /// How many of the notes, from the first, tell only of a plain header and of row labels.
    pub routine_notes: usize,
    /// The columns of labels on the left, and the rows of the header, each the outermost first.
    pub(crate) row_levels: Vec<Level>,
    pub(crate) column_levels: Vec<Level>,
}

/// One column of row labels, or one row of a header.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub(crate) name: String,
    pub(crate) labels: Vec<String>,
}

/// The levels that tell the items apart, then all levels, and then each alone.
fn namings<'l>(levels: impl IntoIterator<Item = &'l Level>) -> Vec<Labels> {
    let (names, mut lists): (Vec<String>, Vec<Vec<String>>) =
        levels.into_iter().map(|level| (level.name.clone(), level.labels.clone())).unzip();
    // An outer label is often written only where it changes.
    for labels in lists.iter_mut().rev().skip(1) {
        for k in 1..labels.len() {
            if labels[k].is_empty() {
                labels[k] = labels[k - 1].clone();
            }
        }
    }
    let all = Labels::of_levels(lists, names);
    let part = |range: Range<usize>| Labels {
        levels: all.levels[range.clone()].into(),
        names: all.names[range].into(),
    };
    let beginnings =
        (1..=all.levels.len()).map(|count| part(0..count)).filter(Labels::are_distinct);
    beginnings.chain((0..all.levels.len()).map(|k| part(k..k + 1))).collect()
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
            warnings: Vec::new(),
            shares: Vec::new(),
            routine_notes: 0,
            row_levels: Vec::new(),
            column_levels: Vec::new(),
        }
    }

    /// Every way in which the file may name its rows, the likeliest first.
    pub fn row_namings(&self) -> Vec<Labels> {
        let is_named = |level: &&Level| !crate::labels::is_numbering(&level.labels);
        let named: Vec<&Level> = self.row_levels.iter().filter(is_named).collect();
        let mut all = namings(named.iter().copied());
        let shared = |labels: &Vec<String>| {
            let same =
                all.iter().flat_map(|naming| &naming.levels).find(|level| level[..] == labels[..]);
            Labels {
                levels: vec![same.cloned().unwrap_or_else(|| labels[..].into())],
                names: Vec::new(),
            }
        };
        let single: Vec<Labels> =
            [&self.row_labels].into_iter().chain(&self.other_row_labels).map(shared).collect();
        let own = single[0].clone();
        if own.are_distinct()
            && !own.is_numbering()
            && named.last().is_none_or(|level| level.labels != self.row_labels || named.len() > 1)
        {
            all.insert(0, own);
        }
        all.extend(single);
        Labels::without_repeats(all)
    }

    /// Likewise its columns.
    pub fn column_namings(&self) -> Vec<Labels> {
        Labels::without_repeats(
            [namings(&self.column_levels), vec![Labels::new(self.column_labels.clone())]].concat(),
        )
    }

    pub(crate) fn name_columns(&mut self, levels: Vec<Level>) {
        self.column_labels = namings(&levels).first().map(Labels::texts).unwrap_or_default();
        self.column_levels = levels;
    }

    pub(crate) fn drop_first_column(&mut self) {
        let Some(rest) = self.array.without_first_column() else { return };
        let mut levels = std::mem::take(&mut self.column_levels);
        levels.iter_mut().for_each(|level| drop(level.labels.remove(0)));
        self.shares =
            self.shares.iter().filter_map(|&(i, j)| Some((i, j.checked_sub(1)?))).collect();
        self.array = rest;
        self.name_columns(levels);
    }

    /// Makes [`Self::possible_index`] labels rather than data.
    pub fn take_index(&mut self) {
        let Some(index) = self.possible_index.take() else { return };
        if index.is_in_array {
            self.drop_first_column();
            if self.column_labels.is_empty() {
                self.column_labels = index.column_labels;
            }
        }
        if self.row_levels.is_empty() {
            self.row_levels.push(Level { name: index.name.clone(), labels: index.labels.clone() });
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

    /// A square table with its gaps filled from their mirror images, unless both are gaps.
    pub fn mirrored(mut self) -> Option<Self> {
        let Some(given) = self.array.as_dense().filter(|given| given.has_nan()) else {
            return Some(self).filter(|file| {
                file.array.as_sparse().into_iter().flatten().all(|entry| !entry.2.is_nan())
            });
        };
        let order = Some(given.nrows()).filter(|&order| order == given.ncols())?;
        let pairing =
            Labels::new(self.row_labels.clone()).pair(&Labels::new(self.column_labels.clone()));
        let mirror = |k: usize| {
            if given[(k / order, k % order)].is_nan() {
                given[(k % order, k / order)]
            } else {
                given[(k / order, k % order)]
            }
        };
        let values: Vec<f64> = (0..order * order).map(mirror).collect();
        if values.iter().any(|value| value.is_nan())
            || matches!(pairing, crate::labels::Pairing::Paired(places) if !places.is_sorted())
        {
            return None;
        }
        self.array = Array::dense(order, order, values, true);
        self.notes.push("the empty cells were filled from their mirror images".into());
        Some(self)
    }

    /// Swaps the rows and the columns, with their labels.
    pub fn transpose(&mut self) {
        self.array.transpose();
        self.total_rows = self.array.nrows();
        if let Some(numbers) =
            self.other_row_labels.first_mut().filter(|_| self.row_labels.is_empty())
        {
            self.row_labels = std::mem::take(numbers);
        }
        std::mem::swap(&mut self.row_labels, &mut self.column_labels);
        std::mem::swap(&mut self.row_levels, &mut self.column_levels);
        self.shares.iter_mut().for_each(|place| *place = (place.1, place.0));
        (self.other_row_labels, self.after_empty_rows, self.possible_index) = Default::default();
    }
}
