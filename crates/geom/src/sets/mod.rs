//! Closed convex sets, each known by its projection.
//!
//! ```
//! use pcrm_geom::ConvexSet;
//! use pcrm_geom::sets::{Ball, Simplex};
//!
//! assert_eq!(Ball::new(&[0.0, 0.0], 5.0)?.projection(&[0.0, 20.0]), [0.0, 5.0]);
//! assert_eq!(Simplex::new(3, 1.0)?.projection(&[1.0, 1.0, -4.0]), [0.5, 0.5, 0.0]);
//! # Ok::<(), pcrm_geom::Error>(())
//! ```

mod axes;
mod ball;
mod cones;
pub(crate) mod eigen;
mod ellipsoid;
mod linear;
mod residual_ball;
pub(crate) mod set;
mod simplex;

pub use ball::Ball;
pub use cones::{PsdCone, SecondOrderCone};
pub use ellipsoid::Ellipsoid;
pub use linear::{Affine, BoxSet, Halfspace};
pub use residual_ball::ResidualBall;
pub use simplex::{L1Ball, Simplex};
