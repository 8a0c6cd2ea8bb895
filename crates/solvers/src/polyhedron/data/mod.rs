//! A polyhedron's data: lower ≤ x ≤ upper, and sides on C x, where equal sides make an equation.

mod constraints;
mod duals;
mod polyhedron;
mod sides;

pub(crate) use constraints::{Constraints, Parts, power_of_two};
pub(crate) use duals::Duals;
pub(crate) use polyhedron::{Polyhedron, cancels, nearly_cancels};
pub(crate) use sides::{Sides, clip};
