//! A page as the XML of one sheet.

use super::{Content, Entry, Page};
use crate::{CellKind, calendar};
use std::io::{self, Write};

/// The number formats. The first eight have as many decimals as their place less one.
pub(super) const FORMATS: [&str; 15] = [
    "General",
    "0",
    "0.0",
    "0.00",
    "0.000",
    "0.0000",
    "0.00000",
    "0.000000",
    "0.0000000",
    "0.000E+00",
    "yyyy-mm-dd",
    "yyyy-mm-dd hh:mm",
    "yyyy-mm-dd hh:mm:ss",
    "yyyy-mm-dd hh:mm:ss.000",
    "hh:mm:ss",
];
const SCIENTIFIC: usize = 9;
const DATE: usize = 10;
const CLOCK: usize = 14;

/// Room for a number's leading digits, and the most for a label, in letters.
const WIDTHS: (usize, usize) = (11, 40);
/// The rows that the columns' widths are fitted to.
const ROWS_MEASURED: usize = 1000;
/// In UTF-16 units.
const LONGEST_TEXT: usize = 32_767;

#[derive(Clone, Copy)]
pub(super) struct Look {
    /// The place among the [`FORMATS`].
    pub(super) format: usize,
    pub(super) is_bold: bool,
    pub(super) is_left: bool,
    pub(super) is_marked: bool,
}

impl Look {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let has = |number: usize, bit: usize| number & bit != 0;
        (0..8 * FORMATS.len()).map(move |k| Self {
            format: k / 8,
            is_bold: has(k, 4),
            is_left: has(k, 2),
            is_marked: has(k, 1),
        })
    }

    /// The place in [`Self::all`], counted after the default style.
    fn number(self) -> usize {
        1 + 8 * self.format
            + 4 * usize::from(self.is_bold)
            + 2 * usize::from(self.is_left)
            + usize::from(self.is_marked)
    }
}

#[derive(Clone, Default)]
struct Column {
    letters: String,
    width: usize,
    /// Among times of day, midnight is shown as one too.
    has_times: bool,
    /// Whether text stands below the header, which is then set flush left too.
    has_text: bool,
}

/// Writes all that stands within the sheet's outer element, and returns how many texts were cut.
pub(super) fn write(
    out: &mut impl Write,
    page: &Page<'_>,
    progress: &dyn Fn(usize),
) -> io::Result<usize> {
    let mut columns = measured(page);
    write_view(out, page)?;
    if !columns.is_empty() {
        write!(out, "<cols>")?;
        for (column, k) in columns.iter().zip(1..) {
            let width = (column.width + 2).clamp(WIDTHS.0, WIDTHS.1) + 1;
            write!(out, "<col min=\"{k}\" max=\"{k}\" width=\"{width}\" customWidth=\"1\"/>")?;
        }
        write!(out, "</cols>")?;
    }
    write!(out, "<sheetData>")?;
    let (mut cells, mut shortened) = (Vec::new(), 0);
    for row in 0..page.rows {
        let number = (row + 1).to_string();
        write!(out, "<row r=\"{number}\">")?;
        widen(&mut columns, page.row(row, &mut cells).len());
        for (k, (cell, column)) in cells.iter().zip(&columns).enumerate() {
            let (value, format) = typed(cell, column.has_times);
            let is_bold = row < page.header_rows;
            let is_left =
                k < page.label_columns || (matches!(value, Value::Text(_)) && column.has_text);
            let look = Look { format, is_bold, is_left, is_marked: cell.is_marked };
            write!(out, "<c r=\"{}{number}\" s=\"{}\"", column.letters, look.number())?;
            match value {
                Value::Empty => write!(out, "/>")?,
                Value::Number(value) => write!(out, "><v>{value:?}</v></c>")?,
                Value::Digits(digits) => write!(out, "><v>{digits}</v></c>")?,
                Value::Truth(value) => write!(out, " t=\"b\"><v>{}</v></c>", u8::from(value))?,
                Value::Text(text) => {
                    shortened += usize::from(fitting(text).len() < text.len());
                    let text = escaped(fitting(text));
                    write!(
                        out,
                        " t=\"inlineStr\"><is><t xml:space=\"preserve\">{text}</t></is></c>"
                    )?;
                }
            }
        }
        write!(out, "</row>")?;
        progress(row + 1);
    }
    write!(out, "</sheetData>")?;
    Ok(shortened)
}

/// Gives the sheet's size, and freezes the header and the labels.
fn write_view(out: &mut impl Write, page: &Page<'_>) -> io::Result<()> {
    let (rows, columns) = (page.header_rows, page.label_columns);
    let last = letters(page.ncols().saturating_sub(1));
    write!(
        out,
        "<dimension ref=\"A1:{last}{}\"/><sheetViews><sheetView workbookViewId=\"0\">",
        page.rows.max(1)
    )?;
    if rows + columns > 0 {
        let pane = if rows == 0 {
            "topRight"
        } else if columns == 0 {
            "bottomLeft"
        } else {
            "bottomRight"
        };
        let first = format!("{}{}", letters(columns), rows + 1);
        write!(
            out,
            "<pane xSplit=\"{columns}\" ySplit=\"{rows}\" topLeftCell=\"{first}\" activePane=\"{pane}\" state=\"frozen\"/>"
        )?;
    }
    write!(out, "</sheetView></sheetViews>")
}

