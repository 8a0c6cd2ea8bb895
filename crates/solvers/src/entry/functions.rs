//! The short ways to state a problem that has only equations.

use super::Problem;
use crate::{Error, Exchange, Matrix, Observer, Operator, Options, Solution};

/// The solution of `a x = b` nearest to `x0`, with the default [`Options`].
pub fn project<'a>(a: impl Into<Operator<'a>>, b: &[f64], x0: &[f64]) -> Result<Solution, Error> {
    Problem::new(a, b).project(x0)
}

/// Like [`project`], with options, and an observer that may watch and stop the run.
pub fn project_with<'a>(
    a: impl Into<Operator<'a>>,
    b: &[f64],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    Problem::new(a, b).project_with(x0, options, observer)
}

/// Like [`project_with`], for a matrix of `total_rows` rows that several processes share.
///
/// Every process calls this with its [`row_share`](crate::row_share) of A and b, and with the same
/// `x0` and options. All return the same point. If one fails, all do.
pub fn project_distributed(
    own_rows: &Matrix<'_>,
    own_b: &[f64],
    total_rows: usize,
    x0: &[f64],
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    Problem::new(own_rows, own_b).project_distributed(total_rows, x0, options, exchange, observer)
}
