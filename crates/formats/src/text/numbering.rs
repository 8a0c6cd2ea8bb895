//! The row and column numbers that pandas and R add to a table, which look like data.

use super::frame::{Frame, is_value};
use super::records::Record;
use crate::Error;
use crate::error::quoted;
use crate::reader::{Request, Role};

fn counts_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a &'a str>) -> bool {
    cells.into_iter().zip(first..).all(|(cell, index)| *cell == index.to_string())
}

/// pandas never writes a float as a bare whole number.
fn is_written_as_float(cell: &str) -> bool {
    cell.contains(['.', ',', 'e', 'E'])
}

/// People do not type these beside a bare 0.
fn is_written_by_program(cell: &str) -> bool {
    cell.len() > 12 || cell.ends_with(".0") || cell.ends_with(",0")
}

fn doubt(cause: String, line: usize, option: &str) -> Error {
    Error::new(cause)
        .at(line)
        .hint(format!("if it is data, write its 0 as 0.0; if not, save with {option}=False"))
}

impl Frame {
    /// Whether the first of `rows`, which begin `total`, names the columns 0, 1, 2, …
    pub(super) fn has_numbered_header(
        &mut self,
        rows: &[Record<'_>],
        total: usize,
        request: &Request<'_>,
    ) -> Result<bool, Error> {
        let [first, second, ..] = rows else { return Ok(false) };
        let unnamed = first.cells.iter().take_while(|cell| !is_value(cell)).count();
        let is_numbered = counts_from(0, &first.cells[unnamed..]);
        let is_indexed = || counts_from(0, rows[1..].iter().map(|row| &row.cells[0]));
        let has_corner = first.cells[0].is_empty() && !second.cells[0].is_empty();
        if has_corner {
            return Ok(is_numbered || self.has_text_labels || is_indexed());
        }
        if !is_numbered || unnamed > self.left {
            return Ok(is_numbered && (is_indexed() || is_index_name(first.cells[0])));
        }
        if first.cells.len() + 1 == second.cells.len() {
            return Ok(self.has_text_labels || is_indexed());
        }

        let (count, is_matrix) = (first.cells.len() - unnamed, request.role == Role::Matrix);
        let below = || rows[1..].iter().flat_map(|row| row.cells.iter().skip(self.left));
        let are_floats = below().all(|cell| is_written_as_float(cell));
        let looks_like_pandas =
            are_floats && (count > 2 || below().any(|cell| is_written_by_program(cell)));
        let is_header = match request.expected {
            Some(len)
                if !is_matrix
                    && total == 2
                    && len == count
                    && (len != 2 || request.role == Role::Vector) =>
            {
                true
            }
            Some(len) if len == total || len + 1 == total => len + 1 == total,
            // There is a header above already.
            _ if self.top > 0 => return Ok(false),
            _ if looks_like_pandas => true,
            None if !(is_matrix && first.text.contains(' ')) => {
                return Err(doubt(
                    format!(
                        "{} could be data, or the header that pandas writes",
                        quoted(first.text)
                    ),
                    first.line,
                    "header",
                ));
            }
            _ => false,
        };
        if !is_header && self.top == 0 && (are_floats || count > 1) {
            self.notes.push(format!(
                "line {} ({}) was taken as data, though pandas writes such a header",
                first.line,
                quoted(first.text)
            ));
        }
        Ok(is_header)
    }

    /// Widens the labels by a column of row numbers, where there is one.
    pub(super) fn drop_index(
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
        let are_whole = rows.iter().all(|row| row.cells[left].parse::<u64>().is_ok());
        let is_one_too_many = request.role == Role::Vector && width == left + 2 && rows.len() > 1;
        let is_index = match header {
            // R quotes its row numbers, and nothing else in a row of numbers.
            _ if left == 0
                && are_whole
                && rows
                    .iter()
                    .all(|row| row.text.starts_with('"') && row.text.matches('"').count() == 2) =>
            {
                true
            }
            Some(names) if names.len() == width => {
                self.left = names
                    .iter()
                    .take_while(|name| name.is_empty() || name.starts_with("Unnamed: "))
                    .count()
                    .clamp(left, width - 1);
                (are_whole && is_index_name(names[left]))
                    || (is_one_too_many && (is_counted(0) || is_counted(1)))
            }
            // R leaves them out of the header. A title of one word is not such a header.
            Some(names) if names.len() + 1 == width && left == 0 => {
                (is_counted(0) || is_counted(1))
                    && (width > 2
                        || request.role != Role::Matrix
                        || ["x", "V1", "0"].contains(&names[0]))
            }
            _ => is_one_too_many && is_counted(0),
        };
        self.left = self.left.max(left + usize::from(is_index));
        if self.left > left || self.has_text_labels || rows.len() < 2 || !is_counted(0) {
            return Ok(());
        }
        if header.is_none()
            && rows.len() > 2
            && rows
                .iter()
                .flat_map(|row| &row.cells[left + 1..])
                .all(|cell| is_written_as_float(cell))
        {
            return Err(doubt("the first column counts 0, 1, 2, …: it could be data, or the index that pandas writes".into(), rows[0].line, "index"));
        }
        self.notes.push(
            "the first column (0, 1, …) was taken as data, though pandas writes such an index"
                .into(),
        );
        Ok(())
    }
}

fn is_index_name(name: &str) -> bool {
    ["index", "id", "row", "no", "no.", "nr"].iter().any(|known| known.eq_ignore_ascii_case(name))
}
