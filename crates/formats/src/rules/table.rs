//! Rules in a column of a table, perhaps with a column of their names.

use super::Rules;
use crate::labels::folded;
use crate::{CellKind, Cells, Error, parts};
use std::collections::BTreeMap;

fn is_rule(text: &str) -> bool {
    text.contains(['=', '<', '>', '≤', '≥'])
}

/// The leftmost of the columns that hold most comparisons.
pub(super) fn column_of_rules(cells: &Cells) -> Option<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    for row in 0..cells.nrows() {
        for column in (0..cells.width(row)).filter(|&column| is_rule(cells.text(row, column))) {
            *counts.entry(column).or_default() += 1;
        }
    }
    counts.into_iter().rev().max_by_key(|count| count.1).map(|count| count.0)
}

/// Whether a text that is no list of rules has a header or names, and so was meant as a table.
pub(super) fn is_table_of_rules(cells: &Cells) -> bool {
    let Some(column) = column_of_rules(cells) else { return false };
    let is_heading = |text: &str| ["rule", "rules", "expression"].contains(&&*folded(text));
    let is_name = |row: usize| {
        let text = cells.text(row, 0);
        !is_rule(text) && !text.contains(['(', ':', '+', '*'])
    };
    is_heading(cells.text(0, column))
        || (cells.has_columns() && column > 0 && (0..cells.nrows()).all(is_name))
}

/// The column that `wanted` heads, or else that has most comparisons. The names are in a column
/// that is headed `name`, or else in the one before it.
pub(super) fn read(cells: &Cells, wanted: Option<&str>) -> Result<Rules, Error> {
    let has_rule =
        |row: usize| (0..cells.width(row)).any(|column| is_rule(cells.text(row, column)));
    let first = (0..cells.nrows()).find(|&row| has_rule(row)).unwrap_or(0);
    let above = (0..first).flat_map(|row| (0..cells.width(row)).map(move |column| (row, column)));
    let (columns, headings): (Vec<usize>, Vec<&str>) =
        above.map(|(row, column)| (column, cells.text(row, column))).unzip();
    let column = match wanted {
        Some(_) => columns[parts::choose("column", &headings, wanted)?],
        None => column_of_rules(cells).unwrap_or(0),
    };
    let headed = headings.iter().rposition(|heading| folded(heading) == "name");
    let of_names = headed.map(|place| columns[place]).or(column.checked_sub(1));
    let name = |row: usize| {
        let column = of_names.filter(|&column| cells.kind(row, column) != CellKind::Number)?;
        Some(cells.text(row, column).trim()).filter(|name| !name.is_empty())
    };
    let rows =
        (first..cells.nrows()).map(|row| (cells.line(row), name(row), cells.text(row, column)));
    super::read(rows)
}
