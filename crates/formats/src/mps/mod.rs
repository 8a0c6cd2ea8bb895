//! The constraints of a linear or quadratic program in MPS format, fixed or free.

mod fields;
mod sections;

use crate::{Error, Model};
use fields::Layout;

pub(crate) fn read(text: &str) -> Result<Model, Error> {
    // Only names with spaces need the fixed columns, and such a name never reads as free format.
    sections::read(text, Layout::Free).or_else(|free| {
        sections::read(text, Layout::Fixed).map_err(|fixed| {
            let reached = |error: &Error| error.line.unwrap_or(usize::MAX);
            if reached(&fixed) > reached(&free) { fixed } else { free }
        })
    })
}
