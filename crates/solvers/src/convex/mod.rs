//! The solver for convex sets that are known by their projections.

pub(crate) mod affine;
pub(crate) mod audit;
pub(crate) mod methods;
pub(crate) mod stages;
