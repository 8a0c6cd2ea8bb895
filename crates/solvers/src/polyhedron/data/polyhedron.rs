//! One projection onto a polyhedron, and how far a point is from solving it.

use super::{Constraints, Sides};
use crate::problem::Case;
use crate::system::sparse::power_of_two;
use pcrm_geom::linalg::norm;

/// A row's violation is judged against at most this many times the size of its own terms, so that
/// large values elsewhere cannot hide it.
const ROW_SLACK: f64 = 1e3;
/// The share of the whole problem's size that counts for a row whose terms all vanish.
const ROW_FLOOR: f64 = 1e-2;
/// A column's sum counts as zero below this share of its terms. A proof of emptiness is then exact
/// for a matrix whose entries differ from the caller's by no more.
const CERTIFICATE_ROUNDING: f64 = 32.0 * f64::EPSILON;

/// Whether `sum` is zero to rounding, given the sum of its terms' magnitudes.
pub(crate) fn cancels(sum: f64, magnitude: f64) -> bool {
    sum.abs() <= CERTIFICATE_ROUNDING * magnitude
}

/// Whether `sum` is zero to the rounding of whole rows, whose multipliers have length `weight`. A
/// computed row's small entries have errors of that size. A lone small entry never cancels.
pub(crate) fn nearly_cancels(sum: f64, magnitude: f64, weight: f64) -> bool {
    const SIX_DIGITS: f64 = 1e-6;
    cancels(sum, magnitude.max(weight)) && sum.abs() <= SIX_DIGITS * magnitude
}

/// The point nearest to `start` with `bounds` on x and `sides` on C x, in multiples of `unit`.
pub(crate) struct Polyhedron<'a> {
    pub(crate) constraints: &'a Constraints,
    pub(crate) start: Vec<f64>,
    /// A value with σ = 0 has both bounds at its start.
    pub(crate) bounds: Sides,
    pub(crate) sides: Sides,
    pub(crate) unit: f64,
    /// max(‖x0‖, ‖Db‖), where a side or bound counts only if it excludes zero.
    pub(crate) data_size: f64,
    /// Whether the distance is the entropy, for which the variances are |x0|.
    pub(crate) is_entropy: bool,
    /// The nearest of the sides that were too far out to keep.
    pub(crate) horizon: f64,
}

impl<'a> Polyhedron<'a> {
    pub(crate) fn new(constraints: &'a Constraints, case: &Case<'_>, is_entropy: bool) -> Self {
        /// A side this many times beyond all the data stands for none, as 1e20 often does. Its
        /// rounding would drown the rest.
        const OUT_OF_REACH: f64 = 1e13;
        /// Squares of values within this factor of 1, times any variance, stay in range.
        const ORDINARY: f64 = 1e20;
        let (mut start, mut bounds) = (case.x0.to_vec(), case.bounds.owned());
        let side = |of_inequalities| [case.b, of_inequalities].concat();
        let mut sides = Sides { lower: side(case.sides.lower), upper: side(case.sides.upper) };
        for j in (0..start.len()).filter(|&j| is_entropy && constraints.variances[j] > 0.0) {
            match start[j] > 0.0 {
                true => bounds.lower[j] = bounds.lower[j].max(0.0),
                false => bounds.upper[j] = bounds.upper[j].min(0.0),
            }
        }
        for j in (0..start.len()).filter(|&j| constraints.variances[j] == 0.0) {
            let fixed = bounds.clip(j, start[j]);
            (bounds.lower[j], bounds.upper[j]) = (fixed, fixed);
        }
        sides.divide(|i| constraints.divisors[i]);
        let magnitudes = start.iter().map(|value| value.abs());
        let largest =
            magnitudes.chain(sides.nearest_zero()).chain(bounds.nearest_zero()).fold(0.0, f64::max);
        let mut horizon = f64::INFINITY;
        for sides in [&mut bounds, &mut sides] {
            let reach = OUT_OF_REACH * largest.max(case.shift);
            for side in sides
                .lower
                .iter_mut()
                .chain(&mut sides.upper)
                .filter(|side| side.abs() > reach && reach > 0.0)
            {
                (horizon, *side) = (horizon.min(side.abs()), *side * f64::INFINITY);
            }
        }
        let largest = largest.max(case.shift);
        let is_ordinary = (ORDINARY.recip()..ORDINARY).contains(&largest);
        let unit = if is_ordinary { 1.0 } else { power_of_two(largest) };
        if unit != 1.0 {
            sides.divide(|_| unit);
            bounds.divide(|_| unit);
            start.iter_mut().for_each(|value| *value /= unit);
        }
        let scaled: Vec<f64> = sides
            .nearest_zero()
            .zip(&constraints.lengths)
            .map(|(side, length)| side / length)
            .collect();
        let data_size =
            norm(&start).max(norm(&scaled)).max(norm(&bounds.nearest_zero().collect::<Vec<_>>()));
        Self {
            constraints,
            start,
            bounds,
            sides,
            unit,
            data_size: data_size.max(case.shift / unit),
            is_entropy,
            horizon,
        }
    }

