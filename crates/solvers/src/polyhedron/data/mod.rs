//! A polyhedron's data: lower ≤ x ≤ upper, and sides on C x, where equal sides make an equation.

mod constraints;
mod duals;
mod polyhedron;

pub(crate) use crate::problem::{Sides, clip};
pub(crate) use constraints::Constraints;
pub(crate) use duals::{Duals, spread};
pub(crate) use polyhedron::{Polyhedron, cancels, nearly_cancels};
