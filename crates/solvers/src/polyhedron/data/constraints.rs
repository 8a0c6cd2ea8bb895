//! The part of a polyhedron that every point shares: its rows, and the metric.

use crate::problem::{Sides, extremes};
use crate::system::sparse::two_sum;
use crate::system::sparse::{from_rows, power_of_two};
use pcrm_geom::linalg::{norm, vectorized};
use pcrm_kernels::internal::Csr;
use std::sync::Arc;

/// The equations above the inequalities, as one matrix C.
///
/// Everything is scaled by powers of two, so these are the user's data to the last bit.
#[derive(Clone)]
pub(crate) struct Constraints {
    pub(crate) rows: Arc<Csr>,
    /// What each row was divided by.
    pub(crate) divisors: Vec<f64>,
    /// The length of each scaled row: from 1 to 2, and 1 for a row of zeros.
    pub(crate) lengths: Vec<f64>,
    /// σ² in multiples of `sigma_unit`². An unmeasured value has one that suits its column.
    pub(crate) variances: Vec<f64>,
    pub(crate) sigma_unit: f64,
    pub(crate) unmeasured: Vec<bool>,
    /// The diagonal of C Σ Cᵀ over the values that can move.
    pub(crate) weights: Vec<f64>,
    /// How many of the rows are equations.
    pub(crate) equations: usize,
}

impl Constraints {
    /// They are not yet [weighed](Self::weighed).
    pub(crate) fn new(mut rows: Csr, equations: usize) -> Self {
        let (mut divisors, mut lengths) = (Vec::new(), Vec::new());
        for i in 0..rows.nrows() {
            let span = rows.span(i);
            let length = norm(&rows.values[span.clone()]);
            let divisor = power_of_two(length);
            let factor = divisor.recip();
            rows.values[span].iter_mut().for_each(|value| *value *= factor);
            divisors.push(divisor);
            lengths.push(if length > 0.0 { length * factor } else { 1.0 });
        }
        let (variances, unmeasured, weights) = Default::default();
        Self {
            rows: rows.into(),
            divisors,
            lengths,
            variances,
            sigma_unit: 1.0,
            unmeasured,
            weights,
            equations,
        }
    }

    /// The same rows in the metric of `sigma`. `is_pinned` tells the values whose two bounds are equal.
    pub(crate) fn weighed(&self, sigma: &[f64], is_pinned: impl Fn(usize) -> bool) -> Self {
        let (least, most) = extremes(sigma);
        let sigma_unit = power_of_two(least.sqrt() * most.sqrt());
        let unmeasured: Vec<bool> = sigma.iter().map(|sigma| sigma.is_infinite()).collect();
        let variance =
            |sigma: &f64| if sigma.is_finite() { (sigma / sigma_unit).powi(2) } else { 0.0 };
        let mut constraints = Self {
            rows: self.rows.clone(),
            divisors: self.divisors.clone(),
            lengths: self.lengths.clone(),
            variances: sigma.iter().map(variance).collect(),
            sigma_unit,
            unmeasured,
            weights: Vec::new(),
            equations: self.equations,
        };
        constraints.weigh_rows(&is_pinned);
        if constraints.unmeasured.contains(&true) {
            constraints.scale_unmeasured();
            constraints.weigh_rows(&is_pinned);
        }
        constraints
    }

    /// Some of the rows, in the same metric, and without the values that `bounds` hold at zero.
    pub(crate) fn select(&self, rows: &[usize], bounds: &Sides) -> Self {
        let chosen = |values: &[f64]| rows.iter().map(|&i| values[i]).collect();
        let counts =
            |entry: &(usize, f64)| !(bounds.are_equal(entry.0) && bounds.lower[entry.0] == 0.0);
        let entries = rows.iter().map(|&i| self.rows.row(i).filter(counts));
        let mut selected = Self {
            rows: from_rows(self.ncols(), entries).into(),
            divisors: chosen(&self.divisors),
            lengths: chosen(&self.lengths),
            variances: self.variances.clone(),
            unmeasured: self.unmeasured.clone(),
            weights: Vec::new(),
            equations: rows.partition_point(|&i| i < self.equations),
            ..*self
        };
        selected.weigh_rows(&|j| bounds.are_equal(j));
        selected
    }

