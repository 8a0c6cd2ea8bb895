//! Excel's workbooks, read cell by cell so that a stray cell far away costs no memory.

use super::sheet::{Book, Cell, Sheet, unreadable};
use crate::archive::Archive;
use crate::{Error, number};
use calamine::{Data, Reader, SheetType, SheetVisible, Xlsx};
use std::io::Cursor;

pub(super) const WORKBOOK: &str = "xl/workbook.xml";

pub(super) struct Workbook<'a> {
    book: Xlsx<Cursor<&'a [u8]>>,
    packed: usize,
    /// Programs that cannot calculate store 0 for a formula, and ask the spreadsheet to do it.
    awaits_calculation: bool,
    /// Finding the percentages takes another pass.
    wants_shares: bool,
}

pub(super) fn open<'a>(
    archive: &mut Archive<'a>,
    wants_shares: bool,
) -> Result<Workbook<'a>, Error> {
    let settings = String::from_utf8_lossy(&archive.member(WORKBOOK)?).replace('\'', "\"");
    let awaits_calculation =
        ["1", "true"].iter().any(|yes| settings.contains(&format!("fullCalcOnLoad=\"{yes}\"")));
    let book = Xlsx::new(Cursor::new(archive.bytes)).map_err(unreadable)?;
    Ok(Workbook { book, packed: archive.bytes.len(), awaits_calculation, wants_shares })
}

fn typed(value: Data) -> Cell {
    match value {
        Data::Float(number) => Cell::Number(number),
        Data::DateTime(time) if time.is_duration() => Cell::Number(time.as_f64()),
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
            let day = if time.as_f64() < 1.0 {
                String::new()
            } else {
                format!("{year}-{month:02}-{day:02}T")
            };
            Cell::date(&format!("{day}{hour:02}:{minute:02}:{second:02}"))
        }
        Data::DateTimeIso(time) => Cell::date(&time),
        Data::Error(error) if !number::is_missing(&error.to_string()) => Cell::text("#VALUE!"),
        other => Cell::text(&other.to_string()),
    }
}

/// A percent sign in quotes, or after a backslash, is only a unit.
fn shows_percentage(format: &str) -> bool {
    format.split('"').step_by(2).any(|part| part.replace("\\%", "").contains('%'))
}

impl Book for Workbook<'_> {
    fn sheets(&self) -> Vec<(String, bool)> {
        let sheets =
            self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.map(|sheet| (sheet.name.clone(), sheet.visible != SheetVisible::Visible)).collect()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        let (mut cells, mut sheet) =
            (self.book.worksheet_cells_reader(name).map_err(unreadable)?, Sheet::default());
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
            let value = Data::from(cell.value);
            let is_unsaved =
                value == Data::Empty || (self.awaits_calculation && value == Data::Float(0.0));
            let typed = if is_unsaved && cell.formula.is_some() {
                Cell::Uncalculated
            } else {
                typed(value)
            };
            sheet.insert((cell.pos.0 as usize, cell.pos.1 as usize), typed, self.packed)?;
        }
        drop(cells);
        if self.wants_shares {
            let mut cells = self.book.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some((row, column, style)) = cells.next_style_id().map_err(unreadable)? {
                if let Some(cell) = sheet.cells.get_mut(&(row as usize, column as usize))
                    && let Cell::Number(value) = *cell
                    && cells.styles()[style]
                        .number_format
                        .as_ref()
                        .is_some_and(|format| shows_percentage(&format.format_code))
                {
                    *cell = Cell::Share(value);
                }
            }
        }
        let merged = self.book.merge_cells_by_sheet_name(name).map_err(unreadable)?.into_iter();
        sheet.merged = merged
            .map(|area| {
                (
                    area.start.0 as usize..area.end.0 as usize + 1,
                    area.start.1 as usize..area.end.1 as usize + 1,
                )
            })
            .collect();
        Ok(sheet)
    }
}
