//! Turning a table's cells into values, row by row.

use super::cells;
use super::dialect::Decimals;
use super::records::{Record, Table};
use crate::request::Allowed;
use crate::{Array, Error, Loaded, limits, number};

pub(super) struct Values<'a> {
    all: Vec<f64>,
    decimals: Decimals<'a>,
    allowed: Allowed,
    /// Whether errors should name the column.
    has_columns: bool,
    /// The places in `all` of the percentages.
    shares: Vec<usize>,
    /// What is said of the first empty cell if it may not stand for zero after all.
    pub(super) blank: Option<Error>,
    pub(super) allows_blanks: bool,
}

impl<'a> Values<'a> {
    /// Appends the value of the cell in `column` of `row`, counted from 0.
    #[inline]
    pub(super) fn push(&mut self, row: &Record<'a>, column: usize) -> Result<(), Error> {
        let (cell, line) = (row.cells.get(column).copied().unwrap_or(""), row.line);
        let percent = cell
            .strip_suffix('%')
            .filter(|_| self.allowed.shares)
            .and_then(|number| self.decimals.parse(number.trim(), line));
        if self.allowed.shares && (percent.is_some() || row.shares.contains(&column)) {
            self.shares.push(self.all.len());
        }
        let value = match percent
            .map(|percent| percent / 100.0)
            .or_else(|| self.decimals.parse(cell, line))
        {
            Some(0.0) if self.allowed.infinite && cells::is_dash(cell) => {
                Err(Error::new("a dash could mean zero, or no limit").hint("write 0 or inf"))
            }
            Some(value) if self.allowed.accepts(value) => Ok(value),
            _ if self.allowed.missing && (cell.is_empty() || number::is_gap(cell)) => Ok(f64::NAN),
            _ if cell.is_empty() && self.allows_blanks => {
                self.blank.get_or_insert_with(|| {
                    Error::new(format!("the cell is empty (column {})", column + 1)).at(line)
                });
                Ok(f64::NAN)
            }
            _ if cell.is_empty() => Err(Error::new("the cell is empty")),
            _ => Err(number::fault(cell)),
        };
        let place = |mut error: Error| {
            if self.has_columns {
                error.cause += &format!(" (column {})", column + 1);
            }
            error.at(line)
        };
        self.all.push(value.map_err(place)?);
        Ok(())
    }
}

/// The values that `read_row` finds in each row after the first `top`.
pub(super) fn collect<'a>(
    table: Table<'a>,
    top: usize,
    (rows, columns): (usize, usize),
    allowed: Allowed,
    mut read_row: impl FnMut(&Record<'a>, &mut Values<'a>) -> Result<(), Error>,
) -> Result<Loaded, Error> {
    // A ragged table may promise more values than it has bytes.
    let all = limits::room_for(rows.saturating_mul(columns).min(table.text.len()))?;
    let mut values = Values {
        all,
        decimals: Decimals::default(),
        allowed,
        has_columns: false,
        shares: Vec::new(),
        blank: None,
        allows_blanks: false,
    };
    let (mut records, mut record) = (table.records(), Record::default());
    for _ in 0..top {
        records.next_into(&mut record)?;
    }
    let (mut after_empty_rows, mut skipped, mut row) = (Vec::new(), records.empty.count, 0);
    while records.next_into(&mut record)? {
        if std::mem::replace(&mut skipped, records.empty.count) < skipped {
            after_empty_rows.push(row);
        }
        values.has_columns |= record.cells.len() > 1;
        read_row(&record, &mut values)?;
        row += 1;
    }
    let accounting = values.decimals.has_accounting;
    let notes = [
        values
            .decimals
            .finish(table.separator)?
            .then(|| "commas were read as decimal points".into()),
        accounting.then(|| "accounting cells were read: - as 0, and (1) or 1- as -1".into()),
        records.comments.note("comment"),
        records.empty.note("empty"),
    ];
    Ok(Loaded {
        notes: notes.into_iter().flatten().collect(),
        after_empty_rows,
        shares: values.shares.iter().map(|place| (place / columns, place % columns)).collect(),
        ..Loaded::new(Array::dense(rows, columns, values.all, true), rows)
    })
}

pub(super) fn ragged(row: &Record<'_>, model_line: usize, width: usize) -> Error {
    let (text, len) = (crate::error::quoted(row.text), row.cells.len());
    Error::new(format!(
        "the row ({text}) ends after cell {len}, but line {model_line} after cell {width}"
    ))
    .at(row.line)
    .hint("every row needs a number in every column")
}
