//! Splitting text into rows and cells.

use super::{Grid, cells};
use crate::{Error, number};

/// The rows that show a table's layout: at least the first figure, and at most the second.
const SURVEYED_ROWS: (usize, usize) = (8, 1000);
/// A wide table shows its layout in fewer rows.
const SURVEYED_CELLS: usize = 100_000;

/// No spreadsheet has more rows.
const MOST_SHEET_ROWS: usize = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    Char(char),
    Blanks,
}

/// A text, and how to split it.
#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    pub(super) text: &'a str,
    pub(super) separator: Separator,
    /// A sheet's cells, in place of `text`.
    pub(super) grid: Option<&'a Grid>,
    /// The lines, in order, that are rows although they begin as comments do.
    pub(super) marked_rows: &'a [usize],
    /// Whether `""` alone on a line is a missing value.
    pub(super) allows_missing: bool,
}

impl<'a> Table<'a> {
    pub(super) fn new(text: &'a str, separator: Separator) -> Self {
        Self { text, separator, grid: None, marked_rows: &[], allows_missing: false }
    }

    pub(super) fn records(self) -> Records<'a> {
        Records {
            table: self,
            rest: self.text,
            line: 0,
            row: 0,
            has_seen_number: false,
            comments: Tally::default(),
            empty: Tally::default(),
        }
    }

    pub(super) fn survey(self) -> Result<Survey<'a>, Error> {
        let (mut records, mut record) = (self.records(), Record::default());
        let (mut head, mut total, mut cells) = (Vec::new(), 0, 0);
        while records.next_into(&mut record)? {
            total += 1;
            if total <= SURVEYED_ROWS.0 || (total <= SURVEYED_ROWS.1 && cells < SURVEYED_CELLS) {
                cells += record.cells.len();
                head.push(record.clone());
            }
        }
        Ok(Survey { head, total, has_comments: records.comments.count > 0 && self.grid.is_none() })
    }
}

#[derive(Clone)]
pub(super) struct Survey<'a> {
    /// The first rows.
    pub(super) head: Vec<Record<'a>>,
    /// The number of all rows.
    pub(super) total: usize,
    pub(super) has_comments: bool,
}

/// A line's cells, without quotes, padding, or empty cells at the end.
#[derive(Clone, Default)]
pub(super) struct Record<'a> {
    pub(super) line: usize,
    pub(super) text: &'a str,
    pub(super) cells: Vec<&'a str>,
    /// The number of cells, with the empty ones at the end.
    pub(super) written: usize,
    /// The columns whose numbers a sheet shows as percentages.
    pub(super) shares: &'a [usize],
}

impl<'a> Record<'a> {
    /// The cells of one line, even if it is a comment.
    pub(super) fn of_line(line: &'a str, separator: Separator) -> Self {
        let (table, mut record) = (Table::new(line, separator), Self::default());
        let _ = Table { marked_rows: &[1], ..table }.records().next_into(&mut record);
        record
    }

    /// The place of the last cell that is a number.
    pub(super) fn last_number(&self) -> Option<usize> {
        self.cells.iter().rposition(|cell| cells::is_number(cell))
    }
}

/// The lines of one kind that were skipped.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    first: usize,
    pub(super) count: usize,
}

impl Tally {
    fn add(&mut self, line: usize) {
        *self =
            Self { first: if self.count == 0 { line } else { self.first }, count: self.count + 1 };
    }

    pub(super) fn note(self, kind: &str) -> Option<String> {
        match self {
            Self { count: 0, .. } => None,
            Self { count: 1, first } => Some(format!("the {kind} line {first} was skipped")),
            Self { count, first } => {
                Some(format!("{count} {kind} lines were skipped, from line {first} on"))
            }
        }
    }
}

pub(super) struct Records<'a> {
    table: Table<'a>,
    rest: &'a str,
    line: usize,
    /// The next of a grid's rows.
    row: usize,
    has_seen_number: bool,
    pub(super) comments: Tally,
    pub(super) empty: Tally,
}

pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let first_cell = || line.split([',', ';', '\t', ' ', '\r', '\n']).next().unwrap_or("");
    // Excel quotes a comment that has a separator in it.
    line.starts_with("\"# ") || (line.starts_with(['#', '%']) && !number::is_missing(first_cell()))
}

