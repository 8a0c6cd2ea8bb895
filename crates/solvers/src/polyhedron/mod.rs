//! The solver for bounds and inequalities.

pub(crate) mod check;
pub(crate) mod data;
mod methods;
pub(crate) mod stages;

pub(crate) use methods::Guess;
