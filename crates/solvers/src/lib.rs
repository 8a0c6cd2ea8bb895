//! The solution of `A x = b`, or the point of an intersection of affine sets, nearest to `x0`.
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
//! | mix in sets of your own | [`project_onto_sets`] |
//! | spread the rows over processes | [`project_distributed`] |
//! | learn why the paper's methods are slow on a problem | [`analyze`] |
//!
//! Bad input is an [`Error`]. A solve that does not converge is not: it returns its best point,
//! and its [`Status`] says why it ended.

mod analysis;
mod auto;
mod batch;
mod blocks;
mod driver;
mod error;
mod factor;
mod gauge;
mod layout;
mod methods;
mod named;
mod observer;
mod options;
mod prepared;
mod problem;
mod project;
mod projector;
mod report;
mod sets;
mod system;
mod threads;
mod trend;

pub use analysis::{Analysis, analyze};
pub use error::Error;
pub use faer;
pub use layout::row_share;
pub use observer::{Observer, Progress, Unobserved};
pub use options::{Method, Options, StopRule};
pub use pcrm_geom as geom;
pub use pcrm_geom::{AffineSet, AffineSubspace, Weights};
pub use pcrm_kernels::{Alone, Exchange, Matrix, MatrixError};
pub use project::{project, project_distributed, project_with};
pub use projector::Projector;
pub use report::{Inconsistency, Record, Report, Solution, Stage, Status, Strategy};
pub use sets::project_onto_sets;
