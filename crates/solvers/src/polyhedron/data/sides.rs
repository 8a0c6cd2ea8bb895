//! The two sides of bounds and of inequalities.

/// Lower and upper sides, which may be infinite.
#[derive(Clone, Debug)]
pub(crate) struct Sides {
    pub(crate) lower: Vec<f64>,
    pub(crate) upper: Vec<f64>,
}

impl Sides {
    #[inline]
    pub(crate) fn clip(&self, k: usize, value: f64) -> f64 {
        clip(value, self.lower[k], self.upper[k])
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }

    pub(super) fn select(&self, places: &[usize]) -> Self {
        let (lower, upper) = places.iter().map(|&k| (self.lower[k], self.upper[k])).unzip();
        Self { lower, upper }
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

    pub(super) fn divide(&mut self, divisor: impl Fn(usize) -> f64) {
        for sides in [&mut self.lower, &mut self.upper] {
            sides.iter_mut().enumerate().for_each(|(k, side)| *side /= divisor(k));
        }
    }

    /// The magnitudes of the values nearest to zero that lie between the sides.
    pub(super) fn nearest_zero(&self) -> impl Iterator<Item = f64> + '_ {
        self.pairs().map(|(lower, upper)| clip(0.0, lower, upper).abs())
    }
}

/// A value that reaches a side takes that side's bits, so −0 becomes a bound of 0.
#[inline(always)]
pub(crate) fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    let raised = if value <= lower { lower } else { value };
    if raised >= upper { upper } else { raised }
}
