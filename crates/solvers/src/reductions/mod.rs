//! Each reduction wraps any prepared solver: it turns a case into a plainer one, and the answer back.

mod corrected;
mod correlated;
mod held;
mod lexicographic;
mod second_opinion;
mod small_rows;
mod statistics;
mod uncertain;
mod weighted;

pub(crate) use corrected::Corrected;
pub(crate) use correlated::Correlated;
pub(crate) use held::{Fixed, Held};
pub(crate) use lexicographic::{Lexicographic, SecondLevel};
pub(crate) use second_opinion::{SecondOpinion, unweighted};
pub(crate) use small_rows::SmallRows;
pub(crate) use statistics::{Tested, chi_square_tail};
pub(crate) use uncertain::Uncertain;
pub(crate) use weighted::Weighted;

/// `x` + `step`. A value that does not move keeps its bits, even the sign of a zero.
fn moved(x: &[f64], step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(&from, &step)| if step == 0.0 { from } else { from + step }).collect()
}

fn difference(to: &[f64], from: &[f64]) -> Vec<f64> {
    to.iter().zip(from).map(|(to, from)| to - from).collect()
}