fn letters(column: usize) -> String {
    let before = if column < 26 { String::new() } else { letters(column / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

fn widen(columns: &mut Vec<Column>, count: usize) {
    columns.extend(
        (columns.len()..count).map(|k| Column { letters: letters(k), ..Column::default() }),
    );
}

fn measured(page: &Page<'_>) -> Vec<Column> {
    let (mut columns, mut cells) = (Vec::new(), Vec::new());
    for row in 0..page.rows.min(ROWS_MEASURED) {
        widen(&mut columns, page.row(row, &mut cells).len());
        for (column, cell) in columns.iter_mut().zip(&cells) {
            let Some(text) = cell.text() else { continue };
            column.has_text |=
                row == page.header_rows && matches!(typed(cell, false).0, Value::Text(_));
            column.width = column.width.max(text.chars().count());
            column.has_times |= moment(text).is_some_and(|(_, format)| format > DATE);
        }
    }
    columns
}

enum Value<'a> {
    Empty,
    Number(f64),
    Digits(&'a str),
    Truth(bool),
    Text(&'a str),
}

/// What is stored for a cell, and its format.
fn typed<'c>(cell: &'c Entry<'_>, has_times: bool) -> (Value<'c>, usize) {
    let dated = |text: &'c str| match moment(text) {
        Some((serial, DATE)) if has_times => (Value::Number(serial), DATE + 1),
        Some((serial, format)) => (Value::Number(serial), format),
        None => (Value::Text(text), 0),
    };
    match cell.content {
        _ if cell.text() == Some("") => (Value::Empty, 0),
        Content::Number(value) if value.is_nan() => (Value::Empty, 0),
        Content::Number(value) if value.is_infinite() => {
            (Value::Text(if value > 0.0 { "inf" } else { "-inf" }), 0)
        }
        Content::Number(value) => (Value::Number(value), format_of(value)),
        Content::Label(ref text) => dated(text),
        Content::Kept(text, CellKind::Number) if text.parse().is_ok_and(f64::is_finite) => {
            (Value::Digits(text), 0)
        }
        Content::Kept(text, CellKind::Truth) => (Value::Truth(text == "true"), 0),
        Content::Kept(text, CellKind::Time) => {
            match seconds(text).filter(|&seconds| seconds < 86_400.0) {
                Some(seconds) => (Value::Number(seconds / 86_400.0), CLOCK),
                None => dated(text),
            }
        }
        Content::Kept(text, CellKind::Untyped) => dated(text),
        Content::Kept(text, _) => (Value::Text(text), 0),
    }
}

/// Every digit is stored. Five are shown, but no more decimals than suit a plain number.
fn format_of(value: f64) -> usize {
    match value.abs() {
        size if size.fract() == 0.0 || size >= 1e11 => 0,
        size if size < 1e-3 => SCIENTIFIC,
        size => 1 + (4.0 - size.log10().floor()).max(0.0) as usize,
    }
}

/// Of a time such as `13:05` or `13:05:20.5`.
fn seconds(time: &str) -> Option<f64> {
    let field = |text: &str| {
        text.parse::<f64>()
            .ok()
            .filter(|value| text.starts_with(|first: char| first.is_ascii_digit()) && *value < 60.0)
    };
    let (hours, rest) = time.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    Some(3600.0 * field(hours)? + 60.0 * field(minutes)? + field(seconds)?)
}

/// The serial number and the format of a date as workbooks and pandas give them, perhaps with a time.
fn moment(text: &str) -> Option<(f64, usize)> {
    let (day, time) = (text.get(..10)?, text.get(10..)?);
    let mut fields = day.split('-').zip([4, 2, 2]).map(|(field, digits)| {
        field.parse::<u16>().ok().filter(|_| field.len() == digits).map(i64::from)
    });
    let date = [fields.next()??, fields.next()??, fields.next()??];
    // Excel counts a 29 February 1900, so it has no sound number for an earlier day.
    if calendar::date(calendar::day_number(date)) != date || date < [1900, 3, 1] {
        return None;
    }
    let serial = (calendar::day_number(date) - calendar::day_number([1899, 12, 30])) as f64;
    if time.is_empty() {
        return Some((serial, DATE));
    }
    let seconds = seconds(time.strip_prefix(' ')?).filter(|&seconds| seconds < 86_400.0)?;
    let detail = 1 + usize::from(seconds % 60.0 != 0.0) + usize::from(seconds.fract() != 0.0);
    Some((serial + seconds / 86_400.0, DATE + detail))
}

/// As much of a text as a cell holds.
fn fitting(text: &str) -> &str {
    let mut units = 0;
    let beyond = text.char_indices().find(|(_, letter)| {
        units += letter.len_utf16();
        units > LONGEST_TEXT
    });
    beyond.map_or(text, |(end, _)| &text[..end])
}

/// XML cannot hold most control characters, so a workbook spells them as `_x0001_`.
pub(super) fn escaped(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, letter) in text.char_indices() {
        let looks_spelled =
            || text[at..].starts_with("_x") && text.as_bytes().get(at + 6) == Some(&b'_');
        match letter {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\r' => escaped += "&#13;",
            '_' if looks_spelled() => escaped += "_x005F_",
            '\0'..='\u{8}' | '\u{b}'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => {
                escaped += &format!("_x{:04X}_", u32::from(letter))
            }
            _ => escaped.push(letter),
        }
    }
    escaped
}
