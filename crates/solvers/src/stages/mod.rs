//! The stages, one a file, in a folder for each kind of problem.
//!
//! A stage runs one strategy and returns a point and what it found. It calls no other stage.

pub(crate) mod convex;
pub(crate) mod equations;
mod named;
pub(crate) mod operator;
pub(crate) mod polyhedron;
pub(crate) mod sets;
