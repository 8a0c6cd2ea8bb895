//! The methods for convex sets. Each step is one sweep: one projection onto every set.

mod admm;

mod circumcenter;
mod correlation_newton;
mod cutting_planes;

mod dykstra;
mod family;
mod least_distance;
mod residuals;
mod tangents;

pub(super) use admm::Admm;
pub(crate) use circumcenter::SafeCircumcenter;
pub(crate) use correlation_newton::CorrelationNewton;

pub(crate) use cutting_planes::CuttingPlanes;
pub(crate) use dykstra::Dykstra;
pub(crate) use family::{Family, cut_each};
pub(crate) use least_distance::LeastDistance;
pub(crate) use residuals::{Projections, Supports};
pub(crate) use tangents::{Faces, NewtonOnDistances, Tangents};
