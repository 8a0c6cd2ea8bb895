//! Numbers as text.

use crate::Error;
use crate::error::quoted;

/// The largest double has 309 digits, so a longer cell is not worth a second try.
pub(crate) const LONGEST_NUMBER: usize = 400;

/// Any decimal number, with a Fortran exponent, a decimal comma or a typographic minus too.
pub(crate) fn parse(text: &str) -> Option<f64> {
    fast_float2::parse(text).ok().or_else(|| {
        let plain = text.chars().map(|letter| match letter {
            'd' | 'D' => 'e',
            ',' => '.',
            '−' | '–' => '-',
            other => other,
        });
        let is_candidate =
            text.len() < LONGEST_NUMBER && !text.starts_with(',') && !text.ends_with(',');
        is_candidate.then(|| fast_float2::parse(plain.collect::<String>()).ok()).flatten()
    })
}

/// Stands for a formula that has no saved result.
pub(crate) const UNCALCULATED: &str = "#FORMULA!";

/// Whether a program wrote this for a value that it did not have.
pub(crate) fn is_gap(text: &str) -> bool {
    // Sodium is no missing value.
    text != "Na"
        && ["NA", "N/A", "<NA>", "NULL", "None", "#N/A"]
            .iter()
            .any(|mark| mark.eq_ignore_ascii_case(text))
}

/// The same, or a spreadsheet's error.
pub(crate) fn is_missing(text: &str) -> bool {
    let is_error = |name: &str| {
        name.len() > 3
            && name.ends_with(['!', '?'])
            && !name.contains(|letter: char| letter.is_lowercase() || letter == ' ')
    };
    is_gap(text) || text.strip_prefix('#').is_some_and(is_error)
}

pub(crate) fn is_complex(text: &str) -> bool {
    let Some(rest) = text.trim_matches(['(', ')']).strip_suffix(['i', 'j']) else { return false };
    rest.len() < LONGEST_NUMBER
        && rest
            .match_indices(['+', '-'])
            .any(|(at, _)| parse(&rest[..at]).is_some() && parse(&rest[at..]).is_some())
}

/// Why `text` cannot be used as a value.
pub(crate) fn fault(text: &str) -> Error {
    match parse(text) {
        _ if is_complex(text) => Error::complex(),
        _ if is_gap(text) => Error::new(format!("{} marks a missing value", quoted(text))),
        _ if text == UNCALCULATED => Error::new("the formula has no saved result")
            .hint("open the workbook in a spreadsheet, recalculate it and save it"),
        _ if is_missing(text) => {
            Error::new(format!("{} is a formula's error, so the value is missing", quoted(text)))
                .hint("mend the formula; for a gap or no limit, leave the cell empty")
        }
        Some(value) if !value.is_finite() => {
            Error::new(format!("{} is not a finite number", quoted(text)))
        }
        _ => Error::new(format!("{} is not a number", quoted(text))),
    }
}
