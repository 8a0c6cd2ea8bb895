//! A weighted problem, from the user's arrays to the report.

mod call;
mod part;
mod task;
mod watch;

pub(super) use call::Share;

use crate::interface::check_vector;
use crate::reductions::weights::{
    Equations, Model, Purpose, Reduction, Root, RowWeights, Uncertainty, Variances,
};
use crate::system::agree;
use crate::{Error, Matrix, Method, Observer, Options, Solution, Status};
use call::Call;
use part::Part;
use pcrm_geom::linalg::careful_norm;
use std::time::Instant;

/// Everything that depends on neither b nor x0.
pub(super) struct Weighted<'a> {
    equations: Equations<'a>,
    model: Model,
    /// Finds the best right-hand side that can be met, where least squares needs two solves.
    fit: Option<Part<'a>>,
    nearest: Part<'a>,
    variances: Option<Variances>,
    /// Whether the statistics are those of a weighted least-squares fit.
    is_regression: bool,
}

fn refuse_distributed(model: &Model, options: &Options) -> Result<(), Error> {
    let refused = [
        (model.has_unmeasured(), "unmeasured values (sigma = inf)"),
        (matches!(model.root, Root::Factor(_)), "a covariance"),
        (model.b_sigma.is_some(), "uncertain equations (b_sigma)"),
        (options.statistics, "statistics"),
    ];
    match refused.into_iter().find(|feature| feature.0) {
        Some((_, name)) => {
            Err(Error::Option(format!("{name} cannot be distributed; solve this in one process")))
        }
        None => Ok(()),
    }
}

impl<'a> Weighted<'a> {
    /// For a process that is alone.
    pub(super) fn new(
        a: &Matrix<'a>,
        uncertainty: &Uncertainty<'_>,
        options: &Options,
        share: Share<'_>,
    ) -> Result<Self, Error> {
        Self::of_own_rows(a, (uncertainty, None), options, share)
    }

    pub(super) fn solve_once(
        (a, uncertainty): (&Matrix<'a>, &Uncertainty<'_>),
        (b, x0): (&[f64], &[f64]),
        options: &Options,
        share: Share<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let began = Instant::now();
        let weighted =
            agree(share.exchange, Self::of_own_rows(a, (uncertainty, Some(x0)), options, share))?;
        weighted.solve((b, x0), options, (share, began), observer)
    }

