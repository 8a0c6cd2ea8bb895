//! The solver as a library user sees it.

mod answers;
#[path = "../common/mod.rs"]
mod common;
mod control;
mod convex;
mod convex_sets;
mod correlations;
mod curved;
mod distributed;
mod failures;
mod faults;
mod gaps;
mod methods;
mod operator;
mod oracle;
mod plans;
mod polyhedra;
mod projector;
mod tables;
mod tall;
mod weighted;
mod weights;
