//! Lists the solvers that suit a problem, and tries them until verification accepts an answer.

mod cost;
mod general;
mod list;
mod reweighted;
mod routed;
mod solver;

pub(crate) use reweighted::Reweighted;
pub(crate) use routed::refined;