    fn of_own_rows(
        a: &Matrix<'a>,
        (uncertainty, x0): (&Uncertainty<'_>, Option<&[f64]>),
        options: &Options,
        share: Share<'_>,
    ) -> Result<Self, Error> {
        options.check_for(a.ncols())?;
        let (model, budget) = (uncertainty.checked(a, options)?, uncertainty.budget(a, options));
        if share.exchange.size() > 1 {
            refuse_distributed(&model, options)?;
        }
        let equations =
            Equations::new(a, (&model, x0), options, budget).map_err(|error| match error {
                Error::Matrix(error) => error.below(share.first_row).into(),
                other => other,
            })?;

        let b_sigma = model.b_sigma.as_deref().unwrap_or(&[]);
        let is_regression =
            options.least_squares && b_sigma.iter().any(|&sigma| sigma > 0.0 && sigma.is_finite());
        let has_exact_rows = is_regression && b_sigma.contains(&0.0);
        let blocks =
            options.blocks.or(options.weights.as_ref().map(|weights| weights.of_sets().len()));
        let keeps_rows = options.method != Method::Auto || share.exchange.size() > 1;
        let reduce = |is_free: Vec<bool>, weights, is_described: bool| {
            let has_statistics = is_described && options.statistics;
            let purpose = Purpose { blocks: blocks.unwrap_or(0), keeps_rows, has_statistics };
            Reduction::new(&equations, &model, (is_free, weights), purpose)
        };
        let all = |is_free: bool| vec![is_free; model.unmeasured.len()];

        // Least squares first minimizes the misfit, whatever it costs to move x.
        let needs_fit = options.least_squares && (has_exact_rows || model.has_unmeasured());
        let weights = match (options.least_squares, needs_fit) {
            (false, _) => RowWeights::Uncertain,
            (true, false) => RowWeights::Divided,
            (true, true) => RowWeights::Exact,
        };
        let mut nearest = reduce(model.unmeasured.clone(), weights, !is_regression)?;
        let needs_free_fit = has_exact_rows || (is_regression && options.statistics);
        let mut free_fit =
            needs_free_fit.then(|| reduce(all(true), RowWeights::Uncertain, true)).transpose()?;
        let described = free_fit.as_mut().unwrap_or(&mut nearest);
        let variances = options
            .statistics
            .then(|| Variances::new(described, &equations, &model, options.rank_tolerance))
            .transpose()?;
        let fit = match free_fit.filter(|_| has_exact_rows) {
            Some(reduction) => Some(Part::new(reduction, false)?),
            None if needs_fit => {
                Some(Part::new(reduce(all(false), RowWeights::Divided, false)?, true)?)
            }
            None => None,
        };
        let nearest = Part::new(nearest, weights == RowWeights::Divided)?;
        Ok(Self { equations, model, fit, nearest, variances, is_regression })
    }

    /// Factors the plain problems ahead of their solves.
    pub(super) fn prepare(
        &mut self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.fit
            .iter_mut()
            .chain([&mut self.nearest])
            .try_for_each(|part| part.prepare(options, observer))
    }

    pub(super) fn ncols(&self) -> usize {
        self.model.sigma.len()
    }

    pub(super) fn solve(
        &self,
        (b, x0): (&[f64], &[f64]),
        options: &Options,
        (share, began): (Share<'_>, Instant),
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let checked =
            check_vector("b", self.equations.a.nrows(), b).and_then(|()| self.model.start(x0));
        let start = agree(share.exchange, checked)?;
        let mut call =
            Call::new((&self.equations, &self.model), &start, options, (share, began), observer);
        let (mut solution, changes) =
            match self.fit.as_ref().map(|fit| task::solve(fit, b, &mut call)).transpose()? {
                None => task::solve(&self.nearest, b, &mut call)?,
                Some((fitted, changes)) if fitted.report.status != Status::Converged => {
                    (fitted, changes)
                }
                Some((fitted, _)) => {
                    let negated = self.equations.residual(&vec![0.0; b.len()], &fitted.x);
                    let reachable: Vec<f64> = negated.iter().map(|value| -value).collect();
                    let (mut solution, changes) =
                        task::solve(&self.nearest, &reachable, &mut call)?;
                    let (report, fitted) = (&mut solution.report, fitted.report);
                    report.residual = report.residual.max(fitted.residual);
                    report.warnings.retain(|own| {
                        fitted.warnings.iter().all(|other| other.name() != own.name())
                    });
                    report.warnings.extend(fitted.warnings);
                    report.error_estimate = report
                        .error_estimate
                        .zip(fitted.error_estimate)
                        .map(|(own, fit)| own + fit);
                    (solution, changes)
                }
            };
        if let Some(variances) =
            self.variances.as_ref().filter(|_| solution.report.status == Status::Converged)
        {
            let chi = if self.is_regression {
                self.weighted_misfit(b, &solution.x)
            } else {
                solution.report.distance.hypot(changes.of_equations)
            };
            solution.report.statistics =
                Some(variances.statistics(&changes.of_values, chi * chi, self.is_regression));
        }
        call.finish(&mut solution.report);
        Ok(solution)
    }

    /// ‖S⁻¹ (A x − b)‖ over the uncertain equations.
    fn weighted_misfit(&self, b: &[f64], x: &[f64]) -> f64 {
        let residual = self.equations.residual(b, x);
        let uncertain =
            residual.iter().zip(self.model.b_sigma.iter().flatten()).filter(|row| *row.1 > 0.0);
        careful_norm(uncertain.map(|(miss, sigma)| miss / sigma))
    }
}
