//! Finding the table in a grid of cells, which come from delimited text or from a workbook's sheet.

mod cells;
mod column;
mod decode;
mod dialect;
mod frame;
mod gaps;
mod grid;
mod header;
mod index;
mod locate;
mod marked;
mod numbering;
mod records;
mod values;
mod verbatim;
mod whole;

pub(crate) use decode::{decode, refuse_binary};
pub(crate) use dialect::may_group_thousands;
pub(crate) use grid::{Grid, GridRow};
pub use verbatim::{CellKind, Cells};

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

pub(crate) fn read_grid(grid: &Grid, request: &Request<'_>) -> Result<Loaded, Error> {
    let table = Table { grid: Some(grid), ..Table::new("", Separator::Char('\t')) };
    read_table(table, table.survey()?, request)
}

fn read_table<'a>(
    table: Table<'a>,
    survey: Survey<'a>,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    marked::read_with_rows(table, survey, request, |table, survey| match request.part {
        Some(name) => column::read(table, survey, name, request),
        None => whole::read(table, survey, request),
    })
}
