//! What can be wrong with a geometric question.

/// Why a set, a circumcenter or a bound could not be computed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not.
    #[error("{what} has size {found}, but {expected} is needed")]
    #[non_exhaustive]
    Size {
        /// The argument at fault.
        what: &'static str,
        /// The size that fits the other arguments.
        expected: usize,
        /// The size given.
        found: usize,
    },
    /// An argument holds NaN or an infinity.
    #[error("{0} holds NaN or an infinite value")]
    NotFinite(&'static str),
    /// The answer is too large for 64-bit floats.
    #[error("the values are too large for 64-bit floating point; rescale the problem")]
    Overflow,
    /// The equations, or the sets, have no point in common.
    #[error("the equations or sets have no point in common")]
    Empty,
    /// No point of the affine hull is equally far from all the points.
    #[error("the points have no circumcenter: they lie on no common sphere")]
    NoCircumcenter,
    /// An empty list was given.
    #[error("at least one {0} is needed")]
    NoneGiven(&'static str),
    /// The weights are not those of an F-SPM method.
    #[error("invalid weights: {0}")]
    Weights(String),
    /// The arguments of a convex set describe no set, or an empty one.
    #[error("{0}")]
    InvalidSet(String),
    /// A singular value or eigenvalue iteration did not converge.
    #[error("a matrix decomposition did not converge")]
    Decomposition,
}

pub(crate) fn check_size(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Size { what, expected, found }) }
}

pub(crate) fn check_finite(what: &'static str, values: &[f64]) -> Result<(), Error> {
    if values.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Error::NotFinite(what)) }
}
