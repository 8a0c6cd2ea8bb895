//! A table's cells exactly as its file has them, for columns that must come back unchanged.

use super::cells;
use super::dialect::Decimals;
use super::records::{Record, Separator, is_comment};
use crate::loaded::Level;
use crate::{Array, Error, Loaded, limits, number};
use std::borrow::Cow;

/// The lines that vote on the separator.
const LINES_EXAMINED: usize = 50;

/// What a file says that a cell holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CellKind {
    /// A text file does not say.
    Untyped,
    /// Text in a workbook, even if it looks like a number.
    Text,
    /// A number in a workbook.
    Number,
    /// A date, a time of day or both, spelled as in ISO 8601.
    Time,
    /// `true` or `false`.
    Truth,
}

#[derive(Clone, Copy, Debug)]
struct Row {
    line: usize,
    /// The place of its first cell among all.
    first: usize,
    /// Where it begins in the text.
    start: usize,
}

/// Every cell of a text table or a sheet, with no guess at its header or its labels. Comment lines are left out.
#[derive(Clone, Debug)]
pub struct Cells {
    file: String,
    /// The cells, one after the other.
    text: String,
    /// Where each ends, counted from the start of its row.
    ends: Vec<u32>,
    /// Empty for a text file.
    kinds: Vec<CellKind>,
    rows: Vec<Row>,
    separator: Separator,
}

impl Cells {
    pub(crate) fn new() -> Self {
        let separator = Separator::Char('\t');
        let (text, ends, kinds, rows) = Default::default();
        Self { file: String::new(), text, ends, kinds, rows, separator }
    }

    pub(crate) fn named(self, file: &str) -> Self {
        Self { file: file.into(), ..self }
    }

    pub(crate) fn begin_row(&mut self, line: usize) {
        self.rows.push(Row { line, first: self.ends.len(), start: self.text.len() });
    }

    pub(crate) fn push(&mut self, cell: &str, kind: CellKind) {
        self.text += cell;
        self.ends.push((self.text.len() - self.rows.last().map_or(0, |row| row.start)) as u32);
        if kind != CellKind::Untyped {
            self.kinds.push(kind);
        }
    }

    pub(crate) fn of_text(text: &str) -> Result<Self, Error> {
        let (separator, width) = separator(text);
        let mut all = Self { separator, ..Self::new() };
        let (mut rest, mut line, mut row) = (text, 1, Vec::new());
        while !rest.is_empty() {
            let own = rest.split('\n').next().unwrap_or(rest);
            // A label may begin as a comment does, but a comment seldom has a cell for each column.
            let is_skipped = own.trim_matches([' ', '\r', '\u{1a}']).is_empty()
                || (is_comment(own) && (own.contains("# ") || count(own, separator) != width));
            let length = if is_skipped {
                own.len()
            } else {
                split(rest, separator, &mut row).map_err(|error| error.at(line))?
            };
            if length > u32::MAX as usize {
                return Err(Error::new("the row is longer than 4 GiB").at(line));
            } else if !is_skipped {
                all.begin_row(line);
                row.iter().for_each(|cell| all.push(cell, CellKind::Untyped));
            }
            line += 1 + if length > own.len() { rest[..length].matches('\n').count() } else { 0 };
            rest = rest.get(length + 1..).unwrap_or("");
        }
        Ok(all)
    }

    /// Whether some mark separates the cells, and not mere blanks.
    pub(crate) fn has_columns(&self) -> bool {
        self.separator != Separator::Blanks
    }

    pub(crate) fn has_numbers(&self) -> bool {
        (0..self.nrows())
            .any(|row| (0..self.width(row)).any(|column| self.number(row, column).is_some()))
    }

    /// The name of the file.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The number of rows, with the header and any titles.
    pub fn nrows(&self) -> usize {
        self.rows.len()
    }

    /// The number of cells in one row.
    pub fn width(&self, row: usize) -> usize {
        self.rows.get(row + 1).map_or(self.ends.len(), |next| next.first) - self.rows[row].first
    }

    /// A row's line in the file, from 1.
    pub fn line(&self, row: usize) -> usize {
        self.rows[row].line
    }

    /// A cell without its quotes. It is empty beyond the end of its row.
    pub fn text(&self, row: usize, column: usize) -> &str {
        if column >= self.width(row) {
            return "";
        }
        let Row { first, start, .. } = self.rows[row];
        let before = if column == 0 { 0 } else { self.ends[first + column - 1] };
        &self.text[start + before as usize..start + self.ends[first + column] as usize]
    }

    /// What the file says that a cell holds.
    pub fn kind(&self, row: usize, column: usize) -> CellKind {
        let kind = self.kinds.get(self.rows[row].first + column);
        kind.filter(|_| column < self.width(row)).copied().unwrap_or(CellKind::Untyped)
    }

