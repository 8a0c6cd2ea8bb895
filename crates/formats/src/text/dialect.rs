//! Which character separates the cells, and which marks the decimals.

use super::cells;
use super::records::{Record, Separator, is_comment};
use crate::error::quoted;
use crate::request::{Request, Role};
use crate::{Error, number};

/// The lines that vote on the separator: enough that one odd label cannot decide.
const LINES_EXAMINED: usize = 40;
/// Digits after a comma that outnumber those before it by this many a line are decimals.
const TELLING_DECIMALS: usize = 4;

/// The separator that makes the most sense of the last lines, where no header is.
pub(super) fn separator(text: &str) -> Separator {
    let may_hold_values = |line: &&str| {
        line.bytes().any(|byte| byte.is_ascii_digit())
            || line.split(|letter: char| !letter.is_alphabetic()).any(cells::is_truth_value)
    };
    let last_lines = |are_comments: bool| -> Vec<&str> {
        let lines = text.lines().rev().filter(|line| is_comment(line) == are_comments);
        lines.filter(may_hold_values).take(LINES_EXAMINED).collect()
    };
    let mut lines = last_lines(false);
    if lines.is_empty() {
        // Every label may begin with # or %.
        lines = last_lines(true);
    }
    let appears = |letter: &char| {
        lines.iter().any(|line| {
            line.split('"').step_by(2).any(|unquoted| {
                unquoted.split(" #").next().is_some_and(|data| data.contains(*letter))
            })
        })
    };
    let candidates: Vec<Separator> = ['\t', ';', ',', '|']
        .into_iter()
        .filter(appears)
        .map(Separator::Char)
        .chain([Separator::Blanks])
        .collect();
    lines.truncate(lines.len().div_ceil(2));
    let is_word = |cell: &str| {
        !cell.is_empty()
            && cells::parse(cell.strip_suffix('%').unwrap_or(cell).trim_end()).is_none()
            && !number::is_complex(cell)
            && !number::is_missing(cell)
    };
    // First the lines with no number at all, then the cells that are none.
    let faults = |&separator: &Separator| {
        lines.iter().fold((0, 0), |(bare, words), line| {
            let record = Record::of_line(line, separator);
            let found = record.cells.iter().filter(|cell| is_word(cell)).count();
            (bare + usize::from(found == record.cells.len()), words + found)
        })
    };
    candidates.into_iter().min_by_key(faults).unwrap_or(Separator::Blanks)
}

/// Whether lines such as `1,5` are one number each rather than two.
pub(super) fn is_column_of_decimal_commas(
    head: &[Record<'_>],
    request: &Request<'_>,
) -> Result<bool, Error> {
    let is_number =
        |record: &Record<'_>| cells::parse(record.text).is_some() && !record.text.contains('.');
    let (header, rows) = head.split_at(
        head.iter()
            .position(|record| cells::parse(record.cells[0]).is_some() || is_number(record))
            .unwrap_or(head.len()),
    );
    // Rows whose labels begin with # or % are not among these yet.
    if rows.is_empty() {
        return Ok(false);
    }
    let pairs: Vec<&[&str]> =
        rows.iter().map(|row| &row.cells[..]).filter(|cells| cells.len() == 2).collect();
    if !rows.iter().all(is_number) || header.last().is_some_and(|names| names.cells.len() > 1) {
        return Ok(false);
    }
    // A comma in a title alone separates nothing.
    if pairs.is_empty()
        || pairs.iter().any(|pair| {
            pair[0] == "-0"
                || (pair[1].len() > 1 && pair[1].starts_with('0') && !pair[1].contains(['e', 'E']))
        })
    {
        return Ok(true);
    }
    let is_certain = pairs.len() < rows.len()
        || pairs.iter().map(|pair| pair[1].len()).sum::<usize>()
            >= pairs.iter().map(|pair| pair[0].len() + TELLING_DECIMALS).sum();
    let is_counted =
        rows.iter().zip(0_usize..).all(|(row, index)| row.cells[0].parse() == Ok(index));
    let ambiguous = || {
        let cause =
            format!("{} could be two values, or one with a decimal comma", quoted(rows[0].text));
        Err(Error::new(cause)
            .at(rows[0].line)
            .hint("use decimal points, or put a header with one name per column above"))
    };
    match request.role {
        Role::Matrix => Ok(false),
        _ if rows.len() == 1 => request.expected.map_or_else(ambiguous, |len| Ok(len == 1)),
        _ if is_certain => Ok(true),
        Role::Vector | Role::RightHandSides if !is_counted && rows[0].text != "0,1" => Ok(true),
        Role::Vectors
            if pairs.iter().any(|pair| pair[1].ends_with('0'))
                && pairs
                    .iter()
                    .any(|pair| pair[1].len() != pairs[0][1].len() || pair[1] == "0") =>
        {
            Ok(false)
        }
        _ => ambiguous(),
    }
}

/// Watches that a file means one thing by its commas and points.
#[derive(Default)]
pub(super) struct Decimals<'a> {
    point: Option<(usize, &'a str)>,
    comma: Option<(usize, &'a str)>,
    /// Whether some comma cannot be one between thousands.
    is_decimal_comma: bool,
    /// Likewise for points.
    is_decimal_point: bool,
    has_whole_numbers: bool,
    pub(super) has_accounting: bool,
}

/// Whether the mark in `cell`, if it has one, could stand between thousands.
pub(crate) fn may_group_thousands(cell: &str, mark: char) -> Option<bool> {
    let (whole, fraction) = cell.trim_start_matches(['+', '-']).split_once(mark)?;
    Some(fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0'))
}

impl<'a> Decimals<'a> {
    #[inline]
    pub(super) fn parse(&mut self, cell: &'a str, line: usize) -> Option<f64> {
        if let Ok(value) = fast_float2::parse(cell) {
            if !self.is_decimal_point {
                let grouping = may_group_thousands(cell, '.');
                self.point = self.point.or(grouping.map(|_| (line, cell)));
                self.is_decimal_point = grouping == Some(false);
                self.has_whole_numbers |= grouping.is_none();
            }
            return Some(value);
        }
        if let Some(magnitude) = cells::negated(cell) {
            self.has_accounting = true;
            return self.parse(magnitude, line).map(|value| -value);
        }
        self.has_accounting |= cells::is_dash(cell);
        if let Some(grouping) = may_group_thousands(cell, ',') {
            self.is_decimal_comma |= !grouping;
            self.comma.get_or_insert((line, cell));
        }
        cells::parse(cell)
    }

    /// Whether decimal commas were used. Where semicolons separate, they are the rule.
    pub(super) fn finish(self, separator: Separator) -> Result<bool, Error> {
        let has_semicolons = separator == Separator::Char(';');
        let either = |(line, cell)| {
            (line, format!("the mark in {} could stand for decimals or thousands", quoted(cell)))
        };
        let (line, cause) = match (self.comma, self.point) {
            (Some((line, cell)), Some((other_line, other))) => (
                line,
                format!(
                    "{} has a comma, but {} on line {other_line} has a point",
                    quoted(cell),
                    quoted(other)
                ),
            ),
            (Some(comma), None) if !self.is_decimal_comma && !has_semicolons => either(comma),
            (None, Some(point))
                if !self.is_decimal_point && has_semicolons && self.has_whole_numbers =>
            {
                either(point)
            }
            (comma, _) => return Ok(comma.is_some()),
        };
        Err(Error::new(cause).at(line).hint("save the numbers separated by commas, with decimal points and without thousands separators"))
    }
}
