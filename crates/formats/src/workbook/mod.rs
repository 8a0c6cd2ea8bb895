//! `.xlsx` and `.ods` workbooks. A sheet gives the same grid of cells as a text does.

mod ods;
mod sheet;
mod xlsx;

use crate::archive::Archive;
use crate::parts::{self, same_ignoring_case};
use crate::request::Request;
use crate::{Cells, Error, Loaded, text};
use sheet::{Book, Sheet};

pub(crate) fn is_workbook(archive: &Archive<'_>) -> bool {
    archive.has(xlsx::WORKBOOK) || archive.has(ods::CONTENT)
}

fn open<'a>(archive: &mut Archive<'a>, wants_shares: bool) -> Result<Box<dyn Book + 'a>, Error> {
    archive.check_expansion_of_all()?;
    Ok(match archive.has(xlsx::WORKBOOK) {
        true => Box::new(xlsx::open(archive, wants_shares)?),
        false => Box::new(ods::open(archive)?),
    })
}

pub(crate) fn read(mut archive: Archive<'_>, request: &Request<'_>) -> Result<Loaded, Error> {
    let (name, sheet, column) = choose(
        &mut *open(&mut archive, request.allowed.shares)?,
        request.part,
        ("numbers", &|sheet| Ok(sheet.has_numbers())),
    )?;
    let read = sheet
        .into_grid(archive.bytes.len())
        .and_then(|grid| text::read_grid(&grid, &Request { part: column, ..*request }));
    read.map_err(|error| Error {
        cause: format!("in the sheet {name:?}, {}", error.cause),
        ..error
    })
}

/// The cells of the sheet that `part` names, or else of the only one with the wanted content, and the column's name if any.
pub(crate) fn cells<'a>(
    mut archive: Archive<'_>,
    part: Option<&'a str>,
    (content, has_it): (&str, &dyn Fn(&Cells) -> bool),
) -> Result<(Cells, Option<&'a str>), Error> {
    let packed = archive.bytes.len();
    let book = &mut *open(&mut archive, false)?;
    let fits = |sheet: &Sheet| Ok(has_it(&sheet.cells()?));
    let (_, mut sheet, column) = choose(book, part, (content, &fits))?;
    sheet.spread_merged(packed)?;
    Ok((sheet.cells()?, column))
}

type Test<'t> = &'t dyn Fn(&Sheet) -> Result<bool, Error>;

/// The sheet that `part` names, or else the only one with the wanted content, and the column's name if any.
fn choose<'a>(
    book: &mut dyn Book,
    part: Option<&'a str>,
    (content, has_it): (&str, Test<'_>),
) -> Result<(String, Sheet, Option<&'a str>), Error> {
    let (mut names, is_hidden): (Vec<_>, Vec<_>) = book.sheets().into_iter().unzip();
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
    let (mut fitting, mut last) = (Vec::new(), None);
    for hidden in [false, true] {
        let is_open = fitting.is_empty();
        for (name, _) in names.iter().zip(&is_hidden).filter(|sheet| is_open && *sheet.1 == hidden)
        {
            let sheet = book.sheet(name)?;
            if has_it(&sheet)? {
                fitting.push(name);
                last = Some((name.clone(), sheet, part));
            }
        }
    }
    if fitting.len() > 1 {
        parts::choose("sheet", &names, part.or(Some(&names[0])))?;
        parts::choose("sheet", &fitting, None)?;
    }
    last.ok_or_else(|| Error::new(format!("the file holds no sheet of {content}")))
}
