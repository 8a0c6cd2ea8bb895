//! Excel's workbooks, read cell by cell so that a stray cell far away costs no memory.

use super::sheet::{Book, Cell, DAY, Sheet, clock, unreadable};
use crate::archive::Archive;
use crate::{Error, calendar, number};
use calamine::{Data, ExcelDateTime, ExcelDateTimeType, Reader, SheetType, SheetVisible, Xlsx};
use std::collections::HashMap;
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

/// How a workbook counts its days.
#[derive(Clone, Copy)]
struct Epoch {
    counts_from_1904: bool,
}

impl Epoch {
    fn typed(self, value: Data) -> Cell {
        match value {
            Data::Float(number) => Cell::Number(number),
            Data::Bool(value) => Cell::truth(value),
            Data::DateTime(time) if time.is_duration() => Cell::Number(time.as_f64()),
            Data::DateTime(time) => self.moment(time.as_f64(), time.as_f64() >= 1.0),
            Data::DateTimeIso(time) => Cell::date(&time),
            Data::Error(error) if !number::is_missing(&error.to_string()) => Cell::text("#VALUE!"),
            other => Cell::text(&other.to_string()),
        }
    }

    /// The cell of a `serial` number of days, rounded to milliseconds.
    fn moment(self, serial: f64, has_date: bool) -> Cell {
        let milliseconds = (serial * DAY as f64).round() as u64;
        if !has_date {
            return Cell::date(&clock(milliseconds));
        }
        let days = (milliseconds / DAY) as f64;
        // Day 0 is the one before day 1, though Excel shows it as 0 January.
        let known =
            ExcelDateTime::new(days.max(1.0), ExcelDateTimeType::DateTime, self.counts_from_1904);
        let (year, month, day, ..) = known.to_ymd_hms_milli();
        let mut date = [year.into(), month.into(), day.into()];
        if days == 0.0 {
            date = calendar::date(calendar::day_number(date) - 1);
        }
        let [year, month, day] = date;
        Cell::date(&format!("{year}-{month:02}-{day:02}T{}", clock(milliseconds % DAY)))
    }
}

/// The codes of a number format, without the letters that it only shows, pads with or takes the width of.
fn codes(format: &str) -> String {
    let (mut codes, mut letters) = (String::new(), format.chars());
    while let Some(letter) = letters.next() {
        match letter {
            '"' => _ = letters.find(|&next| next == '"'),
            '[' => _ = letters.find(|&next| next == ']'),
            '\\' | '_' | '*' => _ = letters.next(),
            code => codes.push(code.to_ascii_lowercase()),
        }
    }
    codes
}

impl Book for Workbook<'_> {
    fn sheets(&self) -> Vec<(String, bool)> {
        let sheets =
            self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.map(|sheet| (sheet.name.clone(), sheet.visible != SheetVisible::Visible)).collect()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        let epoch = Epoch { counts_from_1904: self.book.has_1904_epoch() };
        // Only its format tells midnight from 31 December 1899, or 24:00 from the day after that.
        let (mut sheet, mut early) = (Sheet::default(), HashMap::new());
        let mut cells = self.book.worksheet_cells_reader(name).map_err(unreadable)?;
        while let Some(cell) = cells.next_cell_with_formula().map_err(unreadable)? {
            let place = (cell.pos.0 as usize, cell.pos.1 as usize);
            let value = Data::from(cell.value);
            let serial = match value {
                Data::DateTime(time) if !time.is_duration() => Some(time.as_f64()),
                _ => None,
            };
            let is_zero = value == Data::Float(0.0) || serial == Some(0.0);
            if cell.formula.is_some()
                && (value == Data::Empty || (self.awaits_calculation && is_zero))
            {
                sheet.insert(place, Cell::Uncalculated, self.packed)?;
                continue;
            }
            early.extend(
                serial.filter(|serial| (0.0..2.0).contains(serial)).map(|serial| (place, serial)),
            );
            sheet.insert(place, epoch.typed(value), self.packed)?;
        }
        drop(cells);
        if self.wants_shares || !early.is_empty() {
            let mut cells = self.book.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some((row, column, style)) = cells.next_style_id().map_err(unreadable)? {
                let place = (row as usize, column as usize);
                let format =
                    cells.styles().get(style).and_then(|style| style.number_format.as_ref());
                let Some(codes) = format.map(|format| codes(&format.format_code)) else { continue };
                if let Some(&serial) = early.get(&place) {
                    sheet.cells.insert(place, epoch.moment(serial, codes.contains(['y', 'd'])));
                } else if let Some(cell) = sheet.cells.get_mut(&place)
                    && let Cell::Number(value) = *cell
                    && codes.contains('%')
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
