//! A list of affine sets, as the stages see it.

use crate::AffineSet;
use crate::convex::affine::distances::Distances;
use crate::driver::Context;
use pcrm_kernels::Team;
use std::cell::Cell;

pub(crate) struct Task<'a> {
    pub(crate) sets: &'a [&'a dyn AffineSet],
    pub(crate) dimension: usize,
    pub(crate) context: Context<'a>,
    /// The first set that turned an ordinary point into NaN.
    pub(crate) broken: Cell<Option<usize>>,
}

impl Task<'_> {
    pub(crate) fn team(&self) -> Team<'_> {
        Team::new(self.sets, self.dimension, self.context.pool)
    }

    pub(crate) fn distances(&self, may_glance: bool) -> Distances<'_> {
        Distances::new(self.sets.len(), self.dimension, may_glance, &self.broken)
    }
}
