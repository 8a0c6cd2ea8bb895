//! Cells whose places are known, as a workbook has them.

use super::records::Record;

/// The rows that are not empty.
pub(crate) struct Grid {
    pub(super) rows: Vec<GridRow>,
    width: usize,
}

#[derive(Default)]
pub(crate) struct GridRow {
    /// From 1.
    pub(crate) line: usize,
    /// The cells with tabs between them, which is how messages quote a row.
    pub(crate) text: String,
    /// Where each cell ends in the text.
    pub(crate) ends: Vec<usize>,
    /// The columns whose numbers are shown as percentages.
    pub(crate) shares: Vec<usize>,
}

impl GridRow {
    /// Adds a cell to the right of the others.
    pub(crate) fn push(&mut self, column: usize, cell: &str, is_share: bool) {
        while self.ends.len() <= column {
            self.text.extend((!self.ends.is_empty()).then_some('\t'));
            self.text += if self.ends.len() == column { cell } else { "" };
            self.ends.push(self.text.len());
        }
        self.shares.extend(is_share.then_some(column));
    }
}

impl Grid {
    pub(crate) fn new(rows: Vec<GridRow>) -> Self {
        Self { width: rows.iter().map(|row| row.ends.len()).max().unwrap_or(0), rows }
    }

    pub(super) fn fill<'a>(&'a self, row: usize, record: &mut Record<'a>) {
        let GridRow { line, text, ends, shares } = &self.rows[row];
        (record.line, record.text, record.shares, record.written) =
            (*line, text, shares, self.width);
        let starts = [0].into_iter().chain(ends.iter().map(|end| end + 1));
        record.cells.clear();
        record.cells.extend(starts.zip(ends).map(|(start, &end)| &text[start..end]));
    }
}
