//! The gradients of a loss through a projection.

use super::Projector;
use crate::cases::Run;
use crate::driver::Call;
use crate::interface::check_vector;
use crate::reductions::{Solved, active_sides};
use crate::route::Reweighted;
use crate::system::memory;
use crate::{
    Alone, CaseReports, Cases, Error, Feature, Matrix, Observer, Solution, Status, Unobserved,
};
use faer::{ColRef, Mat, MatRef};
use pcrm_factors::system::threads::map_blocks;
use pcrm_geom::linalg::add_scaled;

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
        let column = |values| ColRef::from_slice(values).as_mat();
        let at = Solved {
            x: column(&solution.x),
            inequalities: column(&found.inequalities),
            bounds: column(&found.bounds),
        };
        check_vector("the gradient", self.ncols(), gradient)?;
        let (for_x0, for_b) = self.vjp_cases(at, column(gradient), &mut Unobserved)?;
        Ok(Gradients { for_x0: for_x0.col_as_slice(0).into(), for_b: for_b.col_as_slice(0).into() })
    }

    /// The same from a solution's x and the multipliers of its inequalities and its bounds.
    #[doc(hidden)]
    pub fn vjp_at(
        &self,
        x: &[f64],
        [inequalities, bounds]: [&[f64]; 2],
        gradient: &[f64],
    ) -> Result<Gradients, Error> {
        let (for_x0, for_b) =
            Call::open(&self.options.automatic().threads(1), &Alone, &mut Unobserved, |call| {
                self.derivative.apply(
                    &self.solver.problem,
                    x,
                    [inequalities, bounds],
                    gradient,
                    call,
                )
            })?;
        Ok(Gradients { for_x0, for_b })
    }

    /// The gradients for x0 and for b of many cases, with one in each column.
    #[doc(hidden)]
    pub fn vjp_cases(
        &self,
        at: Solved<'_>,
        gradients: MatRef<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<(Mat<f64>, Mat<f64>), Error> {
        self.check_derivative(at, gradients)?;
        let (problem, count) = (&self.solver.problem, gradients.ncols());
        let model = &problem.model;
        if model.has_unmeasured() || (problem.has_covariance() && !problem.fixed.is_empty()) {
            return self.vjp_one_by_one(at, gradients, observer);
        }
        let list = |column: ColRef<'_, f64>| column.iter().copied().collect::<Vec<_>>();
        let is_plain = model.sigma.is_none() && model.root.is_none();
        let mut starts = Mat::zeros(model.ncols(), if is_plain { 0 } else { count });
        for case in 0..starts.ncols() {
            starts
                .col_as_slice_mut(case)
                .copy_from_slice(&model.covariance_times(&list(gradients.col(case))));
        }
        let starts = if is_plain { gradients } else { starts.as_ref() };
        let (mut for_x0, reports) = self.linearized(at, Cases::new(starts), observer)?;

        // The result is Σ times the gradient for x0, which the multipliers give without an inverse.
        let (all, [m, p, n]) = reports.multipliers();
        let mut for_b = Mat::zeros(m, count);
        for (case, own) in all.chunks((m + p + n).max(1)).enumerate() {
            let (y, z, w) = (&own[..m], &own[m..m + p], &own[m + p..]);
            add_scaled(for_b.col_as_slice_mut(case), -1.0, y);
            if !is_plain {
                for_x0.col_mut(case).copy_from(gradients.col(case));
                let sum = for_x0.col_as_slice_mut(case);
                add_rows(sum, model.entries(), y);
                model.g.iter().for_each(|g| add_rows(sum, g, z));
                (0..n).filter(|&j| model.sigma_of(j) > 0.0).for_each(|j| sum[j] += w[j]);
            }
        }
        Ok((for_x0, for_b))
    }

    /// How x changes with changes of x0 and of b, for a case in each column. It is the transpose of [`Self::vjp_cases`].
    #[doc(hidden)]
    pub fn jvp_cases(
        &self,
        at: Solved<'_>,
        of_x0: MatRef<'_, f64>,
        of_b: MatRef<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<Mat<f64>, Error> {
        self.check_derivative(at, of_x0)?;
        Ok(self.linearized(at, Cases::new(of_x0).b(of_b), observer)?.0)
    }

    fn check_derivative(&self, at: Solved<'_>, directions: MatRef<'_, f64>) -> Result<(), Error> {
        let problem = &self.solver.problem;
        let (model, count) = (&problem.model, directions.ncols());
        problem.refuse(&[Feature::Gradients])?;
        if !problem.sets.members.is_empty() {
            problem.refuse(&[Feature::Gradients, Feature::CurvedSets])?;
        }
        let given = [
            ("the gradient", model.ncols(), directions),
            ("x", model.ncols(), at.x),
            ("the inequalities' multipliers", model.inequalities(), at.inequalities),
            ("the bounds' multipliers", model.ncols(), at.bounds),
        ];
        for (what, rows, values) in given.into_iter().take(if model.is_bounded { 4 } else { 2 }) {
            if values.shape() != (rows, count) {
                return Err(Error::Size {
                    what,
                    expected: rows * count,
                    found: values.nrows() * values.ncols(),
                });
            } else if let Some(index) =
                values.col_iter().find_map(|case| case.iter().position(|value| !value.is_finite()))
            {
                return Err(Error::NotFinite { what, index });
            }
        }
        memory::ensure_room(
            (6 * (self.footprint.size + model.inequalities())).saturating_mul(count),
        )
    }

    /// Projects onto the constraints that are active `at` each case, moved to the origin. The other
    /// ones are left open, so the projector's own solver serves, at about the cost of a projection.
    fn linearized(
        &self,
        at: Solved<'_>,
        cases: Cases<'_>,
        observer: &mut dyn Observer,
    ) -> Result<(Mat<f64>, CaseReports), Error> {
        let (problem, count) = (&self.solver.problem, cases.len());
        let (model, mut footprint) = (&problem.model, self.footprint);
        let mut solver = &*self.solver;
        if !problem.keeps_multipliers()
            || model.has_statistics
            || !self.options.leaves_the_plan_open()
        {
            footprint.matrices +=
                if self.linearized.get().is_none() { 8 * footprint.stored } else { 0 };
            solver = self.linearized.get_or_init(|| Reweighted::new(problem.for_derivatives()));
        }
        let sides = model
            .is_bounded
            .then(|| active_sides(problem, at, self.options.tolerance))
            .transpose()?;
        let mut cases: Cases<'_> = cases;
        if let Some([bounds, sides]) = &sides {
            cases = cases.lower(bounds.lower.as_ref()).upper(bounds.upper.as_ref());
            cases = cases.at_least(sides.lower.as_ref()).at_most(sides.upper.as_ref());
        }
        let mut results = Mat::zeros(model.ncols(), count);
        let run = Run { solver, b: &vec![0.0; model.nrows()], cases: &cases, ignored: &[] };
        let options = self.options.automatic();
        let reports = Call::open(&*footprint.fitted(&options, count)?, &Alone, observer, |call| {
            run.all(results.as_mut(), &Alone, call)
        })?;
        if (0..count).any(|case| reports.status(case) != Status::Converged) {
            return Err(Error::Option("the solve for the gradients did not converge".into()));
        }
        Ok((results, reports))
    }

    fn vjp_one_by_one(
        &self,
        at: Solved<'_>,
        gradients: MatRef<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<(Mat<f64>, Mat<f64>), Error> {
        let (count, threads) = (gradients.ncols(), self.options.thread_count());
        memory::ensure_room(
            (8 * self.footprint.stored + self.footprint.vectors) * threads.min(count),
        )?;
        let of_case = |case: usize| {
            let [x, inequalities, bounds, gradient] = [at.x, at.inequalities, at.bounds, gradients]
                .map(|all| all.col(case).iter().copied().collect::<Vec<_>>());
            self.vjp_at(&x, [&inequalities, &bounds], &gradient)
        };
        let found = map_blocks(
            threads,
            count,
            1e5 * count as f64,
            &mut || observer.is_cancelled(),
            of_case,
        );
        let found: Vec<Gradients> = found
            .ok_or_else(|| Error::Option("the gradients were interrupted".into()))?
            .into_iter()
            .collect::<Result<_, _>>()?;
        let for_x0 = Mat::from_fn(self.ncols(), count, |j, case| found[case].for_x0[j]);
        Ok((for_x0, Mat::from_fn(self.nrows(), count, |i, case| found[case].for_b[i])))
    }
}

/// Adds each row of `matrix` times its multiplier, most of which may be zero.
fn add_rows(sum: &mut [f64], matrix: &Matrix<'_>, multipliers: &[f64]) {
    let Some(dense) = matrix.as_dense() else {
        return matrix.for_each_entry(|i, j, entry| sum[j] += multipliers[i] * entry);
    };
    for (row, &multiplier) in dense.row_iter().zip(multipliers).filter(|each| *each.1 != 0.0) {
        sum.iter_mut().zip(row.iter()).for_each(|(sum, entry)| *sum += multiplier * entry);
    }
}
