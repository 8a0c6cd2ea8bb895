//! Finding the numbers within a table: below its title and header, and right of its labels.

use super::records::Record;
use crate::error::quoted;
use crate::reader::Request;
use crate::{Error, number};

/// Where the numbers are.
pub(super) struct Frame {
    /// The rows above them.
    pub(super) top: usize,
    /// The columns left of them.
    pub(super) left: usize,
    /// Whether those columns are text, rather than row numbers or empty.
    pub(super) has_text_labels: bool,
    pub(super) names: Vec<String>,
    pub(super) notes: Vec<String>,
}

/// Whether a cell is, or stands in for, a number.
pub(super) fn is_value(cell: &str) -> bool {
    let bare = || {
        cell.replace(['%', '$', '€', '£', ' ', '\u{a0}', '\u{202f}', '\'', '(', ')', ',', '.'], "")
    };
    let is_formatted =
        || cell.len() < 40 && cell.matches('.').count() < 2 && number::parse(&bare()).is_some();
    number::parse(cell).is_some()
        || number::is_missing(cell)
        || number::is_complex(cell)
        || is_formatted()
        || cell
            .split_once('/')
            .is_some_and(|(top, bottom)| number::parse(top).and(number::parse(bottom)).is_some())
        || ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn is_text(cell: &str) -> bool {
    !cell.is_empty() && !is_value(cell)
}

/// The most common value; of several, the last.
fn most_common(values: impl Iterator<Item = usize>) -> usize {
    let mut tallies = std::collections::BTreeMap::new();
    for (place, value) in values.enumerate() {
        let (count, last) = tallies.entry(value).or_insert((0, 0));
        (*count, *last) = (*count + 1, place);
    }
    tallies.into_iter().max_by_key(|entry| entry.1).map_or(0, |entry| entry.0)
}

impl Frame {
    /// Judges by `head`, the first rows of `total`.
    pub(super) fn find(
        head: &[Record<'_>],
        total: usize,
        request: &Request<'_>,
    ) -> Result<Self, Error> {
        let with_values =
            || head.iter().filter(|row| row.cells.last().is_some_and(|cell| is_value(cell)));
        if with_values().next().is_none() {
            let has_value = |row: &&Record<'_>| row.cells.iter().any(|cell| is_value(cell));
            let last = head
                .iter()
                .find(has_value)
                .or(head.last())
                .ok_or_else(|| Error::new("the file holds no numbers"))?;
            return Err(number::fault(last.cells[last.cells.len() - 1])
                .at(last.line)
                .hint("every row must end with a number; labels belong in the first column"));
        }
        let width = most_common(with_values().map(|row| row.cells.len()));
        let full_rows = || with_values().filter(|row| row.cells.len() == width);
        let mut leads: Vec<usize> = full_rows()
            .map(|row| row.cells.iter().take_while(|cell| !is_value(cell)).count())
            .collect();
        leads.sort_unstable();
        let left = leads[(leads.len() - 1) / 2];
        let has_text_labels = 2 * full_rows()
            .filter(|row| row.cells[..left].iter().any(|cell| is_text(cell)))
            .count()
            >= leads.len();

        let is_above = |row: &Record<'_>| {
            let (words, values) = (
                row.cells.iter().filter(|cell| is_text(cell)).count(),
                row.cells.iter().filter(|cell| is_value(cell)).count(),
            );
            let is_labelled_data =
                has_text_labels && !row.cells.iter().skip(left).any(|cell| is_text(cell));
            let is_title = row.cells.len() != width && is_text(row.cells[0]);
            // A row of numbers with a typo in it must stay below, where it is an error.
            match values {
                0 => true,
                1 if is_labelled_data => is_title,
                _ => !is_labelled_data && (is_title || words > values + left),
            }
        };
        let top = head.iter().take_while(|row| is_above(row)).count().min(head.len() - 1);
        let mut frame = Self { top, left, has_text_labels, names: Vec::new(), notes: Vec::new() };
        let is_numbered = frame.has_numbered_header(&head[top..], total - top, request)?;
        frame.notes.splice(
            0..0,
            head[..top].iter().take(5).map(|row| {
                format!("line {} ({}) was taken as a header", row.line, quoted(row.text))
            }),
        );
        if top > 5 {
            frame.notes.push(format!("so were {} more lines", top - 5));
        }
        if is_numbered {
            frame.top += 1;
            let (line, text) = (head[top].line, quoted(head[top].text));
            frame.notes.push(format!("line {line} ({text}) was taken as a header that numbers the columns; if it is data, write its 0 as 0.0"));
        }
        let (header, rows) =
            (frame.top.checked_sub(1).map(|last| &head[last].cells[..]), &head[frame.top..]);
        frame.drop_index(header, rows, request)?;
        if let Some(names) =
            header.filter(|names| names.len() == width || names.len() + frame.left == width)
        {
            frame.names = names[names.len().saturating_sub(width.saturating_sub(frame.left))..]
                .iter()
                .map(|&name| name.into())
                .collect();
        }
        if frame.left > 0 {
            let columns = if frame.left == 1 {
                "the first column was".into()
            } else {
                format!("the first {} columns were", frame.left)
            };
            frame.notes.push(format!(
                "{columns} {}",
                if rows[0].cells[frame.left.min(rows[0].cells.len()) - 1].is_empty() {
                    "empty"
                } else {
                    "taken as row labels"
                }
            ));
        }
        Ok(frame)
    }
}
