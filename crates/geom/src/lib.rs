//! The geometry of affine sets: projections, circumcenters, angles, error bounds and rates. The
//! projections onto other convex sets are in [`sets`].
//!
//! ```
//! use pcrm_geom::{AffineSet, AffineSubspace, friedrichs_angle};
//!
//! let floor = AffineSubspace::hyperplane(&[0.0, 0.0, 1.0], 0.0)?;
//! let ramp = AffineSubspace::hyperplane(&[0.0, 1.0, 1.0], 2.0)?;
//! assert!((floor.distance(&[5.0, 5.0, 3.0]) - 3.0).abs() < 1e-14);
//!
//! let edge = floor.intersection(&ramp)?;
//! assert_eq!(edge.dimension(), 1);
//! let angle = friedrichs_angle(&floor, &ramp)?;
//! assert!((angle.radians().to_degrees() - 45.0).abs() < 1e-12);
//! # Ok::<(), pcrm_geom::Error>(())
//! ```

mod angles;
mod basis;
mod bounds;
mod circumcenter;
mod equations;
mod error;
mod intersection;
mod lanczos;
#[doc(hidden)]
pub mod linalg;
mod set;
pub mod sets;
mod spectrum;
mod subspace;
mod weights;

pub use angles::{Angle, friedrichs_angle, principal_angles};
pub use bounds::{ErrorBound, Rate};
pub use circumcenter::circumcenter;
pub use error::Error;
pub use faer;
pub use set::AffineSet;
pub use sets::set::ConvexSet;
pub use spectrum::{Certainty, Spectrum};
pub use subspace::AffineSubspace;
pub use weights::Weights;

/// Shared with the other pcrm crates, which pin this one's version. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::circumcenter::{Plane, ShortestStep, least_sure_sine};
    pub use crate::equations::EquationFactor;
    pub use crate::set::second_projections;
    pub use crate::sets::eigen::Eigen;
    pub use crate::sets::set::{ConvexFunction, Curvature, Structure};
}
