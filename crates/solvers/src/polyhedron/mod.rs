//! The solver for bounds and inequalities of any size, in the Euclidean distance or the entropy.

mod data;
mod methods;
mod prepared;
mod primal;
mod progress;
mod stages;

pub(crate) use prepared::prepare_solver;
pub(crate) use primal::Primal;
