//! Lazy factoring: in a tall consistent system a few more rows than columns decide the answer.
//!
//! The nearest solution of some rows is the nearest solution of all, if it satisfies them all.
//! The one pass that shows this also checks and scales the matrix.

use super::refine::goal_for;
use crate::driver::{Abort, Driver};
use crate::factor::{Gram, GramPlan, Inverse, Purpose, Size, Work};
use crate::project::{ORDINARY_SIZES, scaled_rhs};
use crate::system::System;
use crate::trend::Habit;
use crate::{Matrix, Method, Options, Stage, StopRule, Strategy};
use faer::{Mat, MatRef};
use pcrm_geom::internal::{add_scaled, norm};
use pcrm_kernels::internal::Rows;
use pcrm_kernels::{Alone, Crew};
use std::time::{Duration, Instant};

/// Rows are taken in runs, so that a matrix stored by columns gives whole cache lines.
const RUN: usize = 8;
const ROUNDS: usize = 3;

/// The nearest solution of a sample of the rows.
pub(crate) struct Guess {
    point: Vec<f64>,
    /// Of all the rows.
    residual: f64,
    weakest: Option<f64>,
}

impl Guess {
    /// Hands the point to the driver, and says whether it is the answer.
    pub(crate) fn adopt(self, driver: &mut Driver<'_>) -> Result<bool, Abort> {
        let tolerance = driver.setting.options.tolerance;
        if driver.setting.unit != 1.0
            || self.residual > tolerance * norm(&self.point).max(driver.setting.data_size)
        {
            return Ok(false);
        }
        driver.begin(Stage::new(Strategy::SampledRows, 1, 0), Habit::Descending);
        driver.weakest = self.weakest;
        driver.adopt(&self.point, self.residual)?;
        Ok(driver.meets(tolerance))
    }
}

/// Tries a sample where that is promising. Returns the scaled matrix too, which the check yields.
pub(crate) fn sample<'a>(
    a: &Matrix<'a>,
    b: &[f64],
    x0: &[f64],
    options: &Options,
    crew: &Crew<'_>,
) -> Option<(Rows<'a>, Guess)> {
    let (dense, began) = (a.as_dense()?, Instant::now());
    let (m, n) = dense.shape();
    let spare = (n / 4).max(32);
    let is_free = options.method == Method::Auto
        && options.blocks.is_none()
        && !options.least_squares
        && options.stop == StopRule::Residual;
    let in_time = || began.elapsed() < options.time_limit.unwrap_or(Duration::MAX);
    // With more columns than this, unfactored sweeps cost less than the sample's factor.
    if !is_free
        || options.iteration_limit() == 0
        || !in_time()
        || n == 0
        || m < 2 * (n + spare)
        || n * n > 400 * m
    {
        return None;
    }
    let runs = (n + spare).div_ceil(RUN);
    let mut chosen: Vec<usize> =
        (0..runs * RUN).map(|k| k / RUN * (m - RUN) / (runs - 1) + k % RUN).collect();
    let (mut point, mut weakest) = solve_rows(dense, b, x0, &chosen, options, crew)?;
    let (rows, mut residuals) = Rows::with_product(a, &point, crew).ok()?;
    let rhs = scaled_rhs(&rows, b, options);
    residuals.iter_mut().zip(&rhs).for_each(|(product, value)| *product = value - *product);
    let allowed = options.tolerance * norm(&rhs).max(norm(x0));
    for _ in 1..ROUNDS {
        if norm(&residuals) <= allowed || !in_time() {
            break;
        }
        let mut worst: Vec<usize> = (0..m).collect();
        worst.select_nth_unstable_by(spare, |&i, &j| {
            residuals[j].abs().total_cmp(&residuals[i].abs())
        });
        chosen.extend(&worst[..spare]);
        let Some(better) = solve_rows(dense, b, x0, &chosen, options, crew) else { break };
        (point, weakest) = better;
        rows.residual(crew, &point, &rhs, &mut residuals);
    }
    let residual = norm(&residuals);
    Some((
        rows,
        Guess {
            point,
            residual: if residual.is_nan() { f64::INFINITY } else { residual },
            weakest,
        },
    ))
}

/// The nearest solution of the `chosen` rows if it is clear, and a bound on A's smallest singular value.
fn solve_rows(
    a: MatRef<'_, f64>,
    b: &[f64],
    x0: &[f64],
    chosen: &[usize],
    options: &Options,
    crew: &Crew<'_>,
) -> Option<(Vec<f64>, Option<f64>)> {
    let mut transpose = Mat::zeros(a.ncols(), chosen.len());
    chosen
        .iter()
        .enumerate()
        .for_each(|(place, &i)| transpose.col_mut(place).copy_from(a.row(i).transpose()));
    let rows = Rows::new(&transpose.transpose().into(), crew).ok()?;
    let rhs = scaled_rhs(&rows, &chosen.iter().map(|&i| b[i]).collect::<Vec<_>>(), options);
    let scale = Some(norm(&rhs).max(norm(x0))).filter(|scale| ORDINARY_SIZES.contains(scale))?;
    let system = System { rows: &rows, crew, exchange: &Alone };
    let plan = GramPlan::new(&rows, Size::of(system), options.budget(a.nrows() * a.ncols()))?;
    let gram =
        Gram::new(system, &plan, Purpose::Solving, &mut || false)?.filter(Gram::resolves_all)?;

    // The other rows magnify the sample's error, so it is solved well beyond the tolerance.
    let goal = goal_for(1e-3 * options.tolerance, gram.weakest).max(4.0 * f64::EPSILON) * scale;
    let (mut point, mut residual, mut step, mut work) =
        (x0.to_vec(), system.per_row(), system.per_column(), Work::default());
    let (mut length, mut before) = (system.residual(&point, &rhs, &mut residual), f64::INFINITY);
    while length > goal && length < 0.5 * before {
        gram.step_for(system, &residual, &mut step, &mut work);
        add_scaled(&mut point, 1.0, &step);
        before = std::mem::replace(&mut length, system.residual(&point, &rhs, &mut residual));
    }
    // Along a direction that the sample misses, the other rows may be too weak to show in the residual.
    let sees_all = gram.has_full_rank
        && transpose.row_iter().all(|column| column.iter().any(|&value| value != 0.0));
    (length <= options.tolerance * scale.max(norm(&point)))
        .then_some((point, sees_all.then_some(gram.weakest)))
}
