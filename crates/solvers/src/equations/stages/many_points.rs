//! The Cholesky stage for many points at once, as matrix products, where A and its factor are dense.

use super::Shape;
use super::factoring::{ROUNDED_DEPENDENCE, findings_of};
use crate::driver::{Log, Measurement};
use crate::equations::Prepared;
use crate::equations::methods::goal_for;
use crate::factors::{Gram, Side};
use crate::system::{ORDINARY_SIZES, scaled_rhs};
use crate::verdict::{Demands, Evidence, Goal, Run};
use crate::{Options, Record, Stage, StopRule, Strategy};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef};
use pcrm_geom::linalg::{multiply, norm};
use pcrm_kernels::internal::Entries;
use std::time::Duration;

pub(crate) struct Products<'a> {
    matrix: MatRef<'a, f64>,
    scales: &'a [f64],
    gram: &'a Gram,
    rhs: Vec<f64>,
    tolerance: f64,
    demands: Demands,
    keeps_history: bool,
}

impl<'a> Products<'a> {
    pub(crate) fn new(prepared: &'a Prepared<'_>, b: &[f64], options: &Options) -> Option<Self> {
        let Entries::Dense { matrix, scales, column_scales: None } = prepared.rows.entries() else {
            return None;
        };
        let is_plain = prepared.is_factored
            && options.stop == StopRule::Residual
            && options.solution.is_none()
            && options.iteration_limit() >= 2;
        let gram = prepared.factors.solving.get()?.as_ref().filter(|gram| {
            gram.condition.is_some_and(|condition| condition <= ROUNDED_DEPENDENCE)
                && is_plain
                && !options.least_squares
        })?;
        Some(Self {
            matrix,
            scales,
            gram,
            rhs: scaled_rhs(&prepared.rows, b, false),
            tolerance: options.tolerance,
            demands: Demands::new(options, Shape::new(prepared.size, options).is_small()),
            keeps_history: options.history,
        })
    }

    fn write_residuals(&self, points: MatRef<'_, f64>, residuals: &mut Mat<f64>) {
        multiply(residuals.as_mut(), Accum::Replace, self.matrix, points, 1.0);
        for j in 0..points.ncols() {
            let column = residuals.col_as_slice_mut(j).iter_mut();
            column
                .zip(self.rhs.iter().zip(self.scales))
                .for_each(|(value, (rhs, scale))| *value = rhs - scale * *value);
        }
    }

    /// Adds Ā⁺ `residuals` to `results`.
    fn step(&self, residuals: &mut Mat<f64>, mut results: MatMut<'_, f64>) {
        if self.gram.side == Side::Rows {
            self.gram.solve_columns(residuals.as_mut());
        }
        (0..results.ncols()).for_each(|j| {
            residuals
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(self.scales)
                .for_each(|(value, scale)| *value *= scale)
        });
        if self.gram.side == Side::Rows {
            return multiply(results, Accum::Add, self.matrix.transpose(), residuals.as_ref(), 1.0);
        }
        let mut steps = Mat::zeros(results.nrows(), results.ncols());
        multiply(steps.as_mut(), Accum::Replace, self.matrix.transpose(), residuals.as_ref(), 1.0);
        self.gram.solve_columns(steps.as_mut());
        results += steps;
    }

    /// Gives evidence for each column that two solves settle. The others are left for the plan.
    pub(crate) fn project(
        &self,
        points: MatRef<'_, f64>,
        mut results: MatMut<'_, f64>,
        settled: &mut [Option<(Evidence, Run)>],
    ) {
        let mut residuals = Mat::zeros(self.rhs.len(), points.ncols());
        results.copy_from(points);
        self.write_residuals(points, &mut residuals);
        let (rhs_size, goal) = (norm(&self.rhs), goal_for(self.tolerance, self.gram.weakest));
        let mut histories = vec![Vec::new(); points.ncols()];
        for iterations in 1..=2 {
            let before = (self.keeps_history && iterations > 1).then(|| results.to_owned());
            self.step(&mut residuals, results.rb_mut());
            self.write_residuals(results.rb(), &mut residuals);
            let steps = before.map(|before| squared_lengths(before.as_ref(), results.rb()));
            for (j, lengths) in squared_lengths(points, results.rb()).into_iter().enumerate() {
                let [start_size, size, distance] = lengths.map(f64::sqrt);
                let absolute = norm(residuals.col_as_slice(j));
                let measurement =
                    Measurement { absolute, size, data_size: start_size.max(rhs_size) };
                if self.keeps_history {
                    let step = steps.as_ref().map_or(distance, |steps| steps[j][2].sqrt());
                    histories[j].push(Record {
                        iteration: iterations,
                        residual: measurement.residual(),
                        step,
                        error: None,
                    });
                }
                let found = findings_of(self.gram);
                let evidence = Evidence {
                    measurement,
                    found,
                    start_size,
                    demands: self.demands,
                    ..Evidence::new(Goal::Solve, self.tolerance)
                };
                let is_settled = measurement.meets(goal)
                    && evidence.is_settled()
                    && ORDINARY_SIZES.contains(&measurement.scale());
                settled[j] = is_settled.then(|| {
                    let stages = vec![Stage { iterations, ..Stage::new(Strategy::Cholesky, 1, 0) }];
                    let log = Log {
                        iterations,
                        projections: iterations,
                        stages,
                        history: histories[j].clone(),
                        ..Log::default()
                    };
                    (evidence, Run { log, elapsed: Duration::ZERO, distance, unit: 1.0 })
                });
            }
            if settled.iter().all(Option::is_some) {
                return;
            }
        }
    }
}

/// For each column: the squared lengths of the point, the result and their difference.
fn squared_lengths(points: MatRef<'_, f64>, results: MatRef<'_, f64>) -> Vec<[f64; 3]> {
    let mut sums = vec![[0.0; 3]; points.ncols()];
    // Bands of rows are read from the cache in either storage order.
    for first in (0..points.nrows()).step_by(32) {
        let [points, results] =
            [points, results].map(|matrix| matrix.subrows(first, 32.min(matrix.nrows() - first)));
        for (sum, (point, result)) in sums.iter_mut().zip(points.col_iter().zip(results.col_iter()))
        {
            *sum = point.iter().zip(result.iter()).fold(*sum, |sum, (from, to)| {
                [sum[0] + from * from, sum[1] + to * to, sum[2] + (to - from).powi(2)]
            });
        }
    }
    sums
}
