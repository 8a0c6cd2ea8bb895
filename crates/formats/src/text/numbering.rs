//! The header of numbers that pandas adds to a table, which looks like data.

use super::cells::is_value;
use super::frame::Frame;
use super::records::Record;
use crate::Error;
use crate::error::quoted;
use crate::request::{Request, Role};

/// Nobody types a number longer than this.
const LONGEST_TYPED: usize = 12;
/// The years that label rows or columns.
pub(super) const YEARS: std::ops::Range<usize> = 1900..2100;

pub(super) fn counts_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a &'a str>) -> bool {
    cells.into_iter().zip(first..).all(|(cell, index)| *cell == index.to_string())
}

/// pandas never writes a float as a bare whole number.
pub(super) fn is_written_as_float(cell: &str) -> bool {
    cell.contains(['.', ',', 'e', 'E'])
}

/// People do not type these beside a bare 0.
pub(super) fn is_written_by_program(cell: &str) -> bool {
    cell.len() > LONGEST_TYPED || cell.ends_with(".0") || cell.ends_with(",0")
}

pub(super) fn doubt(cause: String, line: usize, option: &str) -> Error {
    Error::new(cause)
        .at(line)
        .hint(format!("if it is data, write its 0 as 0.0; if not, save with {option}=False"))
}

/// Whether the first of `rows`, which begin `total` and lie below `above`, names the columns by numbers.
pub(super) fn is_header(
    frame: &mut Frame,
    above: Option<&Record<'_>>,
    rows: &[Record<'_>],
    total: usize,
    request: &Request<'_>,
) -> Result<bool, Error> {
    let [first, second, ..] = rows else { return Ok(false) };
    let unnamed = first.cells.iter().take_while(|cell| !is_value(cell)).count();
    let is_numbered = counts_from(0, &first.cells[unnamed..]);
    let is_indexed = || counts_from(0, rows[1..].iter().map(|row| &row.cells[0]));
    let has_corner = first.cells[0].is_empty() && !second.cells[0].is_empty();
    let is_whole = |cell: &&str| cell.parse::<u64>().is_ok();
    let has_whole_index = || rows[1..].iter().all(|row| is_whole(&row.cells[0]));
    if has_corner {
        return Ok(is_numbered || frame.has_text_labels || is_indexed());
    }
    let has_header =
        above.is_some_and(|row| row.cells.len() == first.cells.len() && !row.text.contains(", "));
    let is_year = |cell: &&str| cell.parse().is_ok_and(|year| YEARS.contains(&year));
    let repeats = |row: &Record<'_>| {
        row.cells.iter().skip(unnamed).collect::<std::collections::HashSet<_>>().len() + unnamed
            < row.cells.len()
    };
    // Years or other periods may be the inner level below names that repeat.
    if has_header
        && above.is_some_and(repeats)
        && (first.cells[unnamed..].iter().all(is_year)
            || is_period(first.cells[unnamed.saturating_sub(1)]))
    {
        return Ok(true);
    }
    // Under a header, "pump,0" is a labelled row whatever the other file's size.
    if has_header && frame.has_text_labels && !is_index_name(first.cells[0]) {
        return Ok(false);
    }
    if unnamed == 1 && first.cells[1..].iter().all(is_whole) {
        // "code,1,2" could also be a labelled row, so only the other file's size makes it a header.
        let fits = request.expected.map(|len| len + 1 == total);
        let is_named = is_index_name(first.cells[0]) && fits == Some(true);
        if is_named || (are_years(&first.cells[1..]) && fits != Some(false)) {
            return Ok(true);
        }
    }
    if !is_numbered || unnamed > frame.left {
        return Ok(is_numbered && (has_whole_index() || is_index_name(first.cells[0])));
    }
    if first.cells.len() + 1 == second.cells.len() {
        return Ok(frame.has_text_labels || is_indexed());
    }

    let (count, is_matrix) = (first.cells.len() - unnamed, request.role == Role::Matrix);
    let below = || rows[1..].iter().flat_map(|row| row.cells.iter().skip(frame.left));
    let are_floats = below().all(|cell| is_written_as_float(cell));
    let looks_like_pandas =
        are_floats && (count > 2 || below().any(|cell| is_written_by_program(cell)));
    let is_header = match request.expected {
        Some(len)
            if !is_matrix
                && total == 2
                && len == count
                && (len != 2 || request.role.prefers_one_vector()) =>
        {
            true
        }
        Some(len) if len == total || len + 1 == total => len + 1 == total,
        // There is a header above already.
        _ if frame.top > 0 => return Ok(false),
        _ if looks_like_pandas => true,
        None if !(is_matrix && first.text.contains(' ')) => {
            return Err(doubt(
                format!("{} could be data, or the header that pandas writes", quoted(first.text)),
                first.line,
                "header",
            ));
        }
        _ => false,
    };
    if !is_header && !has_header && (are_floats || count > 1) {
        frame.notes.push(format!(
            "line {} ({}) was taken as data, though pandas writes such a header",
            first.line,
            quoted(first.text)
        ));
    }
    Ok(is_header)
}

pub(super) fn is_index_name(name: &str) -> bool {
    const NAMES: [&str; 16] = [
        "index",
        "id",
        "row",
        "no",
        "no.",
        "nr",
        "#",
        "idx",
        "key",
        "label",
        "name",
        "code",
        "node",
        "eq",
        "equation",
        "constraint",
    ];
    let name = name.to_lowercase();
    NAMES.contains(&name.as_str()) || name.ends_with("_id") || name.ends_with(" id")
}

pub(super) fn is_period(name: &str) -> bool {
    ["year", "quarter", "month", "week", "day", "hour", "period"]
        .contains(&name.to_lowercase().as_str())
}

/// Whether the cells are two or more years in a row.
fn are_years(cells: &[&str]) -> bool {
    let first =
        cells.first().and_then(|cell| cell.parse().ok()).filter(|year| YEARS.contains(year));
    cells.len() > 1 && first.is_some_and(|first| counts_from(first, cells))
}
