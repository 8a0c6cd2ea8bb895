//! Unmeasured values in Newton's method. Each is tied to where it last was by a large variance, and
//! moving those centers again and again takes the ties' effect away.

use crate::polyhedron::data::Polyhedron;
use pcrm_geom::linalg::{dot, norm};

/// A tie's variance, as a multiple of the value's natural one: at first, and at the extremes.
const FIRST_LOOSENESS: f64 = 1e6;
const LOOSENESS: std::ops::RangeInclusive<f64> = 1e2..=1e16;
/// The factor by which that changes at a time.
const CHANGE: f64 = 100.0;
/// A drift that is more than this share of the last shows that the ties are wrong.
const SLOW: f64 = 0.1;
/// Two drifts with a larger cosine go the same way. Otherwise they are rounding errors.
const ALIGNED: f64 = 0.9;

/// The centers and variances of all values: x0 and Σ, or a tie.
pub(super) struct Ties {
    pub(super) centers: Vec<f64>,
    pub(super) variances: Vec<f64>,
    pub(super) unmeasured: Vec<usize>,
    looseness: f64,
    /// How far the centers last moved.
    drift: Vec<f64>,
}

impl Ties {
    /// The unmeasured values are tied to `near`.
    pub(super) fn new(polyhedron: &Polyhedron<'_>, near: &[f64]) -> Self {
        let constraints = polyhedron.constraints;
        let (mut centers, mut variances) =
            (polyhedron.start.clone(), constraints.variances.clone());
        let unmeasured: Vec<usize> =
            (0..centers.len()).filter(|&j| constraints.unmeasured[j]).collect();
        for &j in &unmeasured {
            centers[j] = polyhedron.bounds.clip(j, near[j]);
            variances[j] *= FIRST_LOOSENESS;
        }
        Self { centers, variances, unmeasured, looseness: FIRST_LOOSENESS, drift: Vec::new() }
    }

    /// Whether there are ties that no weak direction has had to loosen.
    pub(super) fn magnify_noise(&self) -> bool {
        !self.unmeasured.is_empty() && self.looseness <= FIRST_LOOSENESS
    }

    /// Moves the centers to `x`. Tight ties make them creep, and loose ones magnify rounding errors.
    /// Returns whether they crept.
    pub(super) fn recenter(&mut self, x: &[f64]) -> bool {
        let drift: Vec<f64> = self.unmeasured.iter().map(|&j| x[j] - self.centers[j]).collect();
        let last = std::mem::replace(&mut self.drift, drift);
        let (length, last_length) = (norm(&self.drift), norm(&last));
        let is_slow = !last.is_empty() && length > SLOW * last_length;
        let is_creeping = is_slow && dot(&self.drift, &last) > ALIGNED * length * last_length;
        let wanted = if is_creeping {
            CHANGE
        } else if is_slow {
            CHANGE.recip()
        } else {
            1.0
        };
        let factor = if LOOSENESS.contains(&(wanted * self.looseness)) { wanted } else { 1.0 };
        self.looseness *= factor;
        for &j in &self.unmeasured {
            self.centers[j] = x[j];
            self.variances[j] *= factor;
        }
        is_creeping
    }
}
