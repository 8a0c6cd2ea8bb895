//! Linear constraints with names: from an MPS file, from rules in words, or from a summing matrix.

use crate::input::Input;
use crate::labels::Labels;
use crate::{Array, Error, Rules, mps, text};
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
    /// See [`Rules::unquoted`].
    pub unquoted: Vec<String>,
    /// In a hierarchy: each bottom series that is some total's only part, and that total.
    pub only_parts: Vec<(usize, usize)>,
}

impl Model {
    /// A model with no rows yet.
    pub(crate) fn of_bounds(lower: Vec<f64>, upper: Vec<f64>, column_labels: Vec<String>) -> Self {
        Self {
            matrix: Array::sparse(0, lower.len(), Vec::new()),
            at_least: Vec::new(),
            at_most: Vec::new(),
            lower,
            upper,
            row_labels: Vec::new(),
            column_labels,
            notes: Vec::new(),
            unquoted: Vec::new(),
            only_parts: Vec::new(),
        }
    }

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
        Ok(Rules::read_bytes(name, bytes, None)?.model())
    }

    /// Like [`Self::of_rules`], for a workbook's column of text. `part` may name a sheet, a column, or `SHEET:COLUMN`.
    pub fn of_rules_in_workbook(
        name: &str,
        bytes: &[u8],
        part: Option<&str>,
    ) -> Result<Self, Error> {
        Ok(Rules::read_bytes(name, bytes, part)?.model())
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
        (self.with_columns(&places, labels), lacking)
    }

    /// The model over columns with these `labels`, among which each of its own has one of the `places`.
    pub fn with_columns(&self, places: &[usize], labels: Vec<String>) -> Self {
        let count = labels.len();
        let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; count], vec![f64::INFINITY; count]);
        for (j, &place) in places.iter().enumerate() {
            lower[place] = lower[place].max(self.lower[j]);
            upper[place] = upper[place].min(self.upper[j]);
        }
        let entries =
            self.matrix.entries().map(|(i, j, value)| (i as u32, places[j] as u32, value));
        Self {
            matrix: Array::sparse(self.matrix.nrows(), count, vec![entries.collect()]),
            at_least: self.at_least.clone(),
            at_most: self.at_most.clone(),
            row_labels: self.row_labels.clone(),
            notes: self.notes.clone(),
            ..Self::of_bounds(lower, upper, labels)
        }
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
            notes: self.notes.clone(),
            ..Self::of_bounds(self.lower.clone(), self.upper.clone(), self.column_labels.clone())
        }
    }
}

pub(crate) fn text_of(input: std::io::Result<Input<'_>>) -> Result<String, Error> {
    let mut input = input?;
    if input.bytes().fill_buf()?.starts_with(b"\x1f\x8b") {
        input = input.gunzipped()?;
    }
    text::refuse_binary(input.bytes().fill_buf()?)
        .map_err(|error| error.hint("a model is plain text, which may be gzipped"))?;
    text::decode(input.into_vec()?)
}
