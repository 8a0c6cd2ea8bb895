//! Linear constraints with names: from an MPS file, from rules in words, or from a summing matrix.

use crate::input::Input;
use crate::labels::Labels;
use crate::{Array, Error, mps, rules, text};
use std::fs::File;

use std::path::Path;

/// The polyhedron `at_least ≤ matrix · x ≤ at_most`, `lower ≤ x ≤ upper`, with names.
///
/// Rows and columns are in the file's order. An MPS file's objective and other rows of type N are left out.
///
/// ```
/// let text = "ROWS\n L cap\nCOLUMNS\n x cap 1\n y cap 2\nRHS\n rhs cap 8\nENDATA\n";
/// let model = pcrm_formats::Model::read_bytes("plan.mps", text.as_bytes())?;
/// assert_eq!(model.column_labels, ["x", "y"]);
/// assert_eq!((model.at_most[0], model.lower[1]), (8.0, 0.0));
/// # Ok::<(), pcrm_formats::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model {
    /// The rows, always sparse.
    pub matrix: Array,
    /// Each row's lower side, which may be −∞. An equation has two equal sides.
    pub at_least: Vec<f64>,
    /// Each row's upper side, which may be ∞.
    pub at_most: Vec<f64>,
    /// Each column's lower bound: 0 unless the file says otherwise.
    pub lower: Vec<f64>,
    /// Each column's upper bound: ∞ unless the file says otherwise.
    pub upper: Vec<f64>,
    /// The name of each row.
    pub row_labels: Vec<String>,
    /// The name of each column.
    pub column_labels: Vec<String>,
    /// What was ignored or assumed, each as a phrase for the user.
    pub notes: Vec<String>,
}

