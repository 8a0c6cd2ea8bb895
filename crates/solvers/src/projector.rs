//! A matrix that is factored once and used many times.

use crate::blocks::Accuracy;
use crate::error::check_vector;
use crate::layout::Layout;
use crate::prepared::Prepared;
use crate::project::{Call, solve};
use crate::{Error, Matrix, Method, Observer, Options, Solution, Unobserved, auto};
use pcrm_kernels::internal::Rows;
use pcrm_kernels::{Alone, Crew};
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
    pub(crate) prepared: Arc<Prepared<'a>>,
    pub(crate) b: Vec<f64>,
    pub(crate) options: Options,
}

impl<'a> Projector<'a> {
    /// Checks and factors `a`, with the default [`Options`].
    pub fn new(a: impl Into<Matrix<'a>>, b: &[f64]) -> Result<Self, Error> {
        Self::with_options(a, b, &Options::new(), &mut Unobserved)
    }

    /// Checks and factors `a`. The limits in `options` apply to this call and to each later one.
    ///
    /// What the time limit or `observer` cuts short here is factored when a solve needs it.
    pub fn with_options(
        a: impl Into<Matrix<'a>>,
        b: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        let (a, began) = (a.into(), Instant::now());
        options.check_for(a.ncols())?;
        check_vector("b", a.nrows(), b)?;
        let layout = Layout::new((a.nrows(), a.ncols()), options, 0, 1)?;
        Crew::with_threads(options.thread_count(), |crew| {
            let prepared = Prepared {
                is_reused: true,
                ..Prepared::new(Rows::new(&a, crew)?, layout, options, crew, &Alone)
            };
            let (no_rhs, origin) = (vec![0.0; a.nrows()], vec![0.0; a.ncols()]);
            let _ = Call { options, crew, exchange: &Alone, began }.run(
                &prepared,
                &no_rhs,
                &origin,
                observer,
                |driver, problem| match options.method {
                    Method::Auto if prepared.layout.total_blocks > 1 => {
                        problem.sets(driver, &prepared.layout, Accuracy::Rough).map(drop)
                    }
                    Method::Auto => auto::factor_for_reuse(driver, problem),
                    _ => problem
                        .sets(driver, &prepared.layout, Accuracy::of_named(options))
                        .map(drop),
                },
            )?;
            Ok(Self { prepared: Arc::new(prepared), b: b.to_vec(), options: options.clone() })
        })
    }

    /// The same matrix and factors, with another right-hand side.
    pub fn with_rhs(&self, b: &[f64]) -> Result<Self, Error> {
        check_vector("b", self.b.len(), b)?;
        Ok(Self { prepared: self.prepared.clone(), b: b.to_vec(), options: self.options.clone() })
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
        self.prepared.size.columns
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
        let began = Instant::now();
        Crew::with_threads(self.options.thread_count(), |crew| {
            self.project_on(crew, began, x0, observer)
        })
    }

    pub(crate) fn project_on(
        &self,
        crew: &Crew<'_>,
        began: Instant,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        check_vector("x0", self.ncols(), x0)?;
        Call { options: &self.options, crew, exchange: &Alone, began }.run(
            &self.prepared,
            &self.b,
            x0,
            observer,
            solve,
        )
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
