//! Turns the caller's question into plainer ones, and their answers back.

pub(crate) mod polyhedron;
pub(crate) mod weights;
