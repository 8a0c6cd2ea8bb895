//! Numbers as people like to read them.

/// Sizes that are easy to read without an exponent.
const PLAIN_SIZES: std::ops::Range<f64> = 1e-3..1e7;

/// To five significant digits.
pub(crate) fn rounded(value: f64) -> String {
    rounded_to(value, 5)
}

pub(crate) fn rounded_to(value: f64, digits: i32) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if size.is_nan() => "unknown".into(),
        size if PLAIN_SIZES.contains(&size) => {
            format!("{value:.*}", (digits - 1 - size.log10().floor() as i32).max(0) as usize)
        }
        _ => format!("{value:.*e}", digits as usize - 1),
    }
}
