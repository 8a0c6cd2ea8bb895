//! What a file is read for. Each format's reader is handed this.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Matrix,
    Vector,
    /// One vector wherever the file can be read so, and otherwise several.
    RightHandSides,
    Vectors,
}

impl Role {
    pub(crate) fn prefers_one_vector(self) -> bool {
        matches!(self, Self::Vector | Self::RightHandSides)
    }
}

/// The values that are allowed beside finite ones.
#[derive(Clone, Copy)]
pub(crate) struct Allowed {
    pub(crate) infinite: bool,
    /// Empty cells and marks such as `NA`, which become NaN.
    pub(crate) missing: bool,
    /// Percentages, whose places are listed.
    pub(crate) shares: bool,
}

impl Allowed {
    #[inline(always)]
    pub(crate) fn accepts(self, value: f64) -> bool {
        value.is_finite() || if value.is_nan() { self.missing } else { self.infinite }
    }
}

type RowChoice<'a> = &'a dyn Fn(usize, usize) -> Range<usize>;

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) role: Role,
    /// The rows, or the vector's length, that other files imply.
    pub(crate) expected: Option<usize>,
    pub(crate) threads: usize,
    pub(crate) choice: Option<RowChoice<'a>>,
    /// The name of a column, a sheet or a variable.
    pub(crate) part: Option<&'a str>,
    pub(crate) allowed: Allowed,
}

impl Request<'_> {
    pub(crate) const WHOLE: Request<'static> = Request {
        role: Role::Matrix,
        expected: None,
        threads: 1,
        choice: None,
        part: None,
        allowed: Allowed { infinite: false, missing: false, shares: false },
    };

    pub(crate) fn kept_rows(&self, rows: usize, columns: usize) -> Range<usize> {
        let chosen = self.choice.map_or(0..rows, |choice| choice(rows, columns));
        chosen.start.min(chosen.end).min(rows)..chosen.end.min(rows)
    }
}
