//! The sets of one solve. Every projection that a method asks for goes through here.

use crate::Error;
use crate::driver::ROUNDING;
use pcrm_geom::ConvexSet;
use pcrm_geom::linalg::{divide, norm};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::project_each;
use std::cell::Cell;

/// Beyond this multiple of the data's size, a point's length no longer excuses its residual.
/// Otherwise sets that run side by side would seem to meet wherever the point is long enough.
const FARTHEST_EXCUSED: f64 = 1e3;
/// A point that is longer than this was a method's mistake, and NaN is not the set's fault.
const LONGEST_ORDINARY: f64 = 1e150;

/// Convex sets and x0, in a unit in which inner products cannot overflow.
pub(crate) struct Family<'a> {
    pub(crate) sets: &'a [&'a dyn ConvexSet],
    pub(crate) pool: &'a ThreadPool<'a>,
    pub(crate) start: &'a [f64],
    /// The length of the longest projection of x0.
    pub(crate) set_size: f64,
    /// The same, or the length of x0 if that is larger.
    pub(crate) data_size: f64,
    /// The first set that turned an ordinary point into NaN.
    broken: Cell<Option<usize>>,
}

impl<'a> Family<'a> {
    pub(crate) fn new(
        sets: &'a [&'a dyn ConvexSet],
        pool: &'a ThreadPool<'a>,
        start: &'a [f64],
        set_size: f64,
    ) -> Self {
        let data_size = set_size.max(norm(start));
        Self { sets, pool, start, set_size, data_size, broken: Cell::new(None) }
    }

    pub(crate) fn dimension(&self) -> usize {
        self.start.len()
    }

    /// Room for one vector for each set.
    pub(crate) fn vectors(&self) -> Vec<f64> {
        vec![0.0; self.sets.len() * self.dimension()]
    }

    /// The length against which a residual at `point` is measured.
    pub(crate) fn scale(&self, point: &[f64]) -> f64 {
        norm(point).max(self.data_size)
    }

    /// The rounding error at a point of this length, if it is so far out that this could hide a gap.
    pub(crate) fn rounding_of_distant(&self, length: f64) -> f64 {
        ROUNDING * (length - FARTHEST_EXCUSED * self.data_size).max(0.0)
    }

    /// `residual` as it is, unless `point` is far out.
    pub(crate) fn discounting_growth(&self, residual: f64, point: &[f64]) -> f64 {
        let length = norm(point);
        let growth = (length / (FARTHEST_EXCUSED * self.data_size)).max(1.0);
        (residual + self.rounding_of_distant(length)) * growth
    }

    pub(crate) fn project(&self, set: usize, point: &[f64], nearest: &mut [f64]) {
        self.sets[set].project(point, nearest);
        self.inspect(set, point, nearest);
    }

    /// Projects onto all sets in parallel: one point, or one for each set.
    pub(crate) fn project_each(&self, points: &[f64], nearest: &mut [f64]) {
        project_each(self.pool, self.sets, points, nearest);
        let points = points.chunks(self.dimension()).cycle();
        for (set, (nearest, point)) in nearest.chunks(self.dimension()).zip(points).enumerate() {
            self.inspect(set, point, nearest);
        }
    }

    fn inspect(&self, set: usize, point: &[f64], nearest: &[f64]) {
        if !norm(nearest).is_finite() && norm(point) < LONGEST_ORDINARY {
            self.broken.set(self.broken.get().or(Some(set)));
        }
    }

    /// Fails if any projection so far was unusable.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.broken.get().map_or(Ok(()), |set| Err(Error::Projection(set)))
    }
}

/// A set whose points are counted in multiples of `unit`.
pub(crate) struct Rescaled<'a> {
    pub(crate) set: &'a dyn ConvexSet,
    pub(crate) unit: f64,
}

impl ConvexSet for Rescaled<'_> {
    fn ambient_dimension(&self) -> usize {
        self.set.ambient_dimension()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        if self.unit == 1.0 {
            return self.set.project(point, nearest);
        }
        let point: Vec<f64> = point.iter().map(|value| value * self.unit).collect();
        self.set.project(&point, nearest);
        divide(nearest, self.unit);
    }

    fn cost(&self) -> usize {
        self.set.cost()
    }
}
