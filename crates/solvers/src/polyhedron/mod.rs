//! The solver for bounds and inequalities, and for the entropy distance.

mod check;
mod data;
mod methods;
mod prepared;
mod stages;
mod table;

pub(crate) use methods::Guess;
pub(crate) use prepared::Polyhedral;
pub(crate) use table::scale_table;
