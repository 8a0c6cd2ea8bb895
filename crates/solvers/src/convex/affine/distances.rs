//! The residual of a list of affine sets.

use crate::methods::ResidualNorm;
use pcrm_geom::linalg::norm;
use pcrm_kernels::Team;
use std::cell::Cell;

/// The root of the summed squares of the distances to the sets.
pub(crate) struct Distances<'a> {
    pub(crate) values: Vec<f64>,
    offset: Vec<f64>,
    /// Receives the first set that turned an ordinary point into NaN.
    broken: &'a Cell<Option<usize>>,
    /// Not with memory, whose divergence must be seen at once.
    may_glance: bool,
}

impl<'a> Distances<'a> {
    pub(crate) fn new(
        sets: usize,
        dimension: usize,
        may_glance: bool,
        broken: &'a Cell<Option<usize>>,
    ) -> Self {
        Self { values: vec![0.0; sets], offset: vec![0.0; dimension], broken, may_glance }
    }
}

impl ResidualNorm for Distances<'_> {
    fn residual(&mut self, sets: &Team<'_>, point: &[f64]) -> f64 {
        sets.distances(point, &mut self.values);
        if self.broken.get().is_none() && norm(point) < 1e300 {
            self.broken.set(self.values.iter().position(|distance| !distance.is_finite()));
        }
        norm(&self.values)
    }

    fn residual_at_least(&mut self, sets: &Team<'_>, point: &[f64]) -> Option<f64> {
        (self.may_glance && sets.count() > 4).then(|| {
            sets.offset_of(0, point, &mut self.offset);
            norm(&self.offset)
        })
    }
}
