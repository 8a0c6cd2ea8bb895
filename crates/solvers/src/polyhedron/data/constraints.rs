//! The part of a polyhedron that every point shares: its rows, and the metric.

use super::duals::two_sum;
use pcrm_geom::linalg::{add_lines, add_scaled, dot, dots, norm, vectorized};
use pcrm_kernels::internal::Csr;

/// Dense rows are multiplied this many at a time, which share their loads of the vector.
const BLOCK: usize = 4;

/// How much of C the caller knows. Further rows and columns are a reduction's own.
#[derive(Clone, Copy)]
pub(crate) struct Parts {
    pub(crate) equations: usize,
    pub(crate) inequalities: usize,
    pub(crate) unknowns: usize,
}

/// The equations above the inequalities, as one matrix C.
///
/// Everything is scaled by powers of two, so these are the user's data to the last bit.
pub(crate) struct Constraints {
    pub(crate) rows: Csr,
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
    pub(crate) parts: Parts,
}

/// The largest power of two that is not above `value`, or 1 if that is 0 or infinite.
pub(crate) fn power_of_two(value: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if value > 0.0 && value.is_finite() {
        f64::from_bits(value.max(f64::MIN_POSITIVE).to_bits() & EXPONENT)
    } else {
        1.0
    }
}

impl Constraints {
    /// `is_pinned` tells the values whose two bounds are equal.
    pub(crate) fn new(
        mut rows: Csr,
        parts: Parts,
        sigma: &[f64],
        is_pinned: impl Fn(usize) -> bool,
    ) -> Self {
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
        let measured = sigma.iter().copied().filter(|&sigma| sigma > 0.0 && sigma.is_finite());
        let (least, most) = measured
            .fold((f64::MAX, 0.0), |(least, most), sigma| (sigma.min(least), sigma.max(most)));
        let sigma_unit = power_of_two(least.sqrt() * most.sqrt());
        let unmeasured: Vec<bool> = sigma.iter().map(|sigma| sigma.is_infinite()).collect();
        let variance =
            |sigma: &f64| if sigma.is_finite() { (sigma / sigma_unit).powi(2) } else { 0.0 };
        let mut constraints = Self {
            rows,
            divisors,
            lengths,
            variances: sigma.iter().map(variance).collect(),
            sigma_unit,
            unmeasured,
            weights: Vec::new(),
            parts,
        };
        constraints.weigh_rows(&is_pinned);
        if constraints.unmeasured.contains(&true) {
            constraints.scale_unmeasured();
            constraints.weigh_rows(&is_pinned);
        }
        constraints
    }

