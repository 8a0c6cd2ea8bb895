//! Excel's workbooks, read cell by cell so that a stray cell far away costs no memory.

use super::sheet::{Book, Sheet, unreadable};
use crate::Error;
use calamine::{Data, Reader, SheetType, Xlsx};
use std::io::Cursor;

pub(super) const WORKBOOK: &str = "xl/workbook.xml";

pub(super) struct Workbook<'a> {
    book: Xlsx<Cursor<&'a [u8]>>,
    packed: usize,
}

pub(super) fn open(bytes: &[u8]) -> Result<Workbook<'_>, Error> {
    Ok(Workbook { book: Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?, packed: bytes.len() })
}

impl Book for Workbook<'_> {
    fn names(&self) -> Vec<String> {
        let sheets =
            self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.map(|sheet| sheet.name.clone()).collect()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        let (mut cells, mut sheet) =
            (self.book.worksheet_cells_reader(name).map_err(unreadable)?, Sheet::default());
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
            let value = Data::from(cell.value);
            if value == Data::Empty && cell.formula.is_some() {
                let (row, column) = (cell.pos.0 as usize + 1, cell.pos.1 as usize + 1);
                let cause = format!(
                    "in the sheet {name:?}, the formula in column {column} has no saved result"
                );
                return Err(Error::new(cause)
                    .at(row)
                    .hint("open the workbook in a spreadsheet, and save it"));
            }
            sheet.push(cell.pos, &value, self.packed)?;
        }
        Ok(sheet)
    }
}
