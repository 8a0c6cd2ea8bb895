//! The sets of one solve, with its start and its sizes.

use crate::driver::ROUNDING;
use crate::methods::Watched;
use crate::{ConvexSet, Error};
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::project_each;

/// Beyond this multiple of the data's size, a point's length no longer excuses its residual.
/// Otherwise sets that run side by side would seem to meet wherever the point is long enough.
const FARTHEST_EXCUSED: f64 = 1e3;

/// Convex sets and x0, in a unit in which inner products cannot overflow.
pub(crate) struct Family<'a> {
    pub(crate) sets: &'a [Watched<'a>],
    pub(crate) pool: &'a ThreadPool<'a>,
    pub(crate) start: &'a [f64],
    /// The length of the longest projection of x0.
    pub(crate) set_size: f64,
    /// The same, or the length of x0 if that is larger.
    pub(crate) data_size: f64,
}

impl<'a> Family<'a> {
    pub(crate) fn new(
        sets: &'a [Watched<'a>],
        pool: &'a ThreadPool<'a>,
        start: &'a [f64],
        set_size: f64,
    ) -> Self {
        let data_size = set_size.max(norm(start));
        Self { sets, pool, start, set_size, data_size }
    }

    pub(crate) fn dimension(&self) -> usize {
        self.start.len()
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

    /// Projects onto all sets in parallel: one point, or one for each set.
    pub(crate) fn project_each(&self, points: &[f64], nearest: &mut [f64]) {
        project_each(self.pool, self.sets, points, nearest);
    }

    pub(crate) fn has_sublevel_sets(&self) -> bool {
        self.sets.iter().any(|set| set.structure().function().is_some())
    }

    /// Fails if any projection so far was unusable.
    pub(crate) fn check(&self) -> Result<(), Error> {
        Watched::check(self.sets)
    }
}

/// A set, or in place of one that is known by a function, its tangent half-space at each point.
struct Outer<'a>(&'a Watched<'a>);

impl ConvexSet for Outer<'_> {
    fn ambient_dimension(&self) -> usize {
        self.0.ambient_dimension()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        let Some(tangent) = self.0.tangent(point, nearest) else {
            return self.0.project(point, nearest);
        };
        let depth = if tangent.depth < 0.0 { 0.0 } else { tangent.depth };
        nearest.iter_mut().for_each(|value| *value *= -depth);
        add_scaled(nearest, 1.0, point);
    }

    fn cost(&self) -> usize {
        self.0.cost()
    }
}

/// Projects `point` onto a half-space that contains each of the `sets`: the nearest such one, unless
/// the set is known by a function.
pub(crate) fn cut_each(
    pool: &ThreadPool<'_>,
    sets: &[Watched<'_>],
    point: &[f64],
    nearest: &mut [f64],
) {
    project_each(pool, &sets.iter().map(Outer).collect::<Vec<_>>(), point, nearest);
}
