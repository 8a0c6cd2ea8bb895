//! OpenDocument spreadsheets. calamine drops their merges, percentages and errors, so the XML is read here.

use super::sheet::{Book, Cell, DAY, Sheet, clock, unreadable};
use crate::archive::Archive;
use crate::{Error, calendar, limits, number};
use quick_xml::events::{BytesStart, Event};
use std::collections::{HashMap, HashSet};

pub(super) const CONTENT: &str = "content.xml";

type Attributes = HashMap<String, String>;

/// Each sheet's name, whether it is hidden, and its cells.
pub(super) struct Workbook(Vec<(String, bool, Sheet)>);

fn attributes(tag: &BytesStart<'_>) -> Result<Attributes, Error> {
    let pairs = tag.attributes().map(|pair| {
        let pair = pair.map_err(unreadable)?;
        Ok((
            pair.key.as_ref().to_owned(),
            quick_xml::escape::unescape(&pair.value).map_err(unreadable)?.into_owned(),
        ))
    });
    pairs.collect()
}

fn count(attributes: &Attributes, name: &str) -> usize {
    attributes
        .get(&format!("table:number-{name}"))
        .map_or(1, |count| count.parse().map_or(u32::MAX, |count: u32| count.max(1)) as usize)
}

/// Of a time such as `23:59:59.9999`.
fn milliseconds(time: &str) -> Option<u64> {
    let mut fields =
        time.split(':').map(|field| field.parse::<f64>().ok().filter(|&field| field >= 0.0));
    let seconds = 3600.0 * fields.next()?? + 60.0 * fields.next()?? + fields.next()??;
    Some((1e3 * seconds).round() as u64)
}

/// The date with its time rounded to milliseconds.
fn rounded_date(iso: &str) -> String {
    let rounded = || {
        let (date, time) = iso.split_once('T')?;
        let mut fields = date.split('-').map(|field| field.parse::<u16>().ok().map(i64::from));
        let day = calendar::day_number([fields.next()??, fields.next()??, fields.next()??]);
        let time = milliseconds(time)?;
        let [year, month, day] = calendar::date(day + (time / DAY) as i64);
        Some(format!("{year:04}-{month:02}-{day:02}T{}", clock(time % DAY)))
    };
    rounded().unwrap_or_else(|| iso.into())
}

fn typed(attributes: &Attributes, shown: &str) -> Option<Cell> {
    let office = |name: &str| attributes.get(&format!("office:{name}")).map(String::as_str);
    let value = || office("value").and_then(number::parse);
    // Some programs save a formula's error with the value 0, and only show what it is.
    let shows_error = (value().is_some() && shown.trim().starts_with("Err:"))
        || (shown.contains('#') && number::is_missing(shown.trim()));
    let is_error =
        shows_error || attributes.get("calcext:value-type").is_some_and(|kind| kind == "error");
    Some(match office("value-type") {
        _ if is_error => {
            Cell::text(if number::is_missing(shown.trim()) { shown } else { "#VALUE!" })
        }
        Some("float" | "currency") => value().map_or(Cell::Uncalculated, Cell::Number),
        Some("percentage") => value().map_or(Cell::Uncalculated, Cell::Share),
        Some("date") => Cell::date(&rounded_date(office("date-value")?)),
        Some("time") => {
            let time = office("time-value")?.replace(['P', 'T', 'S'], "").replace(['H', 'M'], ":");
            Cell::date(&milliseconds(&time).map_or(time, clock))
        }
        Some("boolean") => Cell::truth(office("boolean-value")?.eq_ignore_ascii_case("true")),
        None if attributes.contains_key("table:formula")
            && shown.trim().is_empty()
            && !shown.contains(' ') =>
        {
            Cell::Uncalculated
        }
        _ => Cell::text(
            Some(office("string-value").unwrap_or(shown)).filter(|text| !text.trim().is_empty())?,
        ),
    })
}

pub(super) fn open(archive: &mut Archive<'_>) -> Result<Workbook, Error> {
    let xml = String::from_utf8(archive.member(CONTENT)?).map_err(unreadable)?;
    let mut reader = quick_xml::Reader::from_str(&xml);
    reader.config_mut().expand_empty_elements = true;
    let (mut sheets, mut hidden_styles, mut style) = (Vec::new(), HashSet::new(), None);
    let (mut rows, mut column, mut area, mut written) = (0..0_usize, 0, 0_usize, 0);
    let (mut cell, mut shown) = (Attributes::new(), String::new());
    loop {
        match reader.read_event().map_err(unreadable)? {
            Event::Start(tag) => match tag.name().as_ref() {
                "style:style" => style = attributes(&tag)?.remove("style:name"),
                "style:table-properties"
                    if attributes(&tag)?
                        .get("table:display")
                        .is_some_and(|shows| shows == "false") =>
                {
                    hidden_styles.extend(style.take())
                }
                "table:table" => {
                    let mut own = attributes(&tag)?;
                    let is_hidden = own
                        .get("table:style-name")
                        .is_some_and(|style| hidden_styles.contains(style));
                    sheets.push((
                        own.remove("table:name").unwrap_or_default(),
                        is_hidden,
                        Sheet::default(),
                    ));
                    rows = 0..0;
                }
                "table:table-row" => {
                    (rows, column) =
                        (rows.end..rows.end + count(&attributes(&tag)?, "rows-repeated"), 0)
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    (cell, shown) = (attributes(&tag)?, String::new())
                }
                "text:p" | "text:s" | "text:tab" | "text:line-break" => shown.push(' '),
                "office:annotation" => {
                    reader.read_to_end(tag.name()).map_err(unreadable)?;
                }
                _ => {}
            },
            Event::Text(text) => shown += &text,
            Event::GeneralRef(name) => {
                shown +=
                    &quick_xml::escape::unescape(&format!("&{};", &*name)).map_err(unreadable)?
            }
            Event::End(tag)
                if matches!(
                    tag.name().as_ref(),
                    "table:table-cell" | "table:covered-table-cell"
                ) =>
            {
                let columns = column..column + count(&cell, "columns-repeated");
                column = columns.end;
                let (Some(typed), Some((_, _, sheet))) = (typed(&cell, &shown), sheets.last_mut())
                else {
                    continue;
                };
                // A few bytes can repeat a cell a billion times.
                (area, written) =
                    (area.saturating_add(rows.len().saturating_mul(columns.len())), written + 1);
                limits::check_sheet(area, written)?;
                let spans = ["rows-spanned", "columns-spanned"].map(|name| count(&cell, name));
                for (i, j) in rows.clone().flat_map(|i| columns.clone().map(move |j| (i, j))) {
                    sheet.insert((i, j), typed.clone(), archive.bytes.len())?;
                    sheet
                        .merged
                        .extend((spans != [1, 1]).then(|| (i..i + spans[0], j..j + spans[1])));
                }
            }
            Event::Eof => return Ok(Workbook(sheets)),
            _ => {}
        }
    }
}

impl Book for Workbook {
    fn sheets(&self) -> Vec<(String, bool)> {
        self.0.iter().map(|sheet| (sheet.0.clone(), sheet.1)).collect()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        self.0
            .iter()
            .find(|sheet| sheet.0 == name)
            .map(|sheet| sheet.2.clone())
            .ok_or_else(Error::damaged)
    }
}
