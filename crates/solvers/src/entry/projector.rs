//! A matrix that is factored once and used many times.

use crate::cases::Run;
use crate::driver::Call;
use crate::interface::check_vector;
use crate::reductions::Derivative;
use crate::route::{self, Reweighted};
use crate::system::memory::Footprint;
use crate::verify::Verified;
use crate::{
    Alone, CaseReports, Cases, Error, Observer, Operator, Options, Problem, Report, Solution,
    Unobserved,
};
use faer::{MatMut, MatRef};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// Projects any number of points onto the solutions of `A x = b`, from any number of threads.
///
/// A dense matrix stays borrowed; see [`crate::Matrix::into_owned`]. Clones share the factors.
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
    pub(super) solver: Arc<Reweighted<'a>>,
    pub(super) derivative: Arc<Derivative<'a>>,
    b: Vec<f64>,
    pub(super) options: Options,
    /// What each call may add to what is prepared.
    pub(super) footprint: Footprint,
    /// The solver of the derivatives, where the projector's own keeps no multipliers or does more.
    pub(super) linearized: Arc<OnceLock<Reweighted<'a>>>,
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

    pub(super) fn of(
        solver: Reweighted<'a>,
        b: &[f64],
        options: &Options,
        mut footprint: Footprint,
    ) -> Self {
        // Only bounds or new weights make a call copy the matrices again.
        if !solver.problem.model.is_bounded {
            footprint.matrices = 0;
        }
        Self {
            footprint,
            linearized: Arc::default(),
            solver: solver.into(),
            derivative: Derivative::new(route::refined).into(),
            b: b.to_vec(),
            options: options.clone(),
        }
    }

    /// The same matrix and factors, with another right-hand side.
    pub fn with_rhs(&self, b: &[f64]) -> Result<Self, Error> {
        check_vector("b", self.b.len(), b)?;
        Ok(Self { b: b.to_vec(), ..self.clone() })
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
        self.solver.problem.model.ncols()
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
        let (problem, start) = (&self.solver.problem, self.solver.problem.start(x0)?);
        let options = self.footprint.fitted_again(&self.options)?;
        Call::open(&options, &Alone, observer, |call| {
            self.solver.solve(&problem.case(&start, &self.b), call)?.conclude(call)
        })
    }

    /// Like [`Problem::project_cases`]. The time limit is for the whole call.
    pub fn project_cases(
        &self,
        cases: &Cases<'_>,
        results: MatMut<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<CaseReports, Error> {
        let run = Run { solver: &self.solver, b: &self.b, cases, ignored: &[] };
        let copies = if cases.has_own_weights() || cases.allows_gaps {
            8 * self.footprint.stored
        } else {
            0
        };
        let footprint =
            Footprint { matrices: self.footprint.matrices.max(copies), ..self.footprint };
        let options = footprint.fitted(&self.options, cases.len())?;
        Call::open(&options, &Alone, observer, |call| run.all(results, &Alone, call))
    }

    /// Like [`Problem::solutions`].
    pub fn solutions(&self, cases: &Cases<'_>) -> Result<crate::Solutions, Error> {
        cases.solutions(|results| self.project_cases(cases, results, &mut Unobserved))
    }

    /// Projects each column of `points` into the same column of `results`, and reports on each.
    ///
    /// [`Self::project_cases`] does the same without making every report.
    pub fn project_columns(
        &self,
        points: MatRef<'_, f64>,
        results: MatMut<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Report>, Error> {
        let reports = self.project_cases(&Cases::new(points), results, observer).map_err(
            |error| match error {
                Error::Case { source, .. } => *source,
                other => other,
            },
        )?;
        (0..reports.len())
            .map(|case| reports.error(case).cloned().map_or_else(|| Ok(reports.report(case)), Err))
            .collect()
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
