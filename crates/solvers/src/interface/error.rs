//! Input that cannot be solved as given.

use pcrm_kernels::MatrixError;

/// Why a solve could not start, or its answer cannot be represented.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not.
    #[error("{what} has length {found}, but {expected} is needed")]
    #[non_exhaustive]
    Size {
        /// The argument at fault.
        what: &'static str,
        /// The size that fits the other arguments.
        expected: usize,
        /// The size given.
        found: usize,
    },
    /// A vector holds NaN or an infinity.
    #[error("{what} holds NaN or an infinite value at position {index} (counting from 0)")]
    #[non_exhaustive]
    NotFinite {
        /// The argument at fault.
        what: &'static str,
        /// The first such position.
        index: usize,
    },
    /// A standard deviation is negative or NaN.
    #[error(
        "{what} is {value} at row {index} (counting from 0), but a standard deviation must be 0 or more"
    )]
    #[non_exhaustive]
    Deviation {
        /// `sigma` or `b_sigma`.
        what: &'static str,
        /// The first such position.
        index: usize,
        /// The value there.
        value: f64,
    },
    /// No number lies between the two sides of a bound or an inequality.
    #[error("{what} {index} (counting from 0) {}", sides_fault(*lower, *upper))]
    #[non_exhaustive]
    Sides {
        /// `bound` or `inequality`.
        what: &'static str,
        /// The first such unknown or row.
        index: usize,
        /// Its lower side.
        lower: f64,
        /// Its upper side.
        upper: f64,
    },
    /// The matrix of the inequalities is invalid.
    #[error("in the inequalities, {0}")]
    Inequalities(MatrixError),
    /// A matrix is no covariance.
    #[error("the covariance {fault}: see row {row}, column {column} (counting from 0)")]
    #[non_exhaustive]
    Covariance {
        /// The row where that shows.
        row: usize,
        /// The column.
        column: usize,
        /// What is wrong, such as "is not symmetric".
        fault: &'static str,
    },
    /// An option is out of range, or does not go with the others.
    #[error("{0}")]
    Option(String),
    /// Two features were asked for that do not go together. [`REFUSALS`](crate::REFUSALS) lists them all.
    #[error("{feature} cannot be used with {beside}; {advice}")]
    #[non_exhaustive]
    Refused {
        /// The one feature.
        feature: crate::Feature,
        /// The other.
        beside: crate::Feature,
        /// What to do instead.
        advice: &'static str,
    },
    /// One of many cases has bad input.
    #[error("in case {case} (counting from 0), {source}")]
    #[non_exhaustive]
    Case {
        /// Its place among the cases.
        case: usize,
        /// What is wrong with it.
        source: Box<Error>,
    },
    /// The answer would overflow or lose its digits to underflow.
    #[error(
        "the solution is too large or too small for 64-bit floating point; rescale the problem"
    )]
    OutOfRange,
    /// The chosen method needs far more memory than the budget.
    #[error("{0}")]
    TooLarge(String),
    /// The system will not grant the memory that the solve needs.
    #[error("there is not enough memory: this needs about {} MB more", bytes >> 20)]
    #[non_exhaustive]
    OutOfMemory {
        /// An estimate of the need.
        bytes: usize,
    },
    /// A set's own projection returned something unusable.
    #[error("the projection onto set {0} (counting from 0) returned NaN or an infinite value")]
    Projection(usize),
    /// This [`Sublevel`](crate::sets::Sublevel) set gave no tangent half-space.
    #[error(
        "set {0} (counting from 0) is empty, or its function or its gradient returned NaN or an infinite value"
    )]
    NoTangent(usize),
    /// The function of this [`Sublevel`](crate::sets::Sublevel) set falls below its own tangent.
    #[error(
        "the function of set {0} (counting from 0) falls below its tangent, so its gradient is wrong or it is not convex"
    )]
    NotAGradient(usize),
    /// A set's own function is plainly not the projection onto a convex set.
    #[error("the function of set {set} (counting from 0) is no projection: {reason}")]
    #[non_exhaustive]
    NotAProjection {
        /// Its place in the list.
        set: usize,
        /// What it did that a projection cannot.
        reason: &'static str,
    },
    /// A [`LinearOperator`](crate::LinearOperator) returned NaN or an infinity, or its two products
    /// are plainly not each other's transposes.
    #[error("{0}")]
    Operator(String),
    /// Another process of a distributed solve failed, and holds the real error.
    #[error("process {0} failed")]
    OtherProcess(usize),
    /// The matrix is invalid.
    #[error(transparent)]
    Matrix(#[from] MatrixError),
    /// A set or the weights are invalid.
    #[error(transparent)]
    Geometry(#[from] pcrm_geom::Error),
}

fn sides_fault(lower: f64, upper: f64) -> String {
    if lower.is_nan() || upper.is_nan() {
        "has a side that is NaN; an absent side is -inf or inf".into()
    } else if lower > upper {
        format!("has its lower side, {lower}, above its upper side, {upper}")
    } else {
        format!("has both sides at {lower}")
    }
}

pub(crate) fn check_vector(
    what: &'static str,
    expected: usize,
    values: &[f64],
) -> Result<(), Error> {
    if values.len() != expected {
        return Err(Error::Size { what, expected, found: values.len() });
    }
    // The norm is vectorized, and finite for nearly all good input.
    if pcrm_geom::linalg::norm(values).is_finite() {
        return Ok(());
    }
    Err(values
        .iter()
        .position(|value| !value.is_finite())
        .map_or(Error::OutOfRange, |index| Error::NotFinite { what, index }))
}
