//! CSV, TSV and space-separated tables. A workbook's sheet is read as one too.

mod cells;
mod column;
mod decode;
mod dialect;
mod frame;
mod index;
mod locate;
mod marked;
mod numbering;
mod records;
mod values;
mod whole;

pub(crate) use decode::{decode, refuse_binary};

use crate::request::Request;
use crate::{Error, Loaded};
use records::{Separator, Survey, Table};

pub(crate) fn read(text: &str, request: &Request<'_>) -> Result<Loaded, Error> {
    let table = Table::new(text, dialect::separator(text));
    let mut table = Table { allows_missing: request.allowed.missing, ..table };
    let mut survey = table.survey()?;
    if table.separator == Separator::Char(',')
        && dialect::is_column_of_decimal_commas(&survey.head, request)?
    {
        table.separator = Separator::Char('\t');
        survey = table.survey()?;
    }
    read_table(table, survey, request)
}

/// Reads tab-separated cells that begin below `rows_above` empty rows.
pub(crate) fn read_sheet(
    text: &str,
    rows_above: usize,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    let table = Table::new(text, Separator::Char('\t'));
    let table = Table { lines_above: rows_above, allows_missing: request.allowed.missing, ..table };
    read_table(table, table.survey()?, request)
}

fn read_table<'a>(
    mut table: Table<'a>,
    mut survey: Survey<'a>,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    let is_labelled =
        |row: &records::Record<'_>| row.cells.len() == 2 && cells::is_value(row.cells[1]);
    if table.allows_missing && request.part.is_none() && survey.head.iter().any(is_labelled) {
        table.fills_missing = true;
        survey = table.survey()?;
    }
    marked::read_with_rows(table, survey, request, |table, survey| match request.part {
        Some(name) => column::read(table, survey, name, request),
        None => whole::read(table, survey, request),
    })
}
