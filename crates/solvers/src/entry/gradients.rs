//! The gradients of a loss through a projection.

use super::Projector;
use crate::driver::Call;
use crate::interface::check_vector;
use crate::{Alone, Error, Feature, Solution, Unobserved};

/// A loss's gradients for a projection's inputs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradients {
    /// For the point.
    pub for_x0: Vec<f64>,
    /// For the right-hand side.
    pub for_b: Vec<f64>,
}

impl Projector<'_> {
    /// A loss's gradients for x0 and b, given its `gradient` for the x of this projector's `solution`.
    ///
    /// A constraint that is touched without a multiplier counts as inactive, which gives one of the
    /// one-sided derivatives there.
    ///
    /// ```
    /// use pcrm_solvers::{Matrix, Projector};
    ///
    /// let shares = Projector::new(Matrix::from_row_major(1, 2, &[1.0, 1.0])?, &[1.0])?;
    /// let gradients = shares.vjp(&shares.project(&[0.2, 0.4])?, &[1.0, 0.0])?;
    /// assert!((gradients.for_x0[1] + 0.5).abs() < 1e-12 && (gradients.for_b[0] - 0.5).abs() < 1e-12);
    /// # Ok::<(), pcrm_solvers::Error>(())
    /// ```
    pub fn vjp(&self, solution: &Solution, gradient: &[f64]) -> Result<Gradients, Error> {
        let found = solution.report.multipliers.clone().unwrap_or_default();
        self.vjp_at(&solution.x, [&found.inequalities, &found.bounds], gradient)
    }

    /// The same from a solution's x and the multipliers of its inequalities and its bounds.
    #[doc(hidden)]
    pub fn vjp_at(
        &self,
        x: &[f64],
        [inequalities, bounds]: [&[f64]; 2],
        gradient: &[f64],
    ) -> Result<Gradients, Error> {
        let problem = &self.solver.problem;
        let model = &problem.model;
        problem.refuse(&[Feature::Gradients])?;
        if !problem.sets.members.is_empty() {
            problem.refuse(&[Feature::Gradients, Feature::CurvedSets])?;
        }
        check_vector("the gradient", model.ncols(), gradient)?;
        check_vector("x", model.ncols(), x)?;
        if model.is_bounded {
            check_vector("the inequalities' multipliers", model.inequalities(), inequalities)?;
            check_vector("the bounds' multipliers", model.ncols(), bounds)?;
        }
        let (for_x0, for_b) =
            Call::open(&self.options.automatic(), &Alone, &mut Unobserved, |call| {
                self.derivative.apply(problem, x, [inequalities, bounds], gradient, call)
            })?;
        Ok(Gradients { for_x0, for_b })
    }
}
