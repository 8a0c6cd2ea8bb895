//! One sheet's typed cells, each in its place.

use crate::text::{Grid, GridRow};
use crate::{CellKind, Cells, Error, limits, number};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;

/// Whole numbers up to this are exact, and are spelled without a point as people type them.
const LARGEST_WHOLE: f64 = (1_u64 << 53) as f64;

/// In milliseconds, to which times are rounded.
pub(super) const DAY: u64 = 86_400_000;

pub(super) trait Book {
    /// Each sheet's name, and whether it is hidden.
    fn sheets(&self) -> Vec<(String, bool)>;

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error>;
}

pub(super) fn unreadable(error: impl Display) -> Error {
    Error::new(format!("the workbook cannot be read: {error}"))
}

#[derive(Clone)]
pub(super) enum Cell {
    Number(f64),
    /// A number that is shown as a percentage.
    Share(f64),
    /// Also a truth value, a date or an error, as a CSV file would have it.
    Text(Rc<str>, CellKind),
    Uncalculated,
}

impl Cell {
    pub(super) fn text(text: &str) -> Self {
        Self::Text(text.into(), CellKind::Text)
    }

    pub(super) fn truth(value: bool) -> Self {
        Self::Text(value.to_string().into(), CellKind::Truth)
    }

    /// As pandas writes a date or a time to a CSV file.
    pub(super) fn date(iso: &str) -> Self {
        Self::Text(iso.trim_end_matches("T00:00:00").replace('T', " ").into(), CellKind::Time)
    }

    fn spelled(&self) -> String {
        match self {
            Self::Number(value) | Self::Share(value)
                if value.fract() == 0.0 && value.abs() <= LARGEST_WHOLE =>
            {
                value.to_string()
            }
            Self::Number(value) | Self::Share(value) => format!("{value:?}"),
            Self::Text(text, _) => text.trim().replace(['\n', '\r', '\t'], " "),
            Self::Uncalculated => number::UNCALCULATED.into(),
        }
    }

    fn is_number(&self) -> bool {
        !matches!(self, Self::Text(text, _) if number::parse(text.trim()).is_none() && !["true", "false"].contains(&text.trim()))
    }
}

/// The cells that are not empty, by row and column from 0.
#[derive(Clone, Default)]
pub(super) struct Sheet {
    pub(super) cells: BTreeMap<(usize, usize), Cell>,
    /// The rows and columns of each merged cell.
    pub(super) merged: Vec<(Range<usize>, Range<usize>)>,
    letters: usize,
}

impl Sheet {
    /// Adds a cell of a workbook of `packed` bytes.
    pub(super) fn insert(
        &mut self,
        place: (usize, usize),
        cell: Cell,
        packed: usize,
    ) -> Result<(), Error> {
        let letters = if let Cell::Text(text, _) = &cell { text.trim().len() } else { 1 };
        // Many cells may share one long string.
        self.letters += letters;
        limits::check_expansion(packed as u64, self.letters as u64)?;
        self.cells.extend((letters > 0).then_some((place, cell)));
        Ok(())
    }

    pub(super) fn has_numbers(&self) -> bool {
        self.cells.values().any(Cell::is_number)
    }

    /// A merged cell holds for all that it covers, unless it is a title: text with a row to itself.
    pub(super) fn spread_merged(&mut self, packed: usize) -> Result<(), Error> {
        let (written, mut area) = (self.cells.len(), 0_usize);
        for (rows, columns) in std::mem::take(&mut self.merged) {
            let Some(cell) = self.cells.get(&(rows.start, columns.start)).cloned() else {
                continue;
            };
            if cell.is_number()
                || self.cells.range((rows.start, 0)..(rows.end.max(rows.start), 0)).nth(1).is_some()
            {
                area = area.saturating_add(rows.len().saturating_mul(columns.len()));
                limits::check_sheet(area, written)?;
                for row in rows {
                    columns
                        .clone()
                        .try_for_each(|column| self.insert((row, column), cell.clone(), packed))?;
                }
            }
        }
        Ok(())
    }

    /// The rows, without the columns on the left that hold no more than titles.
    pub(super) fn into_grid(mut self, packed: usize) -> Result<Grid, Error> {
        self.spread_merged(packed)?;
        let cells: Vec<_> = self.cells.into_iter().collect();
        let rows = || cells.chunk_by(|first, second| first.0.0 == second.0.0);
        let last_number = |row: &[((usize, usize), Cell)]| {
            row.iter().rfind(|cell| cell.1.is_number()).map(|cell| cell.0.1)
        };
        let right = rows().filter_map(last_number).max();
        let inner =
            rows().filter(|row| last_number(row) == right).map(|row| row[0].0.1).min().unwrap_or(0);
        // A header, or a row with gaps, may begin further left than the rows that reach the last numbers.
        let reaching = rows().filter(|row| row.len() > 1 && row[row.len() - 1].0.1 >= inner);
        let left = reaching.map(|row| row[0].0.1).fold(inner, usize::min);
        limits::check_sheet(
            rows().map(|row| row[row.len() - 1].0.1.saturating_sub(left)).sum(),
            cells.len(),
        )?;
        let spelled = |row: &[((usize, usize), Cell)]| {
            let mut own = GridRow { line: row[0].0.0 + 1, ..GridRow::default() };
            for ((_, column), cell) in row {
                own.push(
                    column - left.min(row[0].0.1),
                    &cell.spelled(),
                    matches!(cell, Cell::Share(_)),
                );
            }
            own
        };
        Ok(Grid::new(rows().map(spelled).collect()))
    }

    /// Every cell as it is, from the first column that has any.
    pub(super) fn cells(&self) -> Result<Cells, Error> {
        let left = self.cells.keys().map(|place| place.1).min().unwrap_or(0);
        let mut cells = Cells::new();
        let (mut last_row, mut next_column, mut area) = (None, left, 0);
        for (&(row, column), cell) in &self.cells {
            if last_row.replace(row) != Some(row) {
                cells.begin_row(row + 1);
                next_column = left;
            }
            area += column + 1 - next_column;
            limits::check_sheet(area, self.cells.len())?;
            (next_column..column).for_each(|_| cells.push("", CellKind::Text));
            next_column = column + 1;
            match cell {
                Cell::Text(text, kind) => cells.push(text, *kind),
                Cell::Uncalculated => cells.push(&cell.spelled(), CellKind::Text),
                _ => cells.push(&cell.spelled(), CellKind::Number),
            }
        }
        Ok(cells)
    }
}

/// A time of day, or a duration, of so many milliseconds. A second's fraction is shown if there is one.
pub(super) fn clock(milliseconds: u64) -> String {
    let seconds = milliseconds / 1000;
    let whole = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    let fraction = format!(".{:03}", milliseconds % 1000);
    whole + fraction.trim_end_matches('0').trim_end_matches('.')
}
