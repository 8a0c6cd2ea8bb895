//! Many points through one projector, as matrix products where the matrix and its factor are dense.

use crate::auto::goal_for;
use crate::driver::ROUNDING;
use crate::factor::{Gram, Side};
use crate::project::{ORDINARY_SIZES, scaled_rhs};
use crate::{
    Error, Method, Observer, Projector, Record, Report, Stage, Status, StopRule, Strategy,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, ColRef, Mat, MatMut, MatRef};
use pcrm_geom::internal::{multiply, norm};
use pcrm_kernels::Crew;
use pcrm_kernels::internal::Entries;
use std::time::{Duration, Instant};

/// The most points in one product.
const PANEL: usize = 256;

impl Projector<'_> {
    /// Projects each column of `points` into the same column of `results`, and reports on each.
    ///
    /// The time limit is for the whole call.
    pub fn project_columns(
        &self,
        points: MatRef<'_, f64>,
        mut results: MatMut<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Report>, Error> {
        let began = Instant::now();
        let sizes = [
            ("each point", self.ncols(), points.nrows()),
            ("each result", self.ncols(), results.nrows()),
            ("each row of the results", points.ncols(), results.ncols()),
        ];
        if let Some(&(what, expected, found)) = sizes.iter().find(|size| size.1 != size.2) {
            return Err(Error::Size { what, expected, found });
        }
        Crew::with_threads(self.options.thread_count(), |crew| {
            let mut reports = vec![None; points.ncols()];
            if let Some(products) =
                Products::new(self).filter(|_| points.ncols() > 1 && !observer.wants_sweeps())
            {
                let width =
                    points.ncols().div_ceil(points.ncols().div_ceil(PANEL).next_multiple_of(2));
                let mut panels = panels(points, results.rb_mut(), width)
                    .zip(reports.chunks_mut(width))
                    .peekable();
                while panels.peek().is_some()
                    && !observer.is_cancelled()
                    && self.options.time_limit.is_none_or(|limit| began.elapsed() < limit)
                {
                    let round = panels.by_ref().take(4 * crew.threads());
                    crew.for_each(
                        self.prepared.size.stored * width,
                        round,
                        |((points, results), reports), _| {
                            products.project(points, results, reports)
                        },
                    );
                }
            }
            let shared_time = began.elapsed().div_f64(points.ncols().max(1) as f64);
            let mut earlier = Duration::ZERO;
            let finish = |(j, report): (usize, Option<Report>)| {
                if let Some(report) = report {
                    return Ok(Report { solve_time: shared_time, ..report });
                }
                earlier = began.elapsed();
                let mut solution = self.project_on(
                    crew,
                    began,
                    &points.col(j).iter().copied().collect::<Vec<_>>(),
                    observer,
                )?;
                results.rb_mut().col_mut(j).copy_from(ColRef::from_slice(&solution.x));
                solution.report.setup_time = solution.report.setup_time.saturating_sub(earlier);
                Ok(solution.report)
            };
            reports.into_iter().enumerate().map(finish).collect()
        })
    }
}

fn panels<'a>(
    points: MatRef<'a, f64>,
    results: MatMut<'a, f64>,
    width: usize,
) -> impl Iterator<Item = (MatRef<'a, f64>, MatMut<'a, f64>)> + Send {
    let mut rest = Some(results);
    (0..points.ncols()).step_by(width).map_while(move |first| {
        let count = width.min(points.ncols() - first);
        let (panel, others) = rest.take()?.split_at_col_mut(count);
        rest = Some(others);
        Some((points.subcols(first, count), panel))
    })
}

struct Products<'a> {
    matrix: MatRef<'a, f64>,
    scales: &'a [f64],
    gram: &'a Gram,
    rhs: Vec<f64>,
    tolerance: f64,
    keeps_history: bool,
}

impl<'a> Products<'a> {
    fn new(projector: &'a Projector<'_>) -> Option<Self> {
        let Projector { prepared, b, options } = projector;
        let Entries::Dense { matrix, scales } = prepared.rows.entries() else { return None };
        let is_plain = options.method == Method::Auto
            && options.stop == StopRule::Residual
            && options.solution.is_none()
            && options.iteration_limit() >= 2;
        let gram = prepared
            .factors
            .solving
            .get()?
            .as_ref()
            .filter(|gram| gram.has_full_rank && is_plain && !options.least_squares)?;
        Some(Self {
            matrix,
            scales,
            gram,
            rhs: scaled_rhs(&prepared.rows, b, options),
            tolerance: options.tolerance,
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

    /// Gives a report to each column that two solves settle. The others are left for the full method.
    fn project(
        &self,
        points: MatRef<'_, f64>,
        mut results: MatMut<'_, f64>,
        reports: &mut [Option<Report>],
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
            for (j, (report, [start, end, moved])) in
                reports.iter_mut().zip(squared_lengths(points, results.rb())).enumerate()
            {
                let (size, absolute) = (start.max(end).sqrt(), norm(residuals.col_as_slice(j)));
                let scale = size.max(rhs_size);
                if self.keeps_history {
                    let step = steps.as_ref().map_or(moved, |steps| steps[j][2]).sqrt();
                    histories[j].push(Record {
                        iteration: iterations,
                        residual: absolute / scale,
                        step,
                        error: None,
                    });
                }
                let is_settled = absolute <= goal * scale
                    && ORDINARY_SIZES.contains(&scale)
                    && (start + end).is_finite();
                *report = is_settled.then(|| Report {
                    status: Status::Converged,
                    method: Method::Auto,
                    plan: vec![Stage { iterations, ..Stage::new(Strategy::Cholesky, 1, 0) }],
                    blocks: 1,
                    iterations,
                    projections: iterations,
                    residual: absolute / scale,
                    distance: moved.sqrt(),
                    error_estimate: Some(
                        (absolute + ROUNDING * scale) / (self.gram.weakest * size),
                    )
                    .filter(|error| error.is_finite()),
                    inconsistency: None,
                    setup_time: Duration::ZERO,
                    solve_time: Duration::ZERO,
                    history: histories[j].clone(),
                });
            }
            if reports.iter().all(Option::is_some) {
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
