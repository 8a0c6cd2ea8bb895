//! The two sides of bounds and of inequalities.

use pcrm_geom::linalg::vectorized;
use std::ops::Deref;

/// Lower and upper sides, which may be infinite.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sides<V = Vec<f64>> {
    pub(crate) lower: V,
    pub(crate) upper: V,
}

impl Sides {
    /// Adds pairs with no limit, until there are `count`.
    pub(crate) fn widened(mut self, count: usize) -> Self {
        self.lower.resize(count, f64::NEG_INFINITY);
        self.upper.resize(count, f64::INFINITY);
        self
    }

    pub(crate) fn divide(&mut self, divisor: impl Fn(usize) -> f64) {
        for sides in [&mut self.lower, &mut self.upper] {
            sides.iter_mut().enumerate().for_each(|(k, side)| *side /= divisor(k));
        }
    }
}

impl FromIterator<(f64, f64)> for Sides {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(pairs: I) -> Self {
        let (lower, upper) = pairs.into_iter().unzip();
        Self { lower, upper }
    }
}

impl<V: Deref<Target = [f64]>> Sides<V> {
    pub(crate) fn view(&self) -> Sides<&[f64]> {
        Sides { lower: &self.lower, upper: &self.upper }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lower.is_empty()
    }

    pub(crate) fn owned(&self) -> Sides {
        Sides { lower: self.lower.to_vec(), upper: self.upper.to_vec() }
    }

    /// The sides of a step from a point at which the lines have these `values`.
    pub(crate) fn less(&self, values: &[f64]) -> Sides {
        self.pairs()
            .zip(values)
            .map(|((lower, upper), value)| (lower - value, upper - value))
            .collect()
    }

    /// Puts each value within its sides, and one that has a multiplier on that multiplier's side.
    pub(crate) fn snap(&self, values: &mut [f64], multipliers: &[f64]) {
        for (value, (lower, upper)) in values.iter_mut().zip(self.pairs()) {
            *value = clip(*value, lower, upper);
        }
        for (k, &multiplier) in multipliers
            .iter()
            .enumerate()
            .take(self.lower.len().min(values.len()))
            .filter(|each| *each.1 != 0.0)
        {
            values[k] = self.of(k, multiplier);
        }
    }

    #[inline]
    pub(crate) fn clip(&self, k: usize, value: f64) -> f64 {
        clip(value, self.lower[k], self.upper[k])
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }

    pub(crate) fn contain(&self, values: &[f64]) -> bool {
        // A loop without branches is the quicker, since nearly all answers are inside.
        vectorized(
            #[inline(always)]
            || {
                values.iter().zip(self.pairs()).fold(true, |all, (&value, (lower, upper))| {
                    all & (lower <= value) & (value <= upper)
                })
            },
        )
    }

    pub(crate) fn select(&self, places: &[usize]) -> Sides {
        places.iter().map(|&k| (self.lower[k], self.upper[k])).collect()
    }

    #[inline]
    pub(crate) fn are_equal(&self, k: usize) -> bool {
        self.lower[k] == self.upper[k]
    }

    /// The side that a nonzero multiplier belongs to.
    #[inline]
    pub(crate) fn of(&self, k: usize, multiplier: f64) -> f64 {
        if multiplier > 0.0 { self.lower[k] } else { self.upper[k] }
    }

    /// The side that `value` must be moved to: the multiplier's, or else one that it lies beyond.
    #[inline]
    pub(crate) fn target(&self, k: usize, multiplier: f64, value: f64) -> f64 {
        if multiplier == 0.0 { self.clip(k, value) } else { self.of(k, multiplier) }
    }

    /// The magnitudes of the values nearest to zero that lie between the sides.
    pub(crate) fn nearest_zero(&self) -> impl Iterator<Item = f64> + '_ {
        self.pairs().map(|(lower, upper)| clip(0.0, lower, upper).abs())
    }
}

/// A value that reaches a side takes that side's bits, so −0 becomes a bound of 0.
#[inline(always)]
pub(crate) fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    let raised = if value <= lower { lower } else { value };
    if raised >= upper { upper } else { raised }
}

impl<V: Deref<Target = [f64]>> Sides<V> {
    /// The side that `value` lies beyond or within `margin` of, unless the two sides are equal.
    #[inline]
    pub(crate) fn touched(&self, k: usize, value: f64, margin: f64) -> Option<f64> {
        let (lower, upper) = (self.lower[k], self.upper[k]);
        if lower == upper || (value - lower > margin && upper - value > margin) {
            return None;
        }
        Some(if value - lower < upper - value { lower } else { upper })
    }
}
