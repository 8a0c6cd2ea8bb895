//! `.xlsx` and `.ods` workbooks. A sheet is written out as a table, so the same rules apply to it.

mod ods;
mod sheet;
mod xlsx;

use crate::archive::Archive;
use crate::parts::{self, same_ignoring_case};
use crate::request::Request;
use crate::{Error, Loaded, text};
use sheet::{Book, Sheet};

pub(crate) fn is_workbook(archive: &Archive<'_>) -> bool {
    archive.has(xlsx::WORKBOOK) || archive.has(ods::CONTENT)
}

pub(crate) fn read(mut archive: Archive<'_>, request: &Request<'_>) -> Result<Loaded, Error> {
    archive.check_expansion_of_all()?;
    let mut book: Box<dyn Book> = match archive.has(xlsx::WORKBOOK) {
        true => Box::new(xlsx::open(archive.bytes)?),
        false => Box::new(ods::open(&mut archive)?),
    };
    let (name, sheet, column) = choose(&mut *book, request.part)?;
    let in_sheet =
        |error: Error| Error { cause: format!("in the sheet {name:?}, {}", error.cause), ..error };
    let (table, rows_above) = sheet.into_table().map_err(in_sheet)?;
    text::read_sheet(&table, rows_above, &Request { part: column, ..*request }).map_err(in_sheet)
}

/// The sheet that `part` names, or else the only one with numbers, and the column's name if any.
fn choose<'a>(
    book: &mut dyn Book,
    part: Option<&'a str>,
) -> Result<(String, Sheet, Option<&'a str>), Error> {
    let mut names = book.names();
    // A sheet's name cannot hold a colon.
    let (wanted, column) = part
        .and_then(|part| part.split_once(':'))
        .map_or((part, None), |(sheet, column)| (Some(sheet), Some(column)));
    if column.is_some()
        || wanted.is_some_and(|wanted| names.iter().any(|name| same_ignoring_case(name, wanted)))
    {
        let name = names.swap_remove(parts::choose("sheet", &names, wanted)?);
        return book.sheet(&name).map(|sheet| (name, sheet, column));
    }
    let (mut with_numbers, mut last) = (Vec::new(), None);
    for name in &names {
        let sheet = book.sheet(name)?;
        if sheet.has_numbers() {
            with_numbers.push(name);
            last = Some((name.clone(), sheet, part));
        }
    }
    if with_numbers.len() > 1 && part.is_some() {
        parts::choose("sheet", &names, part)?;
    }
    parts::choose("sheet", &with_numbers, None)?;
    last.ok_or_else(Error::damaged)
}
