//! Steps that minimize the misfit ‖b − A x‖: conjugate gradients on the normal equations.
//!
//! They end at a residual r with Aᵀr = 0. If r is not zero, that proves the equations inconsistent.

use super::declare_inconsistent;
use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::factor::{Gram, Work};
use crate::problem::Problem;
use crate::trend::{Habit, Trend};
use crate::{Stage, Strategy};
use pcrm_geom::internal::norm;
use pcrm_kernels::internal::{add_scaled, dots, update};

pub(super) struct Fit<'a> {
    problem: Problem<'a>,
    gram: Option<&'a Gram>,
    /// If set, the driver is shown the gradient's length over this, rather than the misfit.
    matrix_norm: Option<f64>,
    /// The gradient counts as zero at this multiple of the misfit.
    flat: f64,
    /// The misfit counts as zero at this.
    negligible: f64,
    work: Work,
    /// Updated, not recomputed: the rounding errors of A x would hide a small misfit's gradient.
    residual: Vec<f64>,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    per_row: Vec<f64>,
    per_column: Vec<f64>,
    pub(super) misfit: f64,
    pub(super) slope: f64,
    last_product: f64,
    /// The lowest slope so far, and the step that reached it.
    record: (f64, usize),
    steps: usize,
}

impl<'a> Fit<'a> {
    /// A fit from the driver's start, as precise as rounding allows.
    pub(super) fn new(
        driver: &Driver<'_>,
        problem: &Problem<'a>,
        gram: Option<&'a Gram>,
        matrix_norm: Option<f64>,
    ) -> Self {
        let system = problem.system;
        let (mut residual, mut gradient) = (system.per_row(), system.per_column());
        let misfit = system.residual_and_gradient(
            driver.setting.start,
            problem.rhs,
            &mut residual,
            &mut gradient,
        );
        Self {
            problem: *problem,
            gram,
            matrix_norm,
            flat: f64::EPSILON * (100.0 + (problem.prepared.size.rows as f64).sqrt()),
            negligible: f64::EPSILON * driver.setting.data_size,
            work: Work::default(),
            slope: norm(&gradient),
            residual,
            gradient,
            direction: system.per_column(),
            per_row: system.per_row(),
            per_column: system.per_column(),
            misfit,
            last_product: f64::INFINITY,
            record: (f64::INFINITY, 0),
            steps: 0,
        }
    }

    pub(super) fn begin(&self, driver: &mut Driver<'_>) -> Trend {
        let (strategy, blocks) = if self.gram.is_some() {
            (Strategy::Cholesky, 1)
        } else {
            (Strategy::Unfactored, self.problem.prepared.size.rows)
        };
        driver.go_to_start();
        driver.begin(
            Stage { least_squares: true, ..Stage::new(strategy, blocks, 1) },
            Habit::Descending,
        )
    }

    pub(super) fn is_optimal(&self) -> bool {
        self.slope <= self.flat * self.misfit || self.misfit <= self.negligible
    }
}

impl Iteration for Fit<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Problem { system, rhs, .. } = self.problem;
        let Some(matrix_norm) = self.matrix_norm else {
            return system.residual(point, rhs, &mut self.per_row);
        };
        system.residual_and_gradient(point, rhs, &mut self.per_row, &mut self.per_column);
        norm(&self.per_column) / matrix_norm
    }

    fn residual_at_least(&mut self, _point: &[f64]) -> Option<f64> {
        // The first few are measured, so that a hopeless pace is seen early.
        (self.steps > 12).then(|| {
            0.5 * self.matrix_norm.map_or(self.misfit, |matrix_norm| self.slope / matrix_norm)
        })
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let system = self.problem.system;
        if self.slope < 0.9 * self.record.0 {
            self.record = (self.slope, self.steps);
        }
        let patience = if self.gram.is_some() { 20 } else { self.steps / 2 + 500 };
        if self.is_optimal() || self.steps - self.record.1 > patience {
            return None;
        }
        self.steps += 1;
        let descent = match self.gram {
            Some(gram) => {
                gram.newton_step(system, &self.gradient, &mut self.per_column, &mut self.work);
                &self.per_column
            }
            None => &self.gradient,
        };
        let [product] = dots(system.crew, [(descent, &self.gradient)]);
        let kept = product / std::mem::replace(&mut self.last_product, product);
        update(system.crew, &mut self.direction, descent, |direction, descent| {
            descent + kept * direction
        });
        system.apply(&self.direction, &mut self.per_row);
        let [along, squared] = dots(
            system.crew,
            [(&self.direction, &self.gradient), (&self.direction, &self.direction)],
        );
        let curvature = system.norm_of_rows(&self.per_row).powi(2);
        // Along a flatter direction the misfit changes by rounding alone.
        if !(product > 0.0 && curvature > 1e-28 * squared) {
            return None;
        }
        add_scaled(system.crew, point, along / curvature, &self.direction);
        add_scaled(system.crew, &mut self.residual, -along / curvature, &self.per_row);
        system.apply_transpose(&self.residual, &mut self.gradient);
        (self.misfit, self.slope) = (system.norm_of_rows(&self.residual), norm(&self.gradient));
        Some((along / curvature).abs() * squared.sqrt())
    }
}

/// Minimizes the misfit of the unit rows. Returns whether that settled the matter, either way.
pub(super) fn diagnose(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    gram: Option<&Gram>,
) -> Result<bool, Abort> {
    let tolerance = driver.setting.options.tolerance;
    let mut fit = Fit::new(driver, problem, gram, None);
    let mut trend = fit.begin(driver);
    // Where a factor has already failed, plain sweeps get only a short try.
    let most = if driver.weakest.is_some() { 2_000 } else { usize::MAX };
    while driver.run(&mut fit, &mut trend, tolerance)? == Halt::Paused && trend.age < most {}
    if driver.meets(tolerance) {
        return Ok(true);
    }
    let (size, data_size) = (norm(driver.latest()), driver.setting.data_size);
    let misfit = fit.misfit / size.max(data_size);
    let rounding = 8.0 * f64::EPSILON * (problem.prepared.size.rows as f64).sqrt();
    // A point that grew this much has rounding errors that could pass for a small misfit.
    let is_proven = fit.is_optimal()
        && misfit > tolerance.max(rounding)
        && (size <= 1e6 * data_size || misfit > 1e-8);
    if is_proven {
        driver.keep_latest();
        declare_inconsistent(driver, problem);
    }
    Ok(is_proven)
}
