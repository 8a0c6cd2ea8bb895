//! The methods for bounds and inequalities.

mod active_set;
mod barrier;
mod direction;
mod equilibration;
mod interior;
mod line_search;
mod newton;
mod presolve;
mod ray;
mod unmeasured;

pub(crate) use active_set::ActiveSet;
pub(crate) use interior::Interior;
pub(super) use line_search::Line;
pub(crate) use newton::{Guess, Newton};
pub(crate) use presolve::Presolved;
pub(crate) use ray::Rays;
