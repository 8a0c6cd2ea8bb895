//! Linear rules in words, such as `mixer: feed + recycle = "mixed flow"`.

mod comparison;
mod expression;
mod model;
mod table;

use crate::{Cells, Error};
use expression::{Fault, Names, Parser};

/// The letters of a long line that are shown on either side of a mistake.
const SHOWN_AROUND: usize = 50;

/// Some names' weighted sum, which must lie between two sides.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Condition {
    /// Each name's place and its factor.
    pub entries: Vec<(usize, f64)>,
    /// The lower side, which may be −∞.
    pub at_least: f64,
    /// The upper side, which may be ∞.
    pub at_most: f64,
    /// Whether the sum may not equal its lower side, and likewise its upper one.
    pub is_strict: [bool; 2],
}

/// One line of rules, which holds if all its conditions do.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rule {
    /// Its name, or else its text.
    pub label: String,
    /// A chain of comparisons, or one with `abs`, has several.
    pub conditions: Vec<Condition>,
}

/// Rules as they were written. A [`Model`](crate::Model) is made from them to find a nearest point.
///
/// ```
/// let rules = pcrm_formats::Rules::read_bytes("example", b"near: abs(sum(a, b) - total) < 1", None)?;
/// assert_eq!((rules.rules[0].conditions.len(), &rules.names[2][..]), (2, "total"));
/// # Ok::<(), pcrm_formats::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rules {
    /// In the order of their first use.
    pub names: Vec<String>,
    /// In the file's order.
    pub rules: Vec<Rule>,
    /// What was read as a number or as a rule's name, and would be a column's name in quotes.
    pub unquoted: Vec<String>,
}

impl Rules {
    /// Reads a rule from each line of a text, or from each row of a CSV file or a sheet.
    ///
    /// A table may have a column of names too. `part` may name a sheet, a column, or `SHEET:COLUMN`.
    /// Errors call the file `name`.
    pub fn read_bytes(name: &str, bytes: &[u8], part: Option<&str>) -> Result<Self, Error> {
        read_any(bytes, part).map_err(|error| error.in_file(name))
    }
}

fn read_any(bytes: &[u8], part: Option<&str>) -> Result<Rules, Error> {
    if crate::archive::is_zip(bytes) {
        let has_rules = |cells: &Cells| table::column_of_rules(cells).is_some();
        let archive = crate::archive::Archive::open(bytes)?;
        let (cells, column) = crate::workbook::cells(archive, part, ("rules", &has_rules))?;
        return table::read(&cells, column);
    }
    let text = crate::model::text_of(crate::input::Input::stream(bytes))?;
    if part.is_some() {
        return table::read(&Cells::of_text(&text)?, part);
    }
    read((1..).zip(text.lines()).map(|(number, line)| (number, None, line))).or_else(|error| {
        match Cells::of_text(&text).ok().filter(table::is_table_of_rules) {
            Some(cells) => table::read(&cells, None),
            None => Err(error),
        }
    })
}

/// Reads lines, each with its number and perhaps a name from another column.
fn read<'t>(
    lines: impl Iterator<Item = (usize, Option<&'t str>, &'t str)>,
) -> Result<Rules, Error> {
    let (mut names, mut rules) = (Names::default(), Vec::new());
    for (number, name, line) in lines {
        let found = comparison::rule(&mut Parser::new(line, &mut names), name);
        rules.extend(found.map_err(|fault| pointing(line, fault).at(number))?);
    }
    if names.places.is_empty() {
        return Err(Error::new("there is no rule")
            .hint("write one on each line, such as: total = north + south"));
    }
    let mut in_order = vec![String::new(); names.places.len()];
    for (name, place) in names.places {
        in_order[place] = name.into_owned();
    }
    let unquoted = names.unquoted.into_iter().map(String::from).collect();
    Ok(Rules { names: in_order, rules, unquoted })
}

/// The error, with the line and a mark below the place.
fn pointing(line: &str, Fault(place, cause): Fault) -> Error {
    let plain = |letter: char| if letter.is_control() { ' ' } else { letter };
    let (count, before) = (line[..place].chars().count(), line[..place].chars().map(plain));
    let skipped = count.saturating_sub(SHOWN_AROUND);
    let shown: String =
        before.skip(skipped).chain(line[place..].chars().map(plain).take(SHOWN_AROUND)).collect();
    Error::new(format!(
        "column {}: {cause}\n    {shown}\n    {}^",
        count + 1,
        " ".repeat(count - skipped)
    ))
}