    fn weigh_rows(&mut self, is_pinned: &impl Fn(usize) -> bool) {
        let mobility: Vec<f64> =
            (0..self.ncols()).map(|j| if is_pinned(j) { 0.0 } else { self.variances[j] }).collect();
        self.weights = (0..self.nrows()).map(|i| self.rows.weighted_square(i, &mobility)).collect();
    }

    /// Gives each unmeasured value the variance at which it counts as much as the measured ones in
    /// the row where it counts most. Values that meet no measured one get the median so found.
    fn scale_unmeasured(&mut self) {
        /// A hundred times the standard deviation, which leaves a factor eight digits.
        const NEAR_TYPICAL: f64 = 1e4;
        const MANY: usize = 50;
        for (i, j, value) in self.rows.triplets() {
            let matching = self.weights[i] / (value * value);
            let known = &mut self.variances[j];
            if self.unmeasured[j] && matching.is_normal() && (*known == 0.0 || matching < *known) {
                *known = matching;
            }
        }
        let found = (0..self.ncols()).filter(|&j| self.unmeasured[j]).map(|j| self.variances[j]);
        let mut found: Vec<f64> = found.filter(|&variance| variance > 0.0).collect();
        found.sort_unstable_by(f64::total_cmp);
        let typical = found.get(found.len() / 2).map_or(1.0, |&variance| variance.max(1.0));
        // Among many, a few odd coefficients must not set their neighbourhoods' scales.
        let slack = if found.len() < MANY { f64::INFINITY } else { NEAR_TYPICAL };
        for (variance, &unmeasured) in self.variances.iter_mut().zip(&self.unmeasured) {
            if unmeasured {
                *variance = if *variance == 0.0 {
                    typical
                } else {
                    variance.clamp(typical / slack, typical * slack)
                };
            }
        }
    }

    /// The same with looser unmeasured values, and how far x may still have to move, where the rows'
    /// multipliers `y` do not cancel in such a value's column. Its variance suits the row in which it
    /// counts most, which hides the pull of a far less precise one.
    pub(crate) fn loosened(&self, y: &[f64], is_free: impl Fn(usize) -> bool) -> (Self, f64) {
        /// A pull below this share of its terms has cancelled.
        const CANCELLED_MULTIPLIERS: f64 = 1e-6;
        let ((pulls, magnitudes), mut loose, mut way) =
            (self.transpose_accurately(y, &[]), self.clone(), 0.0_f64);
        for i in (0..y.len()).filter(|&i| y[i] != 0.0) {
            let weight = self.rows.weighted_square(i, &self.variances);
            for (j, value) in self.rows.row(i).filter(|&(j, _)| self.unmeasured[j] && is_free(j)) {
                if pulls[j].abs() > CANCELLED_MULTIPLIERS * magnitudes[j]
                    && (value * y[i]).abs() >= 0.1 * magnitudes[j]
                {
                    loose.variances[j] =
                        loose.variances[j].max(weight / (value * value) - self.variances[j]);
                    way = way.max(pulls[j].abs() * loose.variances[j]);
                }
            }
        }
        loose.weigh_rows(&|_| false);
        (loose, way)
    }

    pub(crate) fn nrows(&self) -> usize {
        self.rows.nrows()
    }

    pub(crate) fn ncols(&self) -> usize {
        self.rows.ncols
    }

    /// Cᵀ (y + `low`) summed in twice the precision, and |C|ᵀ |y|. `low` may be empty.
    ///
    /// Multipliers can be 1e10 times as large as their sum.
    pub(crate) fn transpose_accurately(&self, y: &[f64], low: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut sums = vec![[0.0; 3]; self.ncols()];
        vectorized(
            #[inline(always)]
            || {
                for (i, &factor) in y.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                    let low = low.get(i).copied().unwrap_or(0.0);
                    for (j, value) in self.rows.row(i) {
                        let [sum, error, magnitude] = &mut sums[j];
                        let product = value * factor;
                        let (total, lost) = two_sum(*sum, product);
                        *error += lost + value.mul_add(factor, -product) + value * low;
                        *sum = total;
                        *magnitude += product.abs();
                    }
                }
            },
        );
        sums.into_iter().map(|[sum, error, magnitude]| (sum + error, magnitude)).unzip()
    }
}
