//! Numbers with labels on their rows and columns, as a page.

use pcrm_formats::labels::Labels;
use pcrm_formats::{Entry, Page};

/// Either list of labels may be empty.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    /// The labels on the left.
    pub rows: &'a Labels,
    /// Those on top.
    pub columns: &'a Labels,
    /// The numbers of rows and columns, without the labels.
    pub shape: (usize, usize),
}

impl<'a> Frame<'a> {
    /// `entry` gives the cell of a row and a column.
    pub fn page(self, entry: impl Fn(usize, usize) -> Entry<'a> + 'a) -> Page<'a> {
        let header: Vec<&[String]> = self.columns.levels().map(|level| level.1).collect();
        let (top, left) = (header.len(), self.rows.levels().count());
        let fill = move |row: usize, out: &mut Vec<Entry<'a>>| {
            if let Some(labels) = header.get(row) {
                out.extend(
                    self.rows
                        .levels()
                        .map(|level| Entry::label(if row + 1 == top { level.0 } else { "" })),
                );
                return out.extend(labels.iter().map(Entry::label));
            }
            out.extend(self.rows.levels().map(|level| Entry::label(&level.1[row - top])));
            out.extend((0..self.shape.1).map(|column| entry(row - top, column)));
        };
        Page::new(top + self.shape.0, fill).with_margins(top, left)
    }
}
