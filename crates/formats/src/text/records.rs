//! Splitting text into rows and cells.

use crate::{Error, number};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Char(char),
    Blanks,
}

/// A line's cells, without quotes, padding, or empty cells at the end.
#[derive(Clone, Default)]
pub(super) struct Record<'a> {
    pub(super) line: usize,
    pub(super) text: &'a str,
    pub(super) cells: Vec<&'a str>,
}

#[derive(Clone)]
pub(super) struct Records<'a> {
    rest: &'a str,
    separator: Separator,
    line: usize,
    has_seen_number: bool,
    /// The first line of each kind that was skipped, and how many were.
    pub(super) comments: (usize, usize),
    pub(super) empty: (usize, usize),
}

pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let first_cell = line.split([',', ';', '\t', ' ', '\r', '\n']).next().unwrap_or("");
    // Excel quotes a comment that has a separator in it.
    line.starts_with("\"# ") || (line.starts_with(['#', '%']) && !number::is_missing(first_cell))
}

fn count(tally: &mut (usize, usize), line: usize) {
    *tally = (if tally.1 == 0 { line } else { tally.0 }, tally.1 + 1);
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a str, separator: Separator) -> Self {
        Self {
            rest: text,
            separator,
            line: 0,
            has_seen_number: false,
            comments: (0, 0),
            empty: (0, 0),
        }
    }

    /// Fills `record` with the next row that has any cells, and says whether there was one.
    pub(super) fn next_into(&mut self, record: &mut Record<'a>) -> Result<bool, Error> {
        while !self.rest.trim_start().is_empty() {
            self.line += 1;
            let (text, after) = self.rest.split_once('\n').unwrap_or((self.rest, ""));
            (record.line, record.text) = (self.line, text.trim_matches([' ', '\r']));
            record.cells.clear();
            if is_comment(text) {
                count(&mut self.comments, self.line);
                self.rest = after;
                continue;
            }
            // This is how pandas writes a missing value in a single column.
            if record.text == "\"\"" && self.has_seen_number {
                return Err(Error::new("the cell is empty").at(self.line));
            }
            self.split(&mut record.cells).map_err(|error| error.at(record.line))?;
            // MATLAB ends a row with a semicolon, whatever separates the cells.
            if let Some(last) = record.cells.last_mut() {
                *last = last.trim_end_matches(';');
            }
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
                count(&mut self.empty, self.line);
                self.line += 1;
            }
            (self.rest, self.line) = (&self.rest[blank..], self.line - 1);
        }
        Ok(false)
    }

    fn split(&mut self, cells: &mut Vec<&'a str>) -> Result<(), Error> {
        let separator = self.separator;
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
                if number::parse(last).is_some()
                    && !number::is_missing(cell)
                    && !cell.starts_with("##")
                {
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
fn quoted_len(text: &str) -> Result<usize, Error> {
    let mut len = 0;
    while text[len..].starts_with('"') {
        len += 2 + text[len + 1..]
            .find('"')
            .ok_or_else(|| Error::new("a quote is never closed; the file may be truncated"))?;
    }
    Ok(len)
}
