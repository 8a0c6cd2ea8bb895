//! Cutting a line of an MPS file into its fields.

use crate::error::quoted;
use crate::{Error, number};

/// From this magnitude on, a side stands for infinity, as it does for the solvers that write MPS.
const INFINITE: f64 = 1e20;

/// The bytes of a line that the six fields of the fixed format may take.
const FIXED_FIELDS: [(usize, usize); 6] = [(1, 3), (4, 12), (14, 22), (24, 38), (39, 47), (49, 64)];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// Fields are separated by white space.
    Free,
    /// Fields have their own columns, so names may hold spaces.
    Fixed,
}

impl Layout {
    /// Writes the fields that are not blank, up to a comment.
    pub(super) fn split<'a>(
        self,
        line: &'a str,
        fields: &mut Vec<&'a str>,
        is_name: impl Fn(&str) -> bool,
    ) -> Result<(), Error> {
        fields.clear();
        if self == Self::Free {
            // A name may begin with a dollar too, so a comment is a later field that names nothing.
            for field in line.split_whitespace() {
                if field == "$" || (field.starts_with('$') && !is_name(field) && fields.len() > 1) {
                    break;
                }
                fields.push(field);
            }
            return Ok(());
        }
        let part = |from: usize, to: usize| line.get(from.min(line.len())..to.min(line.len()));
        let mut reached = 0;
        for (from, to) in FIXED_FIELDS {
            let (Some(""), Some(field)) = (part(reached, from).map(str::trim), part(from, to))
            else {
                return Err(Error::new("the line does not keep to the columns of fixed MPS"));
            };
            match field.trim() {
                comment if comment.starts_with('$') && from > 4 => break,
                "" => {}
                field => fields.push(field),
            }
            reached = to;
        }
        Ok(())
    }
}

/// A number. MPS has no separator of thousands, but people who write `1,500` mean one.
fn parse(text: &str) -> Result<Option<f64>, Error> {
    match crate::text::may_group_thousands(text, ',') {
        Some(true) => Err(Error::new(format!(
            "the comma in {} could stand for decimals or thousands",
            quoted(text)
        ))
        .hint("write numbers with a decimal point and without separators")),
        _ => Ok(number::parse(text)),
    }
}

/// An entry of the matrix.
pub(super) fn entry(text: &str) -> Result<f64, Error> {
    parse(text)?.filter(|value| value.is_finite()).ok_or_else(|| number::fault(text))
}

/// A side, range or bound, which may be infinite.
pub(super) fn side(text: &str) -> Result<f64, Error> {
    match parse(text)? {
        Some(value) if value.abs() >= INFINITE => Ok(f64::INFINITY.copysign(value)),
        Some(value) if !value.is_nan() => Ok(value),
        _ => Err(Error::new(format!("{} is not a number", quoted(text)))),
    }
}
