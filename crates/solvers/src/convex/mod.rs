//! The solver for convex sets that are known by their projections, alone or beside linear constraints.

mod affine;
mod audit;
mod correlation;
mod distances;
mod linear;
mod methods;
mod prepared;
mod stages;
mod start;

pub(crate) use correlation::Repair;
pub(crate) use prepared::{Intersection, by_method};
