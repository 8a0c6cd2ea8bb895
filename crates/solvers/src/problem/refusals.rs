//! The one table of what cannot be combined. Every other pair of features works.

use crate::Error;
use std::fmt;

/// Something that a problem or its options may ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// Any [`Method`](crate::Method) but the automatic one.
    NamedMethod,
    /// A number of blocks, or of directions kept.
    Blocks,
    /// A rank tolerance, or certifying the rank.
    Rank,
    /// Least squares.
    LeastSquares,
    /// Statistics.
    Statistics,
    /// Multipliers that are asked for.
    Multipliers,
    /// Standard deviations of x0.
    Sigma,
    /// Values with an infinite standard deviation.
    Unmeasured,
    /// A covariance of x0.
    Covariance,
    /// Standard deviations of b.
    UncertainRows,
    /// Fixed values.
    Fixed,
    /// Bounds or inequalities, which include boxes, half-spaces and simplices among the sets.
    Bounds,
    /// Convex sets that are known only by their projections, such as balls and cones.
    CurvedSets,
    /// The entropy distance.
    Entropy,
    /// The chi-square distance.
    ChiSquare,
    /// An operator that is too large to read off into a matrix.
    LargeOperator,
    /// The rows of one problem, divided among processes.
    SharedRows,
    /// Gradients by [`Projector::vjp`](crate::Projector::vjp).
    Gradients,
}

impl fmt::Display for Feature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            NamedMethod => "a named method",
            Blocks => "blocks or memory",
            Rank => "a rank tolerance or certifying",
            LeastSquares => "least squares",
            Statistics => "statistics",
            Multipliers => "multipliers",
            Sigma => "sigma",
            Unmeasured => "unmeasured values",
            Covariance => "a covariance",
            UncertainRows => "b_sigma",
            Fixed => "fixed values",
            Bounds => "bounds or inequalities",
            CurvedSets => "curved sets",
            Entropy => "the entropy distance",
            ChiSquare => "the chi-square distance",
            LargeOperator => "a large operator",
            SharedRows => "rows shared among processes",
            Gradients => "gradients",
        })
    }
}

use Feature::*;

/// One row of [`REFUSALS`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// None of these can be used
    pub features: &'static [Feature],
    /// beside this one.
    pub beside: Feature,
    /// What to do instead.
    pub advice: &'static str,
}

const fn refuse(features: &'static [Feature], beside: Feature, advice: &'static str) -> Refusal {
    Refusal { features, beside, advice }
}

/// Every pair of features that gives [`Error::Refused`].
pub const REFUSALS: &[Refusal] = &[
    refuse(
        &[Sigma],
        Covariance,
        "give one and not both, since the covariance's diagonal is sigma squared",
    ),
    refuse(
        &[
            Unmeasured,
            Covariance,
            UncertainRows,
            Statistics,
            Multipliers,
            Bounds,
            CurvedSets,
            Entropy,
            LargeOperator,
        ],
        SharedRows,
        "solve this in one process, or give many cases, which the processes divide",
    ),
    refuse(
        &[
            NamedMethod,
            Blocks,
            Rank,
            Statistics,
            Unmeasured,
            Covariance,
            Bounds,
            Entropy,
            Gradients,
        ],
        LargeOperator,
        "that needs the entries of A, so give A as a sparse matrix",
    ),
    refuse(
        &[NamedMethod, Blocks, Rank],
        Bounds,
        "leave that option out, since it is for equations alone",
    ),
    refuse(
        &[NamedMethod, Blocks, Rank],
        CurvedSets,
        "leave that option out, since it is for equations alone",
    ),
    refuse(
        &[NamedMethod, Blocks, Rank],
        Entropy,
        "leave that option out, since it is for the Euclidean distance",
    ),
    refuse(
        &[LeastSquares, Statistics, Multipliers, Unmeasured, Entropy, Gradients],
        CurvedSets,
        "that needs linear constraints, so state the sets as bounds and inequalities",
    ),
    refuse(
        &[Sigma, Covariance, Unmeasured],
        ChiSquare,
        "x0 sets the weights there, so use the Euclidean distance",
    ),
    refuse(
        &[Sigma, Covariance, Unmeasured, UncertainRows, LeastSquares, Statistics],
        Entropy,
        "that belongs to normal errors, so use the Euclidean distance",
    ),
    refuse(
        &[LeastSquares, Entropy, ChiSquare],
        Gradients,
        "they exist for the Euclidean projection, where b_sigma can stand in for a fit",
    ),
];

/// Refuses the first pair in the table that is asked for.
pub(crate) fn check(is_asked: impl Fn(Feature) -> bool) -> Result<(), Error> {
    for &Refusal { features, beside, advice } in REFUSALS.iter().filter(|row| is_asked(row.beside))
    {
        if let Some(&feature) = features.iter().find(|&&feature| is_asked(feature)) {
            return Err(Error::Refused { feature, beside, advice });
        }
    }
    Ok(())
}
