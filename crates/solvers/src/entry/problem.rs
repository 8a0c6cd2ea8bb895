//! The builder that describes a problem.

use super::operator::{Opened, Surveyed, open, option_that_needs_entries};
use super::polyhedron::{Limits, Polyhedral};
use super::project::{row_share, solve_once};
use super::projector::{Kind, Projector};
use super::weighted::{Share, Weighted};
use crate::interface::{Form, check_vector};
use crate::polyhedron::data::Sides;
use crate::reductions::weights::Uncertainty;
use crate::{
    Alone, Error, Exchange, LinearOperator, Matrix, Observer, Operator, Options, Solution,
    Unobserved,
};
use std::sync::Arc;
use std::time::Instant;

/// The set to project onto, and how distance is measured. How to solve it is a matter for [`Options`].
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
    a: Operator<'a>,
    b: Vec<f64>,
    uncertainty: Uncertainty<'a>,
    limits: Limits<'a>,
}

impl<'a> Problem<'a> {
    /// The solutions of `a x = b`.
    pub fn new(a: impl Into<Operator<'a>>, b: &[f64]) -> Self {
        Self {
            a: a.into(),
            b: b.to_vec(),
            uncertainty: Uncertainty::default(),
            limits: Limits::default(),
        }
    }

    /// All points with this many coordinates.
    pub fn without_equations(unknowns: usize) -> Self {
        Self::new(faer::MatRef::from_row_major_slice(&[], 0, unknowns), &[])
    }

    /// The standard deviations of x0, one for each value or one for all: Σ ((x − x0) / σ)² is
    /// minimized.
    ///
    /// A value with σ = 0 is kept bit for bit. One with σ = ∞ is unmeasured, and its x0 may be NaN.
    /// Where the equations leave such values open, they are as near as possible to x0, or to 0.
    ///
    /// ```
    /// use pcrm_solvers::{Matrix, Problem};
    ///
    /// // The total is known exactly, and the last part was measured less well than the other.
    /// let balance = Problem::new(Matrix::from_row_major(1, 3, &[1.0, -1.0, -1.0])?, &[0.0]);
    /// let x = balance.sigma(&[0.0, 1.0, 2.0]).project(&[15.0, 6.0, 4.0])?.x;
    /// assert!(x[0] == 15.0 && (x[1] - 7.0).abs() < 1e-12 && (x[2] - 8.0).abs() < 1e-12);
    /// # Ok::<(), pcrm_solvers::Error>(())
    /// ```
    pub fn sigma(mut self, sigma: &[f64]) -> Self {
        self.uncertainty.sigma = Some(sigma.to_vec());
        self
    }

    /// The full covariance of x0, in place of [`Self::sigma`].
    ///
    /// If it is singular, x − x0 stays in its range. An infinite variance marks an unmeasured value.
    pub fn covariance(mut self, covariance: impl Into<Matrix<'a>>) -> Self {
        self.uncertainty.covariance = Some(covariance.into());
        self
    }

    /// The standard deviations of b, one for each equation or one for all: Σ ((A x − b) / σ)² is
    /// added to what is minimized.
    ///
    /// An equation with σ = 0 is exact, and one with σ = ∞ is left out. With
    /// [`Options::least_squares`] that sum is minimized first, and the distance only among its minima.
    pub fn b_sigma(mut self, b_sigma: &[f64]) -> Self {
        self.uncertainty.b_sigma = Some(b_sigma.to_vec());
        self
    }

    /// Keeps `lower` ≤ x ≤ `upper`, each with one value for every unknown or one for all.
    ///
    /// A bound may be infinite. A value on a bound equals it exactly, and none lies outside. The
    /// report gains [`multipliers`](crate::Report::multipliers).
    ///
    /// ```
    /// use pcrm_solvers::{Matrix, Problem};
    ///
    /// let shares = Problem::new(Matrix::from_row_major(1, 3, &[1.0; 3])?, &[1.0]);
    /// let x = shares.bounds(&[0.0], &[f64::INFINITY]).project(&[0.9, 0.5, 0.1])?.x;
    /// assert!((x[0] - 0.7).abs() < 1e-12 && x[2] == 0.0);
    /// # Ok::<(), pcrm_solvers::Error>(())
    /// ```
    pub fn bounds(mut self, lower: &[f64], upper: &[f64]) -> Self {
        self.limits.bounds = Some(Sides { lower: lower.to_vec(), upper: upper.to_vec() });
        self
    }

