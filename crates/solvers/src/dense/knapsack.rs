//! One equation with bounds, such as shares that add up: the continuous quadratic knapsack problem.
//!
//! x(y) = clip(x0 + Σ a y), and ⟨a, x(y)⟩ rises with y in straight pieces. Newton's method within a bracket
//! finds the piece in a few passes, each of which reads the data once (Cominetti, Mascarenhas and Silva).

use super::gram::MARGIN;
use crate::Multipliers;
use crate::driver::ROUNDING;
use crate::interface::worrying_error;
use crate::problem::{Case, Model, clip};
use crate::verdict::{Answer, Grounds};
use pcrm_factors::system::ORDINARY_SIZES;
use pcrm_geom::linalg::{dot, norm, vectorized};

/// A dozen are usual. The general path takes what needs more.
const MOST_PASSES: usize = 60;
const LANES: usize = 8;

pub(super) struct Knapsack {
    row: Vec<f64>,
    /// Σ a, unless Σ is the identity.
    speeds: Option<Vec<f64>>,
    length: f64,
}

impl Knapsack {
    /// For a few unknowns, the other stages are as quick.
    pub(super) fn applies(model: &Model<'_>) -> bool {
        let is_plain = model.root.is_none()
            && model.b_sigma.is_none()
            && !model.is_fit
            && !model.has_unmeasured();
        model.is_bounded
            && (model.nrows(), model.inequalities()) == (1, 0)
            && model.ncols() > 4 * LANES
            && is_plain
    }

    pub(super) fn new(model: &Model<'_>) -> Option<Self> {
        let mut row = vec![0.0; model.ncols()];
        match model.entries().as_sparse() {
            Some(entries) => entries.row(0).for_each(|(j, value)| row[j] = value),
            None => {
                faer::RowMut::from_slice_mut(&mut row).copy_from(model.entries().as_dense()?.row(0))
            }
        }
        let speeds = model.sigma.as_ref().map(|sigma| {
            row.iter().zip(sigma.iter()).map(|(a, sigma)| a * sigma * sigma).collect()
        });
        Some(Self { length: norm(&row), row, speeds })
            .filter(|own| ORDINARY_SIZES.contains(&own.length))
    }

    /// ⟨a, x(y)⟩ and its slope.
    fn evaluate(&self, case: &Case<'_>, y: f64) -> (f64, f64) {
        let all = [
            &self.row,
            self.speeds.as_ref().unwrap_or(&self.row),
            case.x0,
            case.bounds.lower,
            case.bounds.upper,
        ]
        .map(|values| values.as_chunks::<LANES>());
        let mut sums = [[0.0; LANES]; 2];
        let mut add = |k: usize, [a, speed, x0, lower, upper]: [f64; 5]| {
            let free = x0 + speed * y;
            let x = clip(free, lower, upper);
            sums[0][k] += a * x;
            sums[1][k] += if x == free { a * speed } else { 0.0 };
        };
        vectorized(
            #[inline(always)]
            || {
                let [a, speed, x0, lower, upper] = all.map(|values| &values.0[..all[0].0.len()]);
                for c in 0..a.len() {
                    for k in 0..LANES {
                        add(k, [a[c][k], speed[c][k], x0[c][k], lower[c][k], upper[c][k]]);
                    }
                }
            },
        );
        (0..all[0].1.len()).for_each(|k| add(k, all.map(|values| values.1[k])));
        (sums[0].iter().sum(), sums[1].iter().sum())
    }

    /// `None` for a case that is empty, or that leaves a doubt.
    pub(super) fn solve(
        &self,
        case: &Case<'_>,
        model: &Model<'_>,
        tolerance: f64,
    ) -> Option<Answer> {
        let (speeds, start) =
            (self.speeds.as_ref().unwrap_or(&self.row), norm(case.x0).max(case.shift));
        let (whole, noise) =
            (dot(&self.row, speeds), ROUNDING * (self.length * start).max(case.b[0].abs()));
        let (mut y, mut bracket, mut slope) = (0.0_f64, (f64::NEG_INFINITY, f64::INFINITY), 0.0);
        for _ in 0..MOST_PASSES {
            let value;
            (value, slope) = self.evaluate(case, y);
            let gap = case.b[0] - value;
            let is_on_piece = slope > 0.0 && (gap / slope).abs() <= MARGIN * tolerance * y.abs();
            bracket = if gap > 0.0 { (y, bracket.1) } else { (bracket.0, y) };
            let next = y + if slope > 0.0 {
                gap / slope
            } else {
                (gap / whole).abs().max(y.abs()).copysign(gap)
            };
            if gap.abs() <= noise || is_on_piece {
                y = if is_on_piece { next } else { y };
                break;
            }
            y = if bracket.0 < next && next < bracket.1 {
                next
            } else {
                bracket.0.midpoint(bracket.1)
            };
        }
        let unclipped = || case.x0.iter().zip(speeds).map(|(x0, speed)| x0 + speed * y);
        let x: Vec<f64> = unclipped()
            .zip(case.bounds.pairs())
            .map(|(free, (lower, upper))| clip(free, lower, upper))
            .collect();
        let mut bounds: Vec<f64> = x.iter().zip(unclipped()).map(|(x, free)| x - free).collect();
        let mut distance = pcrm_geom::linalg::distance(&x, case.x0);
        if let Some(sigma) = &model.sigma {
            bounds
                .iter_mut()
                .zip(sigma.iter())
                .filter(|value| *value.0 != 0.0)
                .for_each(|(pull, sigma)| *pull /= sigma * sigma);
            distance = (0..x.len())
                .filter(|&j| x[j] != case.x0[j])
                .map(|j| ((x[j] - case.x0[j]) / sigma[j]).powi(2))
                .sum::<f64>()
                .sqrt();
        }
        // A miss of the row is made up by the free values alone.
        let (miss, size) = ((case.b[0] - dot(&self.row, &x)).abs(), norm(&x).max(start));
        let reach =
            if self.speeds.is_some() { crate::problem::extremes(&model.sigmas()).1 } else { 1.0 }
                / slope.sqrt();
        let error = (miss + ROUNDING * self.length * size) * reach / size;
        let residual = miss / (self.length * size).max(case.b[0].abs());
        let is_met = residual <= tolerance
            && error <= MARGIN * worrying_error(tolerance)
            && ORDINARY_SIZES.contains(&size)
            && distance.is_finite();
        let grounds = Grounds { residual, is_met, size, error: Some(error), ..Grounds::default() };
        let multipliers =
            Some(Multipliers { equations: vec![y], inequalities: Vec::new(), bounds });
        is_met.then_some(Answer { x, distance, multipliers, grounds, ..Answer::default() })
    }
}
