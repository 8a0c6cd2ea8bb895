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

/// Whether a program wrote this in place of a number that it did not have.
pub(crate) fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 12] = [
        "NA", "N/A", "<NA>", "NULL", "None", "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!",
        "#NAME?", "#NULL!",
    ];
    // Sodium is no missing value.
    text != "Na" && MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(text))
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
        _ if is_missing(text) => Error::new(format!("{} marks a missing value", quoted(text))),
        Some(value) if !value.is_finite() => {
            Error::new(format!("{} is not a finite number", quoted(text)))
        }
        _ => Error::new(format!("{} is not a number", quoted(text))),
    }
}
