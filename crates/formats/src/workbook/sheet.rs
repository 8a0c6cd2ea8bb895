//! One sheet's typed cells, each in its place.

use crate::text::{Grid, GridRow};
use crate::{Error, limits, number};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;

/// Whole numbers up to this are exact, and are spelled without a point as people type them.
const LARGEST_WHOLE: f64 = (1_u64 << 53) as f64;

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
    Text(Rc<str>),
    Uncalculated,
}

impl Cell {
    pub(super) fn text(text: &str) -> Self {
        Self::Text(text.trim().replace(['\n', '\r', '\t'], " ").into())
    }

    /// As pandas writes a date to a CSV file.
    pub(super) fn date(iso: &str) -> Self {
        Self::text(&iso.trim_end_matches("T00:00:00").replace('T', " "))
    }

    fn spelled(&self) -> String {
        match self {
            Self::Number(value) | Self::Share(value)
                if value.fract() == 0.0 && value.abs() <= LARGEST_WHOLE =>
            {
                value.to_string()
            }
            Self::Number(value) | Self::Share(value) => format!("{value:?}"),
            Self::Text(text) => text.to_string(),
            Self::Uncalculated => number::UNCALCULATED.into(),
        }
    }

    fn is_number(&self) -> bool {
        !matches!(self, Self::Text(text) if number::parse(text).is_none() && !["true", "false"].contains(&&**text))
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
        let letters = if let Cell::Text(text) = &cell { text.len() } else { 1 };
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
    fn spread_merged(&mut self, packed: usize) -> Result<(), Error> {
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

    /// A line for each row: the column that `wanted` heads or else has most relations, named by the one before it.
    pub(super) fn rules(&self, wanted: Option<&str>) -> Result<String, Error> {
        let texts = || self.cells.iter().map(|(place, cell)| (*place, cell.spelled()));
        let (is_rule, mut counts) = (
            |text: &str| text.contains(['=', '<', '>', '≤', '≥']),
            BTreeMap::<usize, usize>::new(),
        );
        texts()
            .filter(|cell| is_rule(&cell.1))
            .for_each(|((_, column), _)| *counts.entry(column).or_default() += 1);
        let first = texts().find(|cell| is_rule(&cell.1)).map_or(0, |cell| cell.0.0);
        let (places, headers): (Vec<_>, Vec<_>) =
            texts().take_while(|cell| cell.0.0 < first).unzip();
        let column = match wanted {
            Some(_) => places[crate::parts::choose("column", &headers, wanted)?].1,
            None => counts.into_iter().rev().max_by_key(|count| count.1).map_or(0, |count| count.0),
        };
        let (mut lines, mut count) = (String::new(), 0);
        for ((row, _), rule) in texts().filter(|(place, _)| place.1 == column && place.0 >= first) {
            limits::check_sheet(row, self.cells.len())?;
            lines.extend(std::iter::repeat_n('\n', row - std::mem::replace(&mut count, row)));
            if let Some(Cell::Text(name)) = self
                .cells
                .get(&(row, column.wrapping_sub(1)))
                .filter(|_| !rule.contains(':') && !rule.starts_with('#'))
            {
                lines += &format!("\"{}\": ", name.replace('"', "'"));
            }
            lines += &rule;
        }
        Ok(lines)
    }
}