    /// Whether a cell is empty, or holds a mark such as `NA`.
    pub fn is_gap(&self, row: usize, column: usize) -> bool {
        let cell = self.text(row, column).trim();
        cell.is_empty()
            || (cell.starts_with(['N', 'n', '#', '<'])
                && (number::is_gap(cell) || cell.eq_ignore_ascii_case("nan")))
    }

    /// A cell's value, if it is a finite number.
    pub fn number(&self, row: usize, column: usize) -> Option<f64> {
        cells::parse(self.text(row, column).trim()).filter(|value| value.is_finite())
    }

    /// The values of some cells, row after row, with NaN for a gap. Any other text is an error.
    pub fn numbers(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<f64>, Error> {
        self.parse(rows, columns).map_err(|error| error.in_file(&self.file))
    }

    fn parse(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<f64>, Error> {
        let mut values = limits::room_for(rows.len().saturating_mul(columns.len()))?;
        let mut decimals = Decimals::default();
        for &row in rows {
            for &column in columns {
                let (cell, line) = (self.text(row, column).trim(), self.line(row));
                match decimals.parse(cell, line) {
                    Some(value) if !value.is_infinite() => values.push(value),
                    _ if self.is_gap(row, column) => values.push(f64::NAN),
                    _ => {
                        let mut error = number::fault(cell);
                        error.cause += &format!(" (column {})", column + 1);
                        return Err(error.at(line));
                    }
                }
            }
        }
        decimals.finish(self.separator)?;
        Ok(values)
    }
}

impl Loaded {
    /// A table of `values`, row after row, with each level's name and labels for its rows and for its columns.
    pub fn labelled(
        (rows, columns): (usize, usize),
        values: Vec<f64>,
        row_levels: Vec<(String, Vec<String>)>,
        column_levels: Vec<(String, Vec<String>)>,
    ) -> Self {
        let levels = |levels: Vec<(String, Vec<String>)>| {
            levels.into_iter().map(|(name, labels)| Level { name, labels }).collect()
        };
        let mut loaded = Self::new(Array::dense(rows, columns, values, true), rows);
        if let [(name, labels)] = &row_levels[..] {
            (loaded.index_name, loaded.row_labels) = (name.clone(), labels.clone());
        }
        loaded.row_levels = levels(row_levels);
        loaded.name_columns(levels(column_levels));
        loaded
    }
}

/// The separator that gives most of the first lines one width, and that width.
fn separator(text: &str) -> (Separator, usize) {
    let is_row = |line: &&str| !line.trim().is_empty() && !is_comment(line);
    let lines: Vec<&str> = text.lines().filter(is_row).take(LINES_EXAMINED).collect();
    let agreement = |separator: Separator| {
        let widths = || lines.iter().map(|line| count(line, separator));
        let width = super::frame::most_common(widths().filter(|&width| width > 1))?;
        Some((widths().filter(|&own| own == width).count(), separator, width))
    };
    // Of equals the last wins, since a comma may also mark decimals.
    let best = [',', '|', ';', '\t'].map(Separator::Char).into_iter().filter_map(agreement);
    let best = best.max_by_key(|found| found.0).filter(|found| 2 * found.0 > lines.len());
    let blanks = || agreement(Separator::Blanks).filter(|found| found.0 == lines.len());
    best.or_else(blanks).map_or((Separator::Char('\t'), 1), |found| (found.1, found.2))
}

fn count(line: &str, separator: Separator) -> usize {
    let mut cells = Vec::new();
    split(line, separator, &mut cells).map_or(0, |_| cells.len())
}

/// Fills `row` with the cells of the record that `text` begins with, and returns that record's length.
fn split<'t>(
    text: &'t str,
    separator: Separator,
    row: &mut Vec<Cow<'t, str>>,
) -> Result<usize, Error> {
    row.clear();
    let Separator::Char(mark) = separator else {
        let line = text.split('\n').next().unwrap_or(text);
        row.extend(Record::of_line(line, separator).cells.into_iter().map(Cow::from));
        return Ok(line.len());
    };
    let mut start = 0;
    loop {
        let rest = &text[start..];
        let padding = rest.len() - rest.trim_start_matches(' ').len();
        let quoted = super::records::quoted_len(&rest[padding..])?;
        let from = if quoted > 0 { padding + quoted } else { 0 };
        let is_inside = |&byte: &u8| byte != b'\n' && byte != mark as u8;
        let end = from + rest[from..].bytes().take_while(is_inside).count();
        if quoted > 0 && rest[from..end].trim().is_empty() {
            let inner = &rest[padding + 1..from - 1];
            row.push(if inner.contains('"') { cells::label(inner).into() } else { inner.into() });
        } else {
            row.push(rest[..end].trim_end_matches('\r').into());
        }
        if rest.as_bytes().get(end) != Some(&(mark as u8)) {
            return Ok(start + end);
        }
        start += end + 1;
    }
}
