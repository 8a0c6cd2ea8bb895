//! One sheet's cells, and the tab-separated table that they make.

use crate::{Error, limits, number};
use calamine::Data;
use std::fmt::{Display, Write};

pub(super) trait Book {
    fn names(&self) -> Vec<String>;
    fn sheet(&mut self, name: &str) -> Result<Sheet, Error>;
}

pub(super) fn unreadable(error: impl Display) -> Error {
    Error::new(format!("the workbook cannot be read: {error}"))
}

struct Cell {
    row: usize,
    column: usize,
    /// Where its text ends in the sheet's.
    end: usize,
    is_number: bool,
}

/// The cells that are not empty, row by row.
#[derive(Default)]
pub(super) struct Sheet {
    cells: Vec<Cell>,
    text: String,
}

impl Sheet {
    /// Adds a cell, counted from 0, of a workbook of `packed` bytes.
    pub(super) fn push(
        &mut self,
        (row, column): (u32, u32),
        value: &Data,
        packed: usize,
    ) -> Result<(), Error> {
        let (row, column, start) = (row as usize, column as usize, self.text.len());
        let is_number = write_cell(&mut self.text, value);
        if self.cells.last().is_some_and(|last| (last.row, last.column) >= (row, column)) {
            return Err(unreadable("its cells are out of order"));
        }
        // Many cells may share one long string.
        limits::check_expansion(packed as u64, self.text.len() as u64)?;
        let end = self.text.len();
        self.cells.extend((end > start).then_some(Cell { row, column, end, is_number }));
        Ok(())
    }

    pub(super) fn has_numbers(&self) -> bool {
        self.cells.iter().any(|cell| cell.is_number)
    }

    /// The table without the empty columns on its left, and the number of empty rows above it.
    pub(super) fn into_table(self) -> Result<(String, usize), Error> {
        let rows = || self.cells.chunk_by(|first, second| first.row == second.row);
        let last_number =
            |row: &[Cell]| row.iter().rfind(|cell| cell.is_number).map(|cell| cell.column);
        // A title may begin further left than the rows that reach the last column of numbers.
        let right = rows().filter_map(last_number).max();
        let left = rows()
            .filter(|row| last_number(row) == right)
            .map(|row| row[0].column)
            .min()
            .unwrap_or(0);
        let (top, bottom) = self
            .cells
            .first()
            .zip(self.cells.last())
            .map_or((0, 0), |(first, last)| (first.row, last.row));
        let area: usize = rows().map(|row| row[row.len() - 1].column.saturating_sub(left)).sum();
        limits::check_sheet(area + bottom - top, self.cells.len())?;

        let (mut table, mut line, mut start) = (String::new(), top, 0);
        for row in rows() {
            table.extend(std::iter::repeat_n('\n', row[0].row - line));
            let mut column = left.min(row[0].column);
            for cell in row {
                table.extend(std::iter::repeat_n('\t', cell.column - column));
                table += &self.text[start..cell.end];
                (line, column, start) = (cell.row, cell.column, cell.end);
            }
        }
        Ok((table, top))
    }
}

/// Appends the cell as a spreadsheet would export it, but with every digit, and says whether it is a number.
fn write_cell(out: &mut String, value: &Data) -> bool {
    let start = out.len();
    let _ = match value {
        Data::Empty => Ok(()),
        Data::Float(number) if number.fract() != 0.0 || number.abs() > LARGEST_WHOLE => {
            write!(out, "{number:?}")
        }
        Data::Float(_) | Data::Int(_) | Data::Bool(_) => write!(out, "{value}"),
        Data::DateTime(time) if time.is_duration() => write!(out, "{:?}", time.as_f64()),
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
            out.write_str(&date(&format!(
                "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
            )))
        }
        Data::DateTimeIso(time) => out.write_str(&date(time)),
        Data::Error(error) if number::is_missing(&error.to_string()) => write!(out, "{error}"),
        Data::Error(_) => out.write_str("#VALUE!"),
        Data::String(text) | Data::DurationIso(text) => {
            match text.trim().replace(['\n', '\r', '\t'], " ") {
                text if text.contains(['"', '#', '%']) => {
                    write!(out, "\"{}\"", text.replace('"', "\"\""))
                }
                text => out.write_str(&text),
            }
        }
    };
    matches!(value, Data::Bool(_)) || number::parse(&out[start..]).is_some()
}

/// Whole numbers up to this are exact, and are written without a point as people type them.
const LARGEST_WHOLE: f64 = (1_u64 << 53) as f64;

/// As pandas writes a date to a CSV file, so that the labels of the two match.
fn date(iso: &str) -> String {
    iso.trim_end_matches("T00:00:00").replace('T', " ")
}
