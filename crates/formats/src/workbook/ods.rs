//! OpenDocument spreadsheets.

use super::sheet::{Book, Sheet, unreadable};
use crate::archive::Archive;
use crate::{Error, limits};
use calamine::{Ods, Reader};
use std::io::Cursor;

pub(super) const CONTENT: &str = "content.xml";

pub(super) struct Workbook<'a> {
    book: Ods<Cursor<&'a [u8]>>,
    packed: usize,
}

pub(super) fn open<'a>(archive: &mut Archive<'a>) -> Result<Workbook<'a>, Error> {
    check_repeats(&String::from_utf8_lossy(&archive.member(CONTENT)?))?;
    Ok(Workbook {
        book: Ods::new(Cursor::new(archive.bytes)).map_err(unreadable)?,
        packed: archive.bytes.len(),
    })
}

/// A few bytes can repeat a cell a billion times, and calamine expands every sheet as it opens the file.
fn check_repeats(xml: &str) -> Result<(), Error> {
    let (mut area, mut written) = (0_usize, 0);
    for table in xml.split("<table:table ") {
        let (mut row, mut column, mut used) = (0_usize, 0_usize, (0, 0));
        for tag in table.split('<') {
            let repeats = |attribute: &str| {
                let value =
                    tag.split_once(attribute).and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
                value.map_or(1, |value| value.parse().unwrap_or(usize::MAX))
            };
            match tag
                .split(|letter: char| letter.is_whitespace() || letter == '>' || letter == '/')
                .next()
            {
                Some("table:table-row") => {
                    (row, column) = (row.saturating_add(repeats("number-rows-repeated")), 0)
                }
                Some("table:table-cell" | "table:covered-table-cell") => {
                    column = column.saturating_add(repeats("number-columns-repeated"));
                    if tag.contains("-value") || tag.contains(":value") || tag.contains(":formula")
                    {
                        (used, written) = ((row, column.max(used.1)), written + 1);
                    }
                }
                _ => {}
            }
        }
        area = area.saturating_add(used.0.saturating_mul(used.1));
    }
    limits::check_sheet(area, written)
}

impl Book for Workbook<'_> {
    fn names(&self) -> Vec<String> {
        self.book.sheet_names()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        let (range, mut sheet) =
            (self.book.worksheet_range(name).map_err(unreadable)?, Sheet::default());
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            sheet.push((top + row as u32, left + column as u32), value, self.packed)?;
        }
        Ok(sheet)
    }
}
