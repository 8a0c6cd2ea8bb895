//! The solution of `A x = b`, or the point of an intersection of convex sets, nearest to `x0`.
//!
//! ```
//! use pcrm_solvers::{Matrix, Status, project};
//!
//! // Three flows were measured, but the first must be the sum of the others.
//! let balance = Matrix::from_row_major(1, 3, &[1.0, -1.0, -1.0])?;
//! let solution = project(&balance, &[0.0], &[10.3, 6.0, 4.0])?;
//! assert_eq!(solution.report.status, Status::Converged);
//! assert!((solution.x[0] - 10.2).abs() < 1e-12);
//! # Ok::<(), pcrm_solvers::Error>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | solve once | [`project`], or [`project_with`] for [`Options`] and an [`Observer`] |
//! | factor once and solve many times | [`Projector`] |
//! | give A by its products alone | [`LinearOperator`] |
//! | weigh the values, or test them | [`Problem::sigma`] and [`Options::statistics`] |
//! | add bounds and inequalities | [`Problem::bounds`] and [`Problem::inequalities`] |
//! | solve a table of cases | [`Problem::project_cases`] |
//! | rake weights, or balance a table | [`Distance::Entropy`] and [`balance`] |
//! | mix in affine sets of your own | [`project_onto_sets`] |
//! | intersect convex [`sets`] | [`nearest_point`], [`find_point`] or [`nearest_correlation`] |
//! | spread the rows over processes | [`project_distributed`] |
//! | run the paper's methods, their rivals or your own | [`methods`] |
//! | learn why the paper's methods are slow on a problem | [`analyze`] |
//!
//! Bad input is an [`Error`]. A solve that does not converge is not: it returns its best point,
//! and its [`Status`] says why it ended.

// From top to bottom: each part knows only those after it. docs/architecture.md follows one solve.
mod entry;

mod cases;

mod route;

mod reductions;

mod dense;

mod convex;

mod entropy;

mod polyhedron;

mod equations;

pub mod methods;

mod plan;

mod verify;

mod prepared;

mod driver;

mod problem;

mod operator;

use pcrm_factors as factors;

mod system;

mod interface;

pub use cases::{CaseReports, CaseStatistics, Cases, Fault};
pub use entry::{
    Correlations, Gradients, Projector, Table, balance, find_point, nearest_correlation,
    nearest_point, project, project_distributed, project_onto_sets, project_with, row_share,
};
pub use equations::{Analysis, analyze};
pub use faer;
pub use interface::{
    Error, Feature, Inconsistency, LinearOperator, Method, Multipliers, Observer, Operator,
    Options, Progress, Record, Report, Solution, Stage, Statistics, Status, StopRule, Strategy,
    Unobserved, Warning,
};
pub use pcrm_geom as geom;
pub use pcrm_geom::{AffineSet, AffineSubspace, ConvexSet, Weights};
pub use pcrm_kernels::{Alone, Exchange, Matrix, MatrixError};
pub use problem::{Distance, FactorCovariance, Problem, REFUSALS, Refusal, shrunk_covariance};

/// Closed convex sets. Each is known by its projection, or by a function and its gradient.
pub mod sets {
    pub use crate::entry::Sublevel;
    pub use pcrm_geom::sets::*;
}

/// Shared with the commands and the Python binding, which pin this version. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::interface::Route;
    pub use crate::reductions::Solved;
    pub use crate::system::free_memory::plan_within_free_memory;
    pub use crate::system::memory::ensure_room;
    pub use pcrm_kernels::internal::{Allocator, gather};
    pub use pcrm_kernels::split_evenly;
}
