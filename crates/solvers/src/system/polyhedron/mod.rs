//! A polyhedron's data: lower ≤ x ≤ upper, and sides on C x, where equal sides make an equation.

mod constraints;
mod data;
mod duals;
mod sides;

pub(crate) use constraints::{Constraints, Parts, power_of_two};
pub(crate) use data::{Polyhedron, cancels, nearly_cancels};
pub(crate) use duals::Duals;
pub(crate) use sides::{Sides, clip};
