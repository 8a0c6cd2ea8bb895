//! The solver for bounds and inequalities, and for the entropy distance.

mod check;
mod data;
mod methods;
mod prepared;
mod records;
mod stages;
mod table;

pub(crate) use methods::Guess;
pub(crate) use prepared::Polyhedral;
pub(crate) use records::Records;
pub(crate) use table::scale_table;
