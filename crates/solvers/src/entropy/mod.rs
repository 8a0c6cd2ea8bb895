//! The quick solvers for the entropy distance, and the test of a table's totals.
//!
//! They give up where they do not converge soon. The polyhedron's solver can then prove the problem impossible.

mod records;
mod table;
mod totals;

pub(crate) use records::Records;
pub(crate) use table::scale_table;
pub(crate) use totals::compare_totals;
