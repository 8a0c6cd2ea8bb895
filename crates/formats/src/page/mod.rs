//! Tables for people, written row by row as CSV or as a workbook's sheets.

mod csv;
mod package;
mod sheet;

pub use package::WorkbookWriter;

use crate::CellKind;
use std::borrow::Cow;

/// What a cell of a [`Page`] holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Content<'a> {
    /// NaN leaves the cell empty.
    Number(f64),
    /// Text that no spreadsheet may take for a formula. In a workbook, a date becomes one.
    Label(Cow<'a, str>),
    /// A cell of another file, which keeps its text and its kind.
    Kept(&'a str, CellKind),
}

/// One cell of a [`Page`].
#[derive(Clone, Debug)]
pub struct Entry<'a> {
    content: Content<'a>,
    is_marked: bool,
}

impl<'a> Entry<'a> {
    /// See [`Content::Number`].
    pub fn number(value: f64) -> Self {
        Content::Number(value).into()
    }

    /// See [`Content::Label`].
    pub fn label(text: impl Into<Cow<'a, str>>) -> Self {
        Content::Label(text.into()).into()
    }

    /// Whether a workbook colours the cell as suspect.
    pub fn marked(self, is_marked: bool) -> Self {
        Self { is_marked, ..self }
    }

    fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Number(_) => None,
            Content::Label(text) => Some(text),
            Content::Kept(text, _) => Some(text),
        }
    }
}

impl<'a> From<Content<'a>> for Entry<'a> {
    fn from(content: Content<'a>) -> Self {
        Self { content, is_marked: false }
    }
}

type Fill<'a> = Box<dyn Fn(usize, &mut Vec<Entry<'a>>) + 'a>;

/// A table that makes each row when it is asked for, so that it is never held whole.
pub struct Page<'a> {
    rows: usize,
    fill: Fill<'a>,
    /// The rows and the columns that stay in view.
    header_rows: usize,
    label_columns: usize,
}

impl<'a> Page<'a> {
    /// `fill` adds the cells of one of the `rows` to an empty list. The first row is a header, and the first column labels.
    pub fn new(rows: usize, fill: impl Fn(usize, &mut Vec<Entry<'a>>) + 'a) -> Self {
        Self { rows, fill: Box::new(fill), header_rows: 1, label_columns: 1 }
    }

    /// With other numbers of header rows and of label columns.
    pub fn with_margins(self, header_rows: usize, label_columns: usize) -> Self {
        Self { header_rows, label_columns, ..self }
    }

    /// The number of rows, with the header's.
    pub fn nrows(&self) -> usize {
        self.rows
    }

    /// The number of cells in the first row.
    pub fn ncols(&self) -> usize {
        let mut cells = Vec::new();
        self.row(0, &mut cells).len()
    }

    fn row<'c>(&self, row: usize, cells: &'c mut Vec<Entry<'a>>) -> &'c [Entry<'a>] {
        cells.clear();
        if row < self.rows {
            (self.fill)(row, cells);
        }
        cells
    }
}
