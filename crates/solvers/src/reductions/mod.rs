//! Each reduction wraps any prepared solver: it turns a case into a plainer one, and the answer back.

mod active_equations;
mod best_fit;
mod corrected;
mod correlated;
mod derivative;
mod held;
mod lexicographic;
mod merged;
mod recentred;
mod statistics;
mod uncertain;
mod unweighted;
mod weighted;

pub(crate) use active_equations::ActiveEquations;
pub(crate) use best_fit::BestFit;
pub(crate) use corrected::Corrected;
pub(crate) use correlated::Correlated;
pub use derivative::Solved;
pub(crate) use derivative::{Derivative, active_sides};
pub(crate) use held::{Fixed, Held};
pub(crate) use lexicographic::{Lexicographic, SecondLevel};
pub(crate) use merged::Merged;
pub(crate) use recentred::Recentred;
pub(crate) use statistics::Tested;
pub(crate) use uncertain::Uncertain;
pub(crate) use unweighted::Unweighted;
pub(crate) use weighted::Weighted;

/// `x` + `step`. A value that does not move keeps its bits, even the sign of a zero.
fn moved(x: &[f64], step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(&from, &step)| if step == 0.0 { from } else { from + step }).collect()
}

fn difference(to: &[f64], from: &[f64]) -> Vec<f64> {
    to.iter().zip(from).map(|(to, from)| to - from).collect()
}
