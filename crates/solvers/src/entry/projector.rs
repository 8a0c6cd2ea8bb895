//! A matrix that is factored once and used many times.

use super::call;
use crate::driver::{Context, Driver};
use crate::factors::Prepared;
use crate::interface::check_vector;
use crate::stages::equations::Task;
use crate::system::{Layout, System};
use crate::{Error, Matrix, Observer, Options, Solution, Unobserved, reductions};
use pcrm_kernels::internal::Rows;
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
        ThreadPool::with_threads(options.thread_count(), |pool| {
            let (rows, context) =
                (Rows::new(&a, pool)?, Context { options, pool, exchange: &Alone, began });
            let size = System::local(&rows, pool).size();
            let mut prepared = Prepared::new(rows, layout, size, options, pool, &Alone);
            prepared.is_reused = true;
            let origin = vec![0.0; a.ncols()];
            let mut driver = Driver::new(context, &origin, 1.0, 0.0, observer);
            let evidence = reductions::prepare(&Task::new(&prepared, context), &mut driver)?;
            prepared.is_factored = evidence.found.factored.is_some();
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
        ThreadPool::with_threads(self.options.thread_count(), |pool| {
            self.project_on(pool, began, x0, observer)
        })
    }

    pub(crate) fn project_on(
        &self,
        pool: &ThreadPool<'_>,
        began: Instant,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        check_vector("x0", self.ncols(), x0)?;
        let context = Context { options: &self.options, pool, exchange: &Alone, began };
        call::solve(Task::new(&self.prepared, context), (&self.b, x0), context, observer)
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
