//! The ways to solve a [`Problem`].

use super::Projector;
use crate::FactorCovariance;
use crate::cases::Run;
use crate::driver::Call;
use crate::problem::{Checked, Reuse, Share};
use crate::route::Reweighted;
use crate::system::agree;
use crate::verify::{Judged, Verified};
use crate::{
    Alone, CaseReports, Cases, Error, Exchange, Observer, Options, Problem, Solution, Unobserved,
};
use faer::MatMut;
use std::borrow::Cow;

impl<'a> Problem<'a> {
    /// The point of the set nearest to `x0`, with the problem's [options](Self::options).
    pub fn project(&self, x0: &[f64]) -> Result<Solution, Error> {
        self.project_observed(x0, &mut Unobserved)
    }

    /// Like [`Self::project`], with an observer that may watch and stop the run.
    pub fn project_observed(
        &self,
        x0: &[f64],
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.project_with(x0, &self.options, observer)
    }

    /// Like [`Self::project_observed`], with other options.
    pub fn project_with(
        &self,
        x0: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.project_distributed(self.a.0.shape().0, x0, options, &Alone, observer)
    }

    /// Like [`project_distributed`](crate::project_distributed), for a problem that holds this
    /// process's rows. [`REFUSALS`](crate::REFUSALS) says what cannot be used with that.
    pub fn project_distributed(
        &self,
        total_rows: usize,
        x0: &[f64],
        options: &Options,
        exchange: &dyn Exchange,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        // Processes must make the same plan, so they keep the budget that they were given.
        let fitted = agree(exchange, self.within_room(options, 1))?;
        let options = if exchange.size() == 1 { &fitted } else { options };
        Call::open(options, exchange, observer, |call| {
            self.judge(total_rows, x0, call)?.conclude(call)
        })
    }

    /// Checks the problem. A limit may end the reading of an operator's entries.
    fn check(&self, reuse: Reuse, share: Share, call: &mut Call<'_>) -> Result<Checked<'a>, Error> {
        self.checked(reuse, share, call.options(), &mut || call.limit().is_some())
    }

    /// The same for one point and for this process's share of the rows.
    fn check_share<'x>(
        &self,
        total_rows: usize,
        x0: &'x [f64],
        call: &mut Call<'_>,
    ) -> Result<(Checked<'a>, Cow<'x, [f64]>), Error> {
        let ((rows, columns), exchange) = (self.a.0.shape(), call.context.exchange);
        let share = Share {
            is_shared: exchange.size() > 1 || total_rows != rows,
            rows_elsewhere: total_rows.saturating_sub(rows),
        };
        let checked = self.check(Reuse::Once, share, call)?;
        if share.is_shared {
            let expected = crate::row_share((total_rows, columns), call.options(), exchange)?.len();
            if expected != rows {
                return Err(Error::Size {
                    what: "this process's share of the rows",
                    expected,
                    found: rows,
                });
            }
        }
        let start = checked.start(x0)?;
        Ok((checked, start))
    }

    pub(super) fn judge(
        &self,
        total_rows: usize,
        x0: &[f64],
        call: &mut Call<'_>,
    ) -> Result<Judged, Error> {
        let (checked, start) =
            agree(call.context.exchange, self.check_share(total_rows, x0, call))?;
        let solver = Reweighted::new(checked);
        solver.solve(&solver.problem.case(&start, &self.b), call)
    }

    /// Checks and factors the problem once, for any number of points, with its own [options](Self::options).
    pub fn prepare(&self) -> Result<Projector<'a>, Error> {
        self.projector(&self.options, &mut Unobserved)
    }

    /// Like [`Self::prepare`], with other options and an observer.
    ///
    /// With bounds or inequalities, a point near the last one starts from that one's active set.
    pub fn projector(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Projector<'a>, Error> {
        let options = &*self.within_room(options, 1)?;
        Call::open(options, &Alone, observer, |call| {
            let solver = Reweighted::new(self.check(Reuse::Often, Share::default(), call)?);
            solver.prepare(call)?;
            Ok(Projector::of(solver, &self.b, options, self.footprint(options)))
        })
    }

    /// Projects each case into its column of `results`, on all threads.
    ///
    /// What the cases share is done once. A case that fails loses no other.
    pub fn project_cases(
        &self,
        cases: &Cases<'_>,
        results: MatMut<'_, f64>,
    ) -> Result<CaseReports, Error> {
        self.project_cases_with(cases, results, &self.options, &Alone, &mut Unobserved)
    }

    /// Like [`Self::project_cases`], with results that own their values.
    pub fn solutions(&self, cases: &Cases<'_>) -> Result<crate::Solutions, Error> {
        cases.solutions(|results| self.project_cases(cases, results))
    }

    /// Like [`Self::project_cases`], with other options and an observer. The time limit is for the whole call.
    ///
    /// The processes of `exchange` divide the cases. Each gives the whole problem, and gets all results.
    pub fn project_cases_with(
        &self,
        cases: &Cases<'_>,
        results: MatMut<'_, f64>,
        options: &Options,
        exchange: &dyn Exchange,
        observer: &mut dyn Observer,
    ) -> Result<CaseReports, Error> {
        let options = &*agree(exchange, self.within_room(options, cases.len()))?;
        Call::open(options, &Alone, observer, |call| match cases.covariances {
            [] => self.solve_cases(cases, results, exchange, call),
            covariances => self.solve_groups(cases, covariances, results, exchange, call),
        })
    }

    fn solve_cases(
        &self,
        cases: &Cases<'_>,
        results: MatMut<'_, f64>,
        exchange: &dyn Exchange,
        call: &mut Call<'_>,
    ) -> Result<CaseReports, Error> {
        let bounded = (cases.has_bounds() && !self.has_bounds())
            .then(|| self.clone().bounds(&[f64::NEG_INFINITY], &[f64::INFINITY]));
        let checked = bounded.as_ref().unwrap_or(self).check(Reuse::Often, Share::default(), call);
        let solver = Reweighted::new(agree(exchange, checked)?);
        Run { solver: &solver, b: &self.b, cases, ignored: &[] }.all(results, exchange, call)
    }

    /// One group of the cases after another, each with its own covariance.
    fn solve_groups(
        &self,
        cases: &Cases<'_>,
        covariances: &[FactorCovariance],
        mut results: MatMut<'_, f64>,
        exchange: &dyn Exchange,
        call: &mut Call<'_>,
    ) -> Result<CaseReports, Error> {
        let count = cases.len() / covariances.len();
        let expected = count * covariances.len();
        if let Some(found) =
            [cases.len(), results.ncols()].into_iter().find(|&found| found != expected)
        {
            return Err(Error::Size { what: "a row of cases in equal groups", expected, found });
        }
        let mut solve = |group: usize| {
            let problem = self.clone().factor_covariance(covariances[group].clone());
            let own = results.as_mut().subcols_mut(group * count, count);
            problem.solve_cases(&cases.group(group * count, count), own, exchange, call)
        };
        let mut reports = solve(0)?;
        for group in 1..covariances.len() {
            reports.append(solve(group)?);
        }
        Ok(reports)
    }
}
