//! Multipliers in twice the precision, because x can depend on their twentieth digit.

use crate::system::sparse::two_sum;

#[derive(Clone)]
pub(crate) struct Duals {
    pub(crate) values: Vec<f64>,
    /// What the values lost to rounding.
    pub(crate) low: Vec<f64>,
}

impl Duals {
    pub(crate) fn zeros(count: usize) -> Self {
        Self { values: vec![0.0; count], low: vec![0.0; count] }
    }

    #[inline]
    pub(crate) fn add(&mut self, i: usize, change: f64) {
        let (sum, lost) = two_sum(self.values[i], change);
        (self.values[i], self.low[i]) = two_sum(sum, lost + self.low[i]);
    }

    #[inline]
    pub(crate) fn release(&mut self, i: usize) {
        (self.values[i], self.low[i]) = (0.0, 0.0);
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.values.iter_mut().chain(&mut self.low).for_each(|value| *value *= factor);
    }
}

/// `count` values, which are zero but for `part` at `places`.
pub(crate) fn spread(part: &[f64], places: &[usize], count: usize) -> Vec<f64> {
    let mut whole = vec![0.0; count];
    places.iter().zip(part).for_each(|(&i, &value)| whole[i] = value);
    whole
}
