//! What the readings and their errors say about a solution.

/// Scores that agree to this share are the same test.
pub(crate) const TIED: f64 = 1e-6;

/// How sure a solution is, and whether the readings agree with their standard deviations.
///
/// With least squares and `b_sigma` the figures are those of the fit, in which x0 has no say.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// The standard deviation of each value of x. It is infinite where that is `undetermined`.
    pub sigma: Vec<f64>,
    /// Each correction x − x0 over its own standard deviation. It is NaN for a value that the
    /// equations cannot check: one that is fixed, unmeasured, or backed by no other reading.
    pub z: Vec<f64>,
    /// The evidence that each reading alone is at fault, as a standard normal value with the sign of
    /// the correction that it needs. It differs from `z` only under a covariance.
    pub scores: Vec<f64>,
    /// The same for each equation, if there is a `b_sigma`. It is NaN for an exact one.
    pub equation_scores: Vec<f64>,
    /// The minimized sum: the squared weighted distance, and the squared weighted misses of
    /// uncertain equations.
    pub chi_square: f64,
    /// The independent equations that remain once the unmeasured values are found.
    pub degrees_of_freedom: usize,
    /// The chance of a `chi_square` at least this large, if all errors are normal and as stated.
    pub p_value: f64,
    /// The unmeasured values that the equations leave open, counting from 0.
    pub undetermined: Vec<usize>,
    /// Whether the test is of b alone.
    pub(crate) is_of_fit: bool,
}

impl Statistics {
    /// The p-value below which the readings fail the test.
    pub const SIGNIFICANCE: f64 = 0.05;

    /// If the test fails, the reading with the largest score, counting from 0. Several readings mean
    /// that the equations cannot tell them apart, and none that an uncertain equation is likelier at
    /// fault. A least-squares fit tests b, and so names no reading.
    pub fn suspects(&self) -> Vec<usize> {
        self.worst_of(self.tested_readings())
    }

    /// Likewise the uncertain equations.
    pub fn suspect_equations(&self) -> Vec<usize> {
        self.worst_of(&self.equation_scores)
    }

    fn tested_readings(&self) -> &[f64] {
        if self.is_of_fit { &[] } else { &self.scores }
    }

    fn worst_of(&self, scores: &[f64]) -> Vec<usize> {
        if self.p_value >= Self::SIGNIFICANCE {
            return Vec::new();
        }
        let all = self.tested_readings().iter().chain(&self.equation_scores);
        let largest = all.map(|score| score.abs()).fold(f64::MIN_POSITIVE, f64::max);
        (0..scores.len()).filter(|&j| scores[j].abs() >= (1.0 - TIED) * largest).collect()
    }
}
