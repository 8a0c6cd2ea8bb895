//! The constraints of a linear or quadratic program in MPS format, fixed or free.

mod fields;
mod sections;

use crate::input::Input;
use crate::{Array, Error, text};
use fields::Layout;
use std::fs::File;
use std::path::Path;

/// The polyhedron `at_least ≤ matrix · x ≤ at_most`, `lower ≤ x ≤ upper` of an MPS file.
///
/// Rows and columns are in the file's order. The objective and other rows of type N are left out.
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
        load(File::open(path).and_then(Input::open)).map_err(|error| error.in_file(path.display()))
    }

    /// Reads a file that is already in memory. Errors call it `name`.
    pub fn read_bytes(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        load(Input::stream(bytes)).map_err(|error| error.in_file(name))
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
            row_labels: kept.iter().map(|&i| self.row_labels[i].clone()).collect(),
            ..self.clone()
        }
    }
}

fn load(input: std::io::Result<Input<'_>>) -> Result<Model, Error> {
    let mut input = input?;
    if input.bytes().fill_buf()?.starts_with(b"\x1f\x8b") {
        input = input.gunzipped()?;
    }
    text::refuse_binary(input.bytes().fill_buf()?)
        .map_err(|error| error.hint("an MPS file is plain text, which may be gzipped"))?;
    let text = text::decode(input.into_vec()?)?;
    // Only names with spaces need the fixed columns, and such a name never reads as free format.
    sections::read(&text, Layout::Free).or_else(|free| {
        sections::read(&text, Layout::Fixed).map_err(|fixed| {
            let reached = |error: &Error| error.line.unwrap_or(usize::MAX);
            if reached(&fixed) > reached(&free) { fixed } else { free }
        })
    })
}