    /// The same projection with only `rows`, whose matrix is `selected`.
    pub(crate) fn relaxed<'b>(&self, rows: &[usize], selected: &'b Constraints) -> Polyhedron<'b> {
        let (start, bounds, sides) =
            (self.start.clone(), self.bounds.clone(), self.sides.select(rows));
        Polyhedron { constraints: selected, start, bounds, sides, ..*self }
    }

    /// The start, moved inside its bounds.
    pub(crate) fn clipped_start(&self) -> Vec<f64> {
        self.start.iter().enumerate().map(|(j, &value)| self.bounds.clip(j, value)).collect()
    }

    /// What residuals at `x` are relative to.
    pub(crate) fn size(&self, x: &[f64]) -> f64 {
        norm(x).max(self.data_size).max(f64::MIN_POSITIVE / f64::EPSILON)
    }

    /// Whether row `i` can ever move the point.
    pub(crate) fn is_effective(&self, i: usize) -> bool {
        self.constraints.weights[i] > 0.0
            && (self.sides.lower[i].is_finite() || self.sides.upper[i].is_finite())
    }

    /// The sizes to which the rounding errors of the values are proportional.
    pub(crate) fn magnitudes(&self, x: &[f64]) -> Vec<f64> {
        x.iter()
            .zip(&self.start)
            .map(|(value, start)| value.abs().max(self.start_share() * start.abs()))
            .collect()
    }

    /// How much x0 counts in those sizes. The entropy only multiplies it, which cancels nothing.
    pub(crate) fn start_share(&self) -> f64 {
        if self.is_entropy { 1e-6 } else { 1.0 }
    }

    /// Value `j` for the entropy, before it is clipped to its bounds.
    #[inline]
    pub(crate) fn scaled_start(&self, j: usize, pull: f64) -> f64 {
        /// Short of overflow, also in sums.
        const LARGEST: f64 = 1e200;
        let (start, variance) = (self.start[j], self.constraints.variances[j]);
        if variance == 0.0 || start == 0.0 {
            start
        } else {
            (start * (variance / start * pull).exp()).clamp(-LARGEST, LARGEST)
        }
    }

    /// What the violation of row `i` is relative to.
    pub(crate) fn row_scale(&self, i: usize, terms: f64, size: f64) -> f64 {
        let whole = size * self.constraints.lengths[i];
        whole.min(ROW_SLACK * terms + if self.is_entropy { 0.0 } else { ROW_FLOOR * whole })
    }

    /// The rows' relative distances from their sides, as one length. A row with a multiplier must
    /// lie on that multiplier's side, so this measures signs and complementarity too.
    pub(crate) fn row_residual(
        &self,
        values: &[f64],
        multipliers: &[f64],
        magnitudes: &[f64],
        size: f64,
    ) -> f64 {
        let squares =
            values.iter().zip(multipliers).enumerate().map(|(i, (&value, &multiplier))| {
                let gap = self.sides.target(i, multiplier, value) - value;
                if gap == 0.0 {
                    0.0
                } else {
                    (gap / self.row_scale(
                        i,
                        self.constraints.rows.magnitude(i, magnitudes).max(gap.abs()),
                        size,
                    ))
                    .powi(2)
                }
            });
        squares.sum::<f64>().sqrt()
    }

    /// The multiplier w of the bounds of value `j`, and what is left of x − x0 − Σ (`pull` + w).
    #[inline]
    pub(crate) fn balance(&self, j: usize, value: f64, pull: f64) -> (f64, f64) {
        let variance = self.constraints.variances[j];
        if self.is_entropy && variance > 0.0 {
            let (excess, start) = (value - self.scaled_start(j, pull), self.start[j]);
            let is_held = excess != 0.0 && value == self.bounds.of(j, excess);
            let exponent = || (value / start).max(f64::MIN_POSITIVE).ln();
            // Rounding may give a tiny multiplier the sign of the other side.
            let multiplier = || {
                Some(exponent() * start / variance - pull)
                    .filter(|multiplier| multiplier * excess > 0.0)
                    .unwrap_or(0.0)
            };
            return if is_held { (multiplier(), 0.0) } else { (0.0, excess) };
        }
        let moved = if self.constraints.unmeasured[j] { 0.0 } else { value - self.start[j] };
        let excess = moved - variance * pull;
        let is_held = variance > 0.0 && value == self.bounds.of(j, excess);
        if is_held { (excess / variance, 0.0) } else { (0.0, excess) }
    }

    /// Σ multiplier × side over the rows, term by term.
    pub(crate) fn side_products<'b>(
        &'b self,
        multipliers: &'b [f64],
    ) -> impl Iterator<Item = f64> + 'b {
        let nonzero = multipliers.iter().enumerate().filter(|entry| *entry.1 != 0.0);
        nonzero.map(|(i, &multiplier)| multiplier * self.sides.of(i, multiplier))
    }

    /// `x` with each value that has come within rounding of a bound put on it. `None` if none has.
    ///
    /// Such a value's multiplier is zero, so clipping does not hold it there.
    pub(crate) fn snapped(&self, x: &[f64]) -> Option<Vec<f64>> {
        /// Near is this share of the whole point, and this share of the value's own rows.
        const OF_POINT: f64 = 64.0 * f64::EPSILON;
        const OF_ROWS: f64 = 1e-10;
        let near_bound = |j: usize, near: f64| {
            let is_near = |bound: &f64| x[j] != *bound && (x[j] - bound).abs() <= near;
            [self.bounds.lower[j], self.bounds.upper[j]].into_iter().find(is_near)
        };
        let size = self.size(x);
        let close: Vec<usize> = (0..x.len())
            .filter(|&j| near_bound(j, OF_POINT * size).is_some() && x[j] != self.start[j])
            .collect();
        close.first()?;
        // A small value may be in other units, so its own rows must find the gap small too.
        let magnitudes = self.magnitudes(x);
        let mut scales = magnitudes.clone();
        for i in 0..self.constraints.nrows() {
            let terms = self.constraints.rows.magnitude(i, &magnitudes);
            self.constraints
                .rows
                .row(i)
                .for_each(|(j, value)| scales[j] = scales[j].max(value.abs() * terms));
        }
        let mut snapped = x.to_vec();
        close.into_iter().for_each(|j| {
            snapped[j] = near_bound(j, (OF_ROWS * scales[j]).min(OF_POINT * size)).unwrap_or(x[j])
        });
        Some(snapped)
    }
}