    /// Keeps `at_least` ≤ `g` x ≤ `at_most`, each with one value for every row or one for all.
    ///
    /// A side may be infinite, and the two may be equal. A second call replaces the first.
    ///
    /// ```
    /// use pcrm_solvers::{Matrix, Problem};
    ///
    /// let steps = Matrix::from_row_major(2, 3, &[-1.0, 1.0, 0.0, 0.0, -1.0, 1.0])?;
    /// let rising = Problem::without_equations(3).inequalities(steps, &[0.0], &[f64::INFINITY]);
    /// let solution = rising.project(&[1.0, 4.0, 2.0])?;
    /// assert!((solution.x[1] - 3.0).abs() < 1e-12);
    /// assert_eq!(solution.report.multipliers.unwrap().inequalities[0], 0.0);
    /// # Ok::<(), pcrm_solvers::Error>(())
    /// ```
    pub fn inequalities(
        mut self,
        g: impl Into<Matrix<'a>>,
        at_least: &[f64],
        at_most: &[f64],
    ) -> Self {
        let sides = Sides { lower: at_least.to_vec(), upper: at_most.to_vec() };
        self.limits.inequalities = Some((g.into(), sides));
        self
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
        self.project_distributed(self.a.shape().0, x0, options, &Alone, observer)
    }

    /// Like [`project_distributed`](crate::project_distributed), for a problem that holds this
    /// process's rows. Unmeasured values, `b_sigma`, statistics, bounds and inequalities are refused.
    pub fn project_distributed(
        &self,
        total_rows: usize,
        x0: &[f64],
        options: &Options,
        exchange: &dyn Exchange,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let a = match &self.a.0 {
            Form::Entries(a) => a,
            Form::Products(_) if exchange.size() > 1 || total_rows != self.a.shape().0 => {
                return Err(Error::Option("several processes cannot share an operator".into()));
            }
            Form::Products(a) => return self.project_by_products(a, x0, options, observer),
        };
        if self.limits.is_given() {
            if exchange.size() > 1 || total_rows != a.nrows() {
                return Err(Error::Option(
                    "several processes cannot be used with bounds or inequalities".into(),
                ));
            }
            let began = Instant::now();
            return self.projector(options, observer)?.project_since(began, x0, observer);
        }
        if !self.uncertainty.matters(options) {
            return solve_once(a, &self.b, total_rows, x0, options, exchange, observer);
        }
        let first_row =
            row_share((total_rows, a.ncols()), options, exchange).map_or(0, |rows| rows.start);
        let share = Share { first_row, total_rows, exchange };
        Weighted::solve_once((a, &self.uncertainty), (&self.b, x0), options, share, observer)
    }

    /// Checks and factors the problem once, for any number of points.
    ///
    /// With bounds or inequalities, each solve starts from the active set of the last.
    pub fn projector(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Projector<'a>, Error> {
        let a = match &self.a.0 {
            Form::Entries(a) => a,
            // Giving up here would leave every later solve without the entries.
            Form::Products(a) => {
                return match self.open(a, options, &mut || false)? {
                    Opened::Entries(a) => {
                        Self { a: a.into(), ..self.clone() }.projector(options, observer)
                    }
                    Opened::Products(a) => Ok(self.matrix_free(a, options)),
                };
            }
        };
        if self.limits.is_given() {
            let polyhedral = Polyhedral::new(a, &self.limits, &self.uncertainty, options)?;
            return Projector::of_polyhedron(polyhedral, (a.nrows(), &self.b), options);
        }
        Projector::with_uncertainty(a, &self.b, &self.uncertainty, options, observer)
    }

    fn open(
        &self,
        a: &Arc<dyn LinearOperator + 'a>,
        options: &Options,
        gives_up: &mut dyn FnMut() -> bool,
    ) -> Result<Opened<'a>, Error> {
        let (rows, columns) = a.shape();
        options.check_for(columns)?;
        check_vector("b", rows, &self.b)?;
        let need = option_that_needs_entries(options)
            .or(self.limits.is_given().then_some("bounds and inequalities"))
            .or(self.uncertainty.matters(options).then_some("standard deviations or a covariance"));
        open(a, need, options, gives_up)
    }

    fn matrix_free(&self, a: Surveyed<'a>, options: &Options) -> Projector<'a> {
        Projector {
            kind: Kind::MatrixFree(Arc::new(a)),
            b: self.b.clone(),
            options: options.clone(),
        }
    }

    fn project_by_products(
        &self,
        a: &Arc<dyn LinearOperator + 'a>,
        x0: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let began = Instant::now();
        // If a limit ends the reading, it ends the sweeps that take its place too.
        let mut gives_up = || {
            observer.is_cancelled()
                || options.time_limit.is_some_and(|limit| began.elapsed() >= limit)
        };
        match self.open(a, options, &mut gives_up)? {
            Opened::Products(a) => self.matrix_free(a, options).project_since(began, x0, observer),
            Opened::Entries(a) => {
                let reading = began.elapsed();
                let options = options
                    .clone()
                    .time_limit(options.time_limit.map(|limit| limit.saturating_sub(reading)));
                let mut solution =
                    Self { a: a.into(), ..self.clone() }.project_with(x0, &options, observer)?;
                solution.report.setup_time += reading;
                Ok(solution)
            }
        }
    }
}
