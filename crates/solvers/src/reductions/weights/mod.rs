//! Turns a weighted problem into a plain one, and its answer back.
//!
//! With L Lᵀ = Σ and S = diag(b_sigma), write x = x0 + L u and A x − b = S v. The weighted problem
//! asks for the shortest (u, v) with [A L, −S] (u, v) = b − A x0. The coordinates of u that belong to
//! unmeasured values cost nothing, so they are eliminated first, and found afterwards.

mod combined;
mod covariance;
mod elimination;
mod equations;
mod ldlt;
mod model;
mod reduction;
mod sparse;
mod statistics;
mod unmeasured;

pub(crate) use equations::Equations;
pub(crate) use model::{Model, Root, Uncertainty};
pub(crate) use reduction::{Purpose, Reduction, RowWeights};
pub(crate) use statistics::Variances;
