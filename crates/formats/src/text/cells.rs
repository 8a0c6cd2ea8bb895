//! What one cell of a table is.

use crate::number;

/// Stands for an empty cell where a value may be missing.
pub(super) const MISSING: &str = "<NA>";
/// No amount with its currency and separators is longer.
const LONGEST_AMOUNT: usize = 40;

/// The accountant's zero.
pub(super) fn is_dash(cell: &str) -> bool {
    matches!(cell, "-" | "–" | "—" | "−")
}

pub(super) fn is_truth_value(cell: &str) -> bool {
    cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false")
}

/// The digits of an accountant's negative number, `(12)` or `12-`.
pub(super) fn negated(cell: &str) -> Option<&str> {
    let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let digits = bracketed.or_else(|| cell.strip_suffix(['-', '−']))?.trim();
    let is_unsigned = digits.starts_with(|letter: char| letter.is_ascii_digit() || letter == '.');
    (is_unsigned && number::parse(digits).is_some()).then_some(digits)
}

pub(super) fn parse(cell: &str) -> Option<f64> {
    match cell {
        "∞" | "+∞" => Some(f64::INFINITY),
        "-∞" | "−∞" => Some(f64::NEG_INFINITY),
        _ if is_dash(cell) => Some(0.0),
        _ if is_truth_value(cell) => Some(f64::from(cell.eq_ignore_ascii_case("true"))),
        _ => number::parse(cell).or_else(|| Some(-number::parse(negated(cell)?)?)),
    }
}

/// Whether a cell is, or stands in for, a number.
pub(super) fn is_value(cell: &str) -> bool {
    let bare = || {
        cell.replace(['%', '$', '€', '£', ' ', '\u{a0}', '\u{202f}', '\'', '(', ')', ',', '.'], "")
    };
    let is_formatted = || {
        cell.len() < LONGEST_AMOUNT
            && cell.matches('.').count() < 2
            && number::parse(&bare()).is_some()
    };
    parse(cell).is_some()
        || number::is_missing(cell)
        || number::is_complex(cell)
        || is_formatted()
        || cell
            .split_once('/')
            .is_some_and(|(top, bottom)| number::parse(top).and(number::parse(bottom)).is_some())
}

/// A value with digits. The others, such as `NA`, `inf` and `-`, may also be names.
pub(super) fn has_digits(cell: &str) -> bool {
    is_value(cell) && cell.bytes().any(|byte| byte.is_ascii_digit())
}

/// A value that no remark would be.
pub(super) fn is_number(cell: &str) -> bool {
    has_digits(cell) || is_truth_value(cell)
}

pub(super) fn is_text(cell: &str) -> bool {
    !cell.is_empty() && !is_value(cell)
}

/// Text that is not a number with a typo or a unit, such as `3x`, `1O`, `<0.5` or `12 kg`.
pub(super) fn is_remark(cell: &str) -> bool {
    let core = cell.trim_start_matches(['<', '>', '~', '=', '\'', ' ']);
    let is_date = core.matches(['-', '/', '.', ':']).count() >= 2
        && core.split(['-', '/', '.', ':']).all(|part| !part.is_empty());
    let unsigned = core.trim_start_matches(['+', '-', '−', '.', '(']);
    let tail = unsigned.trim_start_matches(|letter: char| {
        letter.is_ascii_digit() || letter == '.' || letter == ','
    });
    let is_tag =
        tail.strip_prefix(['-', '_']).is_some_and(|rest| rest.starts_with(char::is_alphabetic));
    let is_amount = unsigned.starts_with(|letter: char| letter.is_ascii_digit())
        && !(is_date || is_tag || tail.trim().contains(' '));
    is_text(cell) && !cell.starts_with("##") && !is_amount
}

/// A label such as `#2 feed`.
pub(super) fn is_numbered_label(cell: &str) -> bool {
    cell.strip_prefix('#')
        .is_some_and(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))
}

pub(super) fn label(cell: &str) -> String {
    cell.replace("\"\"", "\"")
}
