//! A matrix that is factored once and used many times.

use super::operator::Surveyed;
use super::polyhedron::Polyhedral;
use super::project::{prepare, solve_in};
use super::weighted::{Share, Weighted};
use crate::driver::Context;
use crate::equations::Prepared;
use crate::interface::check_vector;
use crate::reductions::weights::Uncertainty;
use crate::{Error, Matrix, Observer, Operator, Options, Problem, Solution, Unobserved};
use pcrm_kernels::{Alone, ThreadPool};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Projects any number of points onto the solutions of `A x = b`, from any number of threads.
///
/// A dense matrix stays borrowed; see [`Matrix::into_owned`]. Clones share the factors.
///
/// ```
/// use pcrm_solvers::{Matrix, Projector};
///
/// let sum_is_one = Projector::new(Matrix::from_row_major(1, 2, &[1.0, 1.0])?, &[1.0])?;
/// assert!((sum_is_one.project(&[1.0, 1.0])?.x[0] - 0.5).abs() < 1e-12);
/// let sum_is_six = sum_is_one.with_rhs(&[6.0])?;
/// assert!((sum_is_six.project(&[1.0, 1.0])?.x[0] - 3.0).abs() < 1e-12);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
#[derive(Clone)]
pub struct Projector<'a> {
    pub(super) kind: Kind<'a>,
    pub(super) b: Vec<f64>,
    pub(super) options: Options,
}

#[derive(Clone)]
pub(super) enum Kind<'a> {
    Plain(Arc<Prepared<'a>>),
    Weighted(Arc<Weighted<'a>>),
    Polyhedral(Arc<Polyhedral>),
    MatrixFree(Arc<Surveyed<'a>>),
}

impl<'a> Projector<'a> {
    /// Checks and factors `a`, with the default [`Options`].
    pub fn new(a: impl Into<Operator<'a>>, b: &[f64]) -> Result<Self, Error> {
        Self::with_options(a, b, &Options::new(), &mut Unobserved)
    }

    /// Checks and factors `a`. The limits in `options` apply to this call and to each later one.
    ///
    /// What the time limit or `observer` cuts short here is factored when a solve needs it.
    pub fn with_options(
        a: impl Into<Operator<'a>>,
        b: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        Problem::new(a, b).projector(options, observer)
    }

    pub(super) fn with_uncertainty(
        a: &Matrix<'a>,
        b: &[f64],
        uncertainty: &Uncertainty<'_>,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        options.check_for(a.ncols())?;
        check_vector("b", a.nrows(), b)?;
        let kind = if uncertainty.matters(options) {
            let mut weighted = Weighted::new(a, uncertainty, options, Share::whole(a.nrows()))?;
            weighted.prepare(options, observer)?;
            Kind::Weighted(Arc::new(weighted))
        } else {
            Kind::Plain(Arc::new(prepare(a, options, observer)?))
        };
        Ok(Self { kind, b: b.to_vec(), options: options.clone() })
    }

    pub(super) fn of_polyhedron(
        polyhedral: Polyhedral,
        (equations, b): (usize, &[f64]),
        options: &Options,
    ) -> Result<Self, Error> {
        check_vector("b", equations, b)?;
        Ok(Self {
            kind: Kind::Polyhedral(Arc::new(polyhedral)),
            b: b.to_vec(),
            options: options.clone(),
        })
    }

    /// The same matrix and factors, with another right-hand side.
    pub fn with_rhs(&self, b: &[f64]) -> Result<Self, Error> {
        check_vector("b", self.b.len(), b)?;
        Ok(Self { kind: self.kind.clone(), b: b.to_vec(), options: self.options.clone() })
    }

    /// The same projector, with another limit on the time of each later call.
    pub fn with_time_limit(self, limit: impl Into<Option<Duration>>) -> Self {
        Self { options: self.options.time_limit(limit), ..self }
    }

    /// The number of equations.
    pub fn nrows(&self) -> usize {
        self.b.len()
    }

    /// The number of unknowns.
    pub fn ncols(&self) -> usize {
        match &self.kind {
            Kind::Plain(prepared) => prepared.size.columns,
            Kind::Weighted(weighted) => weighted.ncols(),
            Kind::Polyhedral(polyhedral) => polyhedral.ncols(),
            Kind::MatrixFree(operator) => operator.shape.1,
        }
    }

    /// The solution nearest to `x0`.
    pub fn project(&self, x0: &[f64]) -> Result<Solution, Error> {
        self.project_observed(x0, &mut Unobserved)
    }

    /// Like [`Self::project`], with an observer that may watch and stop the run.
    pub fn project_observed(
        &self,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.project_since(Instant::now(), x0, observer)
    }

    pub(super) fn project_since(
        &self,
        began: Instant,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        ThreadPool::with_threads(self.options.thread_count(), |pool| {
            self.project_on(pool, began, x0, observer)
        })
    }

    pub(super) fn project_on(
        &self,
        pool: &ThreadPool<'_>,
        began: Instant,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let (options, vectors) = (&self.options, (&self.b[..], x0));
        match &self.kind {
            Kind::Plain(prepared) => solve_in(
                prepared,
                vectors,
                Context { options, pool, exchange: &Alone, began },
                observer,
            ),
            Kind::Polyhedral(polyhedral) => polyhedral.solve(
                vectors,
                Context { options, pool, exchange: &Alone, began },
                observer,
            ),
            Kind::MatrixFree(operator) => operator.solve(
                vectors,
                Context { options, pool, exchange: &Alone, began },
                observer,
            ),
            Kind::Weighted(weighted) => {
                weighted.solve(vectors, options, (Share::whole(self.nrows()), began), observer)
            }
        }
    }
}

impl std::fmt::Debug for Projector<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Projector")
            .field("rows", &self.nrows())
            .field("columns", &self.ncols())
            .field("options", &self.options)
            .finish()
    }
}