impl<'a> Records<'a> {
    /// Fills `record` with the next row that has any cells, and says whether there was one.
    pub(super) fn next_into(&mut self, record: &mut Record<'a>) -> Result<bool, Error> {
        while let Some(grid) = self.table.grid.filter(|grid| self.row < grid.rows.len()) {
            grid.fill(self.row, record);
            (self.line + 1..record.line)
                .filter(|_| self.row > 0)
                .take(MOST_SHEET_ROWS)
                .for_each(|line| self.empty.add(line));
            (self.row, self.line) = (self.row + 1, record.line);
            if !matches!(record.cells[..], [only] if only.starts_with("# ")) {
                return Ok(true);
            }
            self.comments.add(self.line);
        }
        while !self.rest.trim_start().is_empty() {
            self.line += 1;
            let (text, after) = self.rest.split_once('\n').unwrap_or((self.rest, ""));
            (record.line, record.text) = (self.line, text.trim_matches([' ', '\r']));
            record.cells.clear();
            if is_comment(text) && self.table.marked_rows.binary_search(&self.line).is_err() {
                self.comments.add(self.line);
                self.rest = after;
                continue;
            }
            // This is how pandas writes a missing value in a single column.
            if record.text == "\"\"" && self.table.allows_missing {
                record.cells.push(cells::MISSING);
                self.rest = after;
                return Ok(true);
            } else if record.text == "\"\"" && self.has_seen_number {
                return Err(Error::new("the cell is empty").at(self.line));
            }
            self.split(&mut record.cells).map_err(|error| error.at(record.line))?;
            // MATLAB ends a row with a semicolon, whatever separates the cells.
            if let Some(last) = record.cells.last_mut() {
                *last = last.trim_end_matches(';');
            }
            record.written = record.cells.len();
            while record.cells.pop_if(|cell| cell.is_empty()).is_some() {}
            if let Some(last) = record.cells.last() {
                self.has_seen_number = self.has_seen_number || number::parse(last).is_some();
                return Ok(true);
            }
            // Passing a run of blank lines at once keeps the look ahead above linear.
            let blank = self.rest[..self.rest.len() - self.rest.trim_start().len()]
                .rfind('\n')
                .map_or(0, |end| end + 1);
            for _ in 0..=self.rest[..blank].matches('\n').count() {
                self.empty.add(self.line);
                self.line += 1;
            }
            (self.rest, self.line) = (&self.rest[blank..], self.line - 1);
        }
        Ok(false)
    }

    fn split(&mut self, cells: &mut Vec<&'a str>) -> Result<(), Error> {
        let separator = self.table.separator;
        let is_padding = |letter: char| {
            letter != '\n'
                && Separator::Char(letter) != separator
                && (letter.is_whitespace() || letter == '\u{1a}')
        };
        let ends_cell = |byte: u8| match separator {
            Separator::Char(separator) => byte == b'\n' || byte == separator as u8,
            Separator::Blanks => byte.is_ascii_whitespace(),
        };
        loop {
            let rest = self.rest.trim_start_matches(is_padding);
            let quote_len = if rest.starts_with('"') { quoted_len(rest)? } else { 0 };
            let mut end =
                quote_len + rest[quote_len..].bytes().take_while(|&byte| !ends_cell(byte)).count();
            let mut cell = rest[..end].trim_end_matches(is_padding);
            if quote_len > 0 {
                self.line += cell.matches('\n').count();
                cell = if cell.len() == quote_len { cell[1..quote_len - 1].trim() } else { cell };
            } else if let Some(at) = cell.bytes().position(|byte| byte == b'#') {
                // A comment may follow a number; in a label, # is a letter.
                let before = cell[..at].trim_end();
                let last =
                    if before.is_empty() { cells.last().copied().unwrap_or("") } else { before };
                let is_cell = number::is_missing(cell)
                    || cell.starts_with("##")
                    || (separator != Separator::Blanks && cells::is_numbered_label(cell));
                if number::parse(last).is_some() && !is_cell {
                    (cell, end) = (before, rest.find('\n').unwrap_or(rest.len()));
                }
            }
            cells.push(cell);
            self.rest = rest.get(end + 1..).unwrap_or("");
            if rest.as_bytes().get(end).is_none_or(|&byte| byte == b'\n') {
                return Ok(());
            }
        }
    }
}

/// The length of the quoted text that `text` begins with, in which `""` is one quote.
pub(super) fn quoted_len(text: &str) -> Result<usize, Error> {
    let mut len = 0;
    while text[len..].starts_with('"') {
        len += 2 + text[len + 1..]
            .find('"')
            .ok_or_else(|| Error::new("a quote is never closed; the file may be truncated"))?;
    }
    Ok(len)
}