    /// Some of the rows, in the same metric.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let chosen = |values: &[f64]| rows.iter().map(|&i| values[i]).collect();
        Self {
            rows: self.rows.select(rows.iter().copied()),
            divisors: chosen(&self.divisors),
            lengths: chosen(&self.lengths),
            variances: self.variances.clone(),
            unmeasured: self.unmeasured.clone(),
            weights: chosen(&self.weights),
            ..*self
        }
    }

    fn weigh_rows(&mut self, is_pinned: &impl Fn(usize) -> bool) {
        let mobility: Vec<f64> =
            (0..self.ncols()).map(|j| if is_pinned(j) { 0.0 } else { self.variances[j] }).collect();
        self.weights = (0..self.nrows()).map(|i| self.weighted_square(i, &mobility)).collect();
    }

    /// Gives each unmeasured value the variance at which it counts as much as the measured ones in
    /// the row where it counts most. Values that meet no measured one get the largest so found.
    fn scale_unmeasured(&mut self) {
        for (i, j, value) in self.rows.triplets() {
            let matching = self.weights[i] / (value * value);
            let known = &mut self.variances[j];
            if self.unmeasured[j] && matching.is_normal() && (*known == 0.0 || matching < *known) {
                *known = matching;
            }
        }
        let found = (0..self.ncols()).filter(|&j| self.unmeasured[j]).map(|j| self.variances[j]);
        let largest = found.fold(1.0, f64::max);
        for (variance, &unmeasured) in self.variances.iter_mut().zip(&self.unmeasured) {
            if unmeasured && *variance == 0.0 {
                *variance = largest;
            }
        }
    }

    pub(crate) fn nrows(&self) -> usize {
        self.rows.nrows()
    }

    pub(crate) fn ncols(&self) -> usize {
        self.rows.ncols
    }

    /// Row `i`, if it stores every column.
    #[inline]
    pub(crate) fn full_row(&self, i: usize) -> Option<&[f64]> {
        /// Shorter rows gain nothing from vector instructions.
        const SHORTEST: usize = 8;
        let values = &self.rows.values[self.rows.span(i)];
        (values.len() == self.ncols() && values.len() >= SHORTEST).then_some(values)
    }

    /// Σ `term`(c_ij, `vector[j]`). A long row has separate sums, which the processor takes at once.
    #[inline(always)]
    fn sum_over_row(&self, i: usize, vector: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
        const LANES: usize = 4;
        let span = self.rows.span(i);
        let (columns, last_columns) = self.rows.columns[span.clone()].as_chunks::<LANES>();
        let (values, last_values) = self.rows.values[span].as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        if self.full_row(i).is_some() {
            for (values, others) in values.iter().zip(vector.as_chunks::<LANES>().0) {
                sums = std::array::from_fn(|k| sums[k] + term(values[k], others[k]));
            }
        } else {
            for (values, columns) in values.iter().zip(columns) {
                sums =
                    std::array::from_fn(|k| sums[k] + term(values[k], vector[columns[k] as usize]));
            }
        }
        let last = last_values
            .iter()
            .zip(last_columns)
            .map(|(&value, &j)| term(value, vector[j as usize]));
        last.fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, term| sum + term)
    }

    #[inline]
    pub(crate) fn row_times(&self, i: usize, x: &[f64]) -> f64 {
        match self.full_row(i) {
            Some(row) => dot(row, x),
            None => self.sum_over_row(i, x, |value, x| value * x),
        }
    }

    /// Σ c_ij² `weights[j]`.
    pub(crate) fn weighted_square(&self, i: usize, weights: &[f64]) -> f64 {
        self.sum_over_row(i, weights, |value, weight| value * value * weight)
    }

    /// Σ |c_ij| `magnitudes[j]`.
    pub(crate) fn magnitude(&self, i: usize, magnitudes: &[f64]) -> f64 {
        self.sum_over_row(i, magnitudes, |value, magnitude| value.abs() * magnitude)
    }

    /// The rows from `first` on, if they all store every column.
    #[inline]
    fn full_rows(&self, first: usize) -> Option<[&[f64]; BLOCK]> {
        let span = self.rows.starts[first]..*self.rows.starts.get(first + BLOCK)?;
        self.full_row(first).filter(|_| span.len() == BLOCK * self.ncols())?;
        Some(std::array::from_fn(|k| &self.rows.values[self.rows.span(first + k)]))
    }

    /// Writes C x.
    pub(crate) fn apply(&self, x: &[f64], out: &mut [f64]) {
        for (first, out) in (0..).step_by(BLOCK).zip(out.chunks_mut(BLOCK)) {
            match self.full_rows(first) {
                Some(rows) => out.copy_from_slice(&dots(rows, x)),
                None => (first..).zip(out).for_each(|(i, out)| *out = self.row_times(i, x)),
            }
        }
    }

    /// Writes Cᵀ y.
    pub(crate) fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (first, factors) in (0..).step_by(BLOCK).zip(y.chunks(BLOCK)) {
            if let Some(rows) = self.full_rows(first).filter(|_| !factors.contains(&0.0)) {
                add_lines(out, std::array::from_fn(|k| factors[k]), rows);
                continue;
            }
            for (i, &factor) in (first..).zip(factors).filter(|entry| *entry.1 != 0.0) {
                match self.full_row(i) {
                    Some(row) => add_scaled(out, factor, row),
                    None => self.rows.row(i).for_each(|(j, value)| out[j] += factor * value),
                }
            }
        }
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
