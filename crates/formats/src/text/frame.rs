//! Finding the numbers within a table: below its title and header, and right of its labels.

use super::records::Record;
use crate::error::quoted;
use crate::reader::{Request, Role};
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
}

fn is_text(cell: &str) -> bool {
    !cell.is_empty() && !is_value(cell)
}

fn counts_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a &'a str>) -> bool {
    cells.into_iter().zip(first..).all(|(cell, index)| *cell == index.to_string())
}

/// pandas never writes a float as a bare whole number.
fn is_written_as_float(cell: &str) -> bool {
    cell.contains(['.', ',', 'e', 'E'])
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
            let last = head.last().ok_or_else(|| Error::new("the file holds no numbers"))?;
            return Err(number::fault(last.cells[last.cells.len() - 1])
                .at(last.line)
                .hint("no row of numbers was found"));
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
        if frame.has_numbered_header(&head[top..], total - top, request)? {
            frame.top += 1;
        }
        frame.notes.splice(
            0..0,
            head[..frame.top].iter().take(5).map(|row| {
                format!("line {} ({}) was taken as a header", row.line, quoted(row.text))
            }),
        );
        if frame.top > 5 {
            frame.notes.push(format!("so were {} more lines", frame.top - 5));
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

    /// Whether the first of `rows` names the columns by numbers, as pandas does.
    fn has_numbered_header(
        &mut self,
        rows: &[Record<'_>],
        total: usize,
        request: &Request<'_>,
    ) -> Result<bool, Error> {
        let [first, second, ..] = rows else { return Ok(false) };
        let unnamed = first.cells.iter().take_while(|cell| !is_value(cell)).count();
        let is_numbered = counts_from(0, &first.cells[unnamed..]);
        let is_indexed = || counts_from(0, rows[1..].iter().map(|row| &row.cells[0]));
        if unnamed > self.left
            || (self.has_text_labels && first.cells[0].is_empty() && !second.cells[0].is_empty())
        {
            return Ok(if first.cells[0].is_empty() {
                is_numbered || self.has_text_labels || is_indexed()
            } else {
                is_numbered && is_indexed()
            });
        }
        if !is_numbered
            || self.top > 0
                && rows[0].cells.len() == second.cells.len()
                && request.expected != Some(total - 1)
        {
            return Ok(false);
        }
        if first.cells.len() + 1 == second.cells.len() {
            return Ok(self.has_text_labels || is_indexed());
        }
        let (count, below) = (first.cells.len() - unnamed, || {
            rows[1..].iter().flat_map(|row| row.cells.iter().skip(self.left))
        });
        let are_floats = below().all(|cell| is_written_as_float(cell));
        let is_header = match request.expected {
            Some(len) if request.role != Role::Matrix && total == 2 && len == count && len != 2 => {
                true
            }
            Some(len) if request.role == Role::Vector && total == 2 && len == count => true,
            Some(len) if len == total || len + 1 == total => len + 1 == total,
            _ if request.role == Role::Matrix && count > 1 && are_floats => true,
            _ if request.role == Role::Matrix && first.text.contains(' ') && !are_floats => false,
            // No equation is likely to count this far.
            _ if request.role == Role::Matrix && count > 3 => true,
            Some(_) => are_floats,
            None => {
                let cause = format!(
                    "{} could be data, or the header that pandas writes",
                    quoted(first.text)
                );
                return Err(Error::new(cause)
                    .at(first.line)
                    .hint("if it is data, write its 0 as 0.0; if not, save with header=False"));
            }
        };
        if !is_header && (are_floats || count > 1) {
            self.notes.push(format!(
                "line {} ({}) was taken as data, though pandas writes such a header",
                first.line,
                quoted(first.text)
            ));
        }
        Ok(is_header)
    }

    /// Widens the labels by a column of row numbers, where there is one.
    fn drop_index(
        &mut self,
        header: Option<&[&str]>,
        rows: &[Record<'_>],
        request: &Request<'_>,
    ) -> Result<(), Error> {
        let (width, left) = (rows[0].cells.len(), self.left);
        if width <= left + 1 || rows.iter().any(|row| row.cells.len() != width) {
            return Ok(());
        }
        let is_counted = |from: usize| counts_from(from, rows.iter().map(|row| &row.cells[left]));
        if let Some(names) = header.filter(|names| names.len() == width) {
            let unnamed = names
                .iter()
                .take_while(|name| name.is_empty() || name.starts_with("Unnamed: "))
                .count();
            let is_index_name = ["index", "id", "row", "no", "no.", "nr"]
                .contains(&names[left].to_lowercase().as_str());
            let is_index = (is_index_name
                || (request.role == Role::Vector && width == left + 2 && rows.len() > 1))
                && (is_counted(0) || is_counted(1));
            self.left = unnamed.max(left + usize::from(is_index)).min(width - 1);
        } else if header.is_some_and(|names| names.len() + 1 == width)
            && left == 0
            && (is_counted(0) || is_counted(1))
            && (rows[0].text.starts_with('"') || is_counted(0) || width > 2)
        {
            // R leaves the row numbers' column out of the header.
            self.left = 1;
        }
        if self.left > left || self.has_text_labels || rows.len() < 2 || !is_counted(0) {
            return Ok(());
        }
        let are_floats = rows
            .iter()
            .all(|row| row.cells[left + 1..].iter().all(|cell| is_written_as_float(cell)));
        if request.role == Role::Vector && width == left + 2 {
            self.left += 1;
        } else if header.is_none() && are_floats && rows.len() > 2 {
            let cause = "the first column counts 0, 1, 2, …: it could be data, or the index that pandas writes";
            return Err(Error::new(cause)
                .at(rows[0].line)
                .hint("if it is data, write its 0 as 0.0; if not, save with index=False"));
        } else {
            self.notes.push(
                "the first column (0, 1, …) was taken as data, though pandas writes such an index"
                    .into(),
            );
        }
        Ok(())
    }
}
