//! The builder that describes a problem.

use super::{Projector, project_with};
use crate::{Error, Matrix, Observer, Options, Solution, Unobserved};

/// The set to project onto. How to solve it is a matter for [`Options`].
///
/// ```
/// use pcrm_solvers::{Matrix, Problem};
///
/// let sum_is_one = Problem::new(Matrix::from_row_major(1, 2, &[1.0, 1.0])?, &[1.0]);
/// assert!((sum_is_one.project(&[1.0, 1.0])?.x[0] - 0.5).abs() < 1e-12);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Problem<'a> {
    a: Matrix<'a>,
    b: Vec<f64>,
}

impl<'a> Problem<'a> {
    /// The solutions of `a x = b`.
    pub fn new(a: impl Into<Matrix<'a>>, b: &[f64]) -> Self {
        Self { a: a.into(), b: b.to_vec() }
    }

    /// All points with this many coordinates.
    pub fn without_equations(unknowns: usize) -> Self {
        Self::new(faer::MatRef::from_row_major_slice(&[], 0, unknowns), &[])
    }

    /// The point of the set nearest to `x0`, with the default [`Options`].
    pub fn project(&self, x0: &[f64]) -> Result<Solution, Error> {
        self.project_with(x0, &Options::new(), &mut Unobserved)
    }

    /// Like [`Self::project`], with options, and an observer that may watch and stop the run.
    pub fn project_with(
        &self,
        x0: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        project_with(&self.a, &self.b, x0, options, observer)
    }

    /// Checks and factors the problem once, for any number of points.
    pub fn projector(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Projector<'a>, Error> {
        Projector::with_options(&self.a, &self.b, options, observer)
    }
}