impl Model {
    /// Reads the file or pipe at `path`, which may be gzipped.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        text_of(File::open(path).and_then(Input::open))
            .and_then(|text| mps::read(&text))
            .map_err(|error| error.in_file(path.display()))
    }

    /// Reads a file that is already in memory. Errors call it `name`.
    pub fn read_bytes(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        text_of(Input::stream(bytes))
            .and_then(|text| mps::read(&text))
            .map_err(|error| error.in_file(name))
    }

    /// Reads rules in words, one on a line. The columns are the names, in the order of their first use.
    ///
    /// ```
    /// let rules = "mixer: feed + recycle = \"mixed flow\"\n0 <= feed <= 1e3";
    /// let model = pcrm_formats::Model::of_rules("plant.rules", rules.as_bytes())?;
    /// assert_eq!((&model.row_labels[..], model.upper[0]), (&["mixer".to_string()][..], 1e3));
    /// # Ok::<(), pcrm_formats::Error>(())
    /// ```
    pub fn of_rules(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        text_of(Input::stream(bytes))
            .and_then(|text| rules::read(&text))
            .map_err(|error| error.in_file(name))
    }

    /// Like [`Self::of_rules`], for a workbook's column of text. `part` may name a sheet, a column, or `SHEET:COLUMN`.
    pub fn of_rules_in_workbook(
        name: &str,
        bytes: &[u8],
        part: Option<&str>,
    ) -> Result<Self, Error> {
        let text = crate::archive::Archive::open(bytes)
            .and_then(|archive| crate::workbook::rules(archive, part));
        text.and_then(|text| rules::read(&text)).map_err(|error| error.in_file(name))
    }

    /// The model over the names of some `readings`, in their order, and then its own names that they lack.
    ///
    /// Returns those names too. A reading that no rule uses has an empty column.
    pub fn for_readings(&self, readings: &Labels) -> (Self, Vec<String>) {
        let (mut labels, places) =
            (readings.texts(), Labels::new(self.column_labels.clone()).locate(readings));
        let lacking: Vec<String> = self
            .column_labels
            .iter()
            .zip(&places)
            .filter(|own| own.1.is_none())
            .map(|own| own.0.clone())
            .collect();
        let mut next = labels.len()..;
        let places: Vec<usize> =
            places.into_iter().filter_map(|place| place.or_else(|| next.next())).collect();
        labels.extend_from_slice(&lacking);
        let (mut lower, mut upper) =
            (vec![f64::NEG_INFINITY; labels.len()], vec![f64::INFINITY; labels.len()]);
        places
            .iter()
            .enumerate()
            .for_each(|(j, &place)| (lower[place], upper[place]) = (self.lower[j], self.upper[j]));
        let entries = self
            .matrix
            .as_sparse()
            .into_iter()
            .flatten()
            .map(|(i, j, value)| (i as u32, places[j] as u32, value));
        (
            Self {
                matrix: Array::sparse(self.matrix.nrows(), labels.len(), vec![entries.collect()]),
                lower,
                upper,
                column_labels: labels,
                ..self.clone()
            },
            lacking,
        )
    }

    /// The equations of a summing matrix, which has a row for each total and a column for each bottom series.
    ///
    /// It may have the bottom series' own rows too. The unknowns are its rows, and then the bottom series
    /// that have none. Labels may be empty.
    pub fn of_hierarchy(
        (rows, columns): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, f64)>,
        row_labels: &Labels,
        column_labels: &Labels,
    ) -> Result<Self, Error> {
        let mut sums = vec![Vec::new(); rows];
        entries.filter(|entry| entry.2 != 0.0).for_each(|(i, j, value)| sums[i].push((j, value)));
        let is_named =
            |labels: &Labels, count: usize| labels.len() == count && !labels.is_numbering();
        let has_names = is_named(row_labels, rows) && is_named(column_labels, columns);
        let is_own_row = |i: usize, j: usize| sums[i] == [(j, 1.0)];
        let mut own_rows =
            if has_names { column_labels.locate(row_labels) } else { vec![None; columns] };
        // Without names in common, only a whole identity shows them: a total may have a single part.
        if own_rows.iter().all(Option::is_none)
            && let Some(last) = rows.checked_sub(columns)
        {
            let first =
                [last, 0].into_iter().find(|first| (0..columns).all(|j| is_own_row(first + j, j)));
            own_rows = (0..columns).map(|j| Some(first? + j)).collect();
        }
        let mut labels = if is_named(row_labels, rows) { row_labels.texts() } else { Vec::new() };
        let (bottom, mut count, mut is_total) = (column_labels.texts(), rows, vec![true; rows]);
        let mut places = Vec::new();
        for (j, own) in own_rows.into_iter().enumerate() {
            if let Some(i) = own.filter(|&i| !is_own_row(i, j)) {
                return Err(Error::new(format!(
                    "{:?} is both a bottom series and a total of others",
                    labels[i]
                ))
                .in_file("the summing matrix"));
            }
            own.into_iter().for_each(|i| is_total[i] = false);
            labels.extend(bottom.get(j).filter(|_| own.is_none() && has_names).cloned());
            places.push(own.unwrap_or(count));
            count += usize::from(own.is_none());
        }
        let totals: Vec<usize> = (0..rows).filter(|&i| is_total[i]).collect();
        let row = |(k, &i): (usize, &usize)| {
            sums[i]
                .iter()
                .map(|&(j, value)| (places[j], -value))
                .chain([(i, 1.0)])
                .map(|(j, value)| (k as u32, j as u32, value))
                .collect::<Vec<_>>()
        };
        labels.truncate(if labels.len() == count { count } else { 0 });
        Ok(Self {
            matrix: Array::sparse(
                totals.len(),
                count,
                vec![totals.iter().enumerate().flat_map(row).collect()],
            ),
            at_least: vec![0.0; totals.len()],
            at_most: vec![0.0; totals.len()],
            lower: vec![f64::NEG_INFINITY; count],
            upper: vec![f64::INFINITY; count],
            row_labels: totals.iter().filter_map(|&i| labels.get(i).cloned()).collect(),
            column_labels: labels,
            notes: Vec::new(),
        })
    }

    /// The model with only the rows whose two sides are one number.
    pub fn equations(&self) -> Self {
        self.with_rows(true)
    }

    /// The model with only the other rows.
    pub fn inequalities(&self) -> Self {
        self.with_rows(false)
    }

    fn with_rows(&self, equations: bool) -> Self {
        let is_equation =
            |i: usize| self.at_least[i] == self.at_most[i] && self.at_most[i].is_finite();
        let kept: Vec<usize> =
            (0..self.at_most.len()).filter(|&i| is_equation(i) == equations).collect();
        let entries = self.matrix.as_sparse().into_iter().flatten();
        let entries = entries.filter_map(|(i, j, value)| {
            Some((kept.binary_search(&i).ok()? as u32, j as u32, value))
        });
        Self {
            matrix: Array::sparse(kept.len(), self.matrix.ncols(), vec![entries.collect()]),
            at_least: kept.iter().map(|&i| self.at_least[i]).collect(),
            at_most: kept.iter().map(|&i| self.at_most[i]).collect(),
            row_labels: kept.iter().filter_map(|&i| self.row_labels.get(i).cloned()).collect(),
            ..self.clone()
        }
    }
}

fn text_of(input: std::io::Result<Input<'_>>) -> Result<String, Error> {
    let mut input = input?;
    if input.bytes().fill_buf()?.starts_with(b"\x1f\x8b") {
        input = input.gunzipped()?;
    }
    text::refuse_binary(input.bytes().fill_buf()?)
        .map_err(|error| error.hint("a model is plain text, which may be gzipped"))?;
    text::decode(input.into_vec()?)
}
