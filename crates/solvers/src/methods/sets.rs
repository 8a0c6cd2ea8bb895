//! The sets as a method sees them.

use super::{Offsets, Step, Watched};
use crate::{AffineSet, ConvexSet, Exchange};
use pcrm_geom::internal::Plane;
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::internal::{Bisectors, project_each};
use pcrm_kernels::{Team, ThreadPool};

/// The error of an offset, relative to the point's length.
const OFFSET_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The sets of a run, numbered from 0, with the threads that project onto them.
///
/// Every projection is counted in [`Report::evaluations`](crate::Report::evaluations). All points
/// have the sets' dimension; the functions panic otherwise.
pub struct Sets<'a> {
    sets: &'a [Watched<'a>],
    pool: &'a ThreadPool<'a>,
    pub(crate) team: Team<'a>,
    /// Whether the method begins its steps with the offsets to all sets, as far as that is known.
    pub(crate) is_simultaneous: bool,
}

impl<'a> Sets<'a> {
    pub(crate) fn new(sets: &'a [Watched<'a>], dimension: usize, pool: &'a ThreadPool<'a>) -> Self {
        let by_offsets: Vec<&dyn AffineSet> = sets.iter().map(|set| set as _).collect();
        Self { sets, pool, team: Team::new(&by_offsets, dimension, pool), is_simultaneous: true }
    }

    /// See [`Team::across`].
    pub(crate) fn across(self, exchange: &'a dyn Exchange, first: usize, total: usize) -> Self {
        Self { team: self.team.across(exchange, first, total), ..self }
    }

    /// See [`Team::at_scale`].
    pub(crate) fn at_scale(self, length: f64) -> Self {
        Self { team: self.team.at_scale(length), ..self }
    }

    pub(crate) fn watched(&self) -> &'a [Watched<'a>] {
        self.sets
    }

    /// The number of sets, which is at least 1.
    pub fn count(&self) -> usize {
        self.team.count()
    }

    /// Writes P(`point`) for one `set`.
    pub fn project(&self, set: usize, point: &[f64], nearest: &mut [f64]) {
        ConvexSet::project(&self.sets[set], point, nearest);
    }

    /// Writes P(`point`) − `point` for one `set`, and returns its [reach](Offsets::reach).
    ///
    /// Close to an affine set, this keeps digits that the difference of the two points would lose.
    pub fn offset(&self, set: usize, point: &[f64], offset: &mut [f64]) -> f64 {
        self.team.offset_of(set, point, offset)
    }

    /// Projects onto all sets in parallel, and writes the results one after another.
    ///
    /// `points` holds one point for each set in the same way, or a single point for them all.
    pub fn project_each(&self, points: &[f64], nearest: &mut [f64]) {
        project_each(self.pool, self.sets, points, nearest);
    }

    /// P_i(`point`) − `point` for every set i, computed in parallel. The reflection is `point` plus twice that.
    pub fn offsets(&mut self, point: &[f64]) -> Offsets<'_> {
        self.is_simultaneous = true;
        self.team.offsets(point, self.count())
    }

    /// The one direction Σ w_i (P_i(`point`) − `point`), with all weights 1 if none are given.
    pub fn weighted_offset(&mut self, point: &[f64], weights: Option<&[f64]>) -> Offsets<'_> {
        self.is_simultaneous = true;
        self.team.weighted_offset(point, weights)
    }

    /// Takes the bisectors of `point` and its reflections in every set.
    pub(super) fn reflect(&mut self, point: &[f64], bisectors: &mut Bisectors) {
        self.is_simultaneous = true;
        bisectors.reflect(&mut self.team, point, rounding_at(point));
    }

    /// The `kept` bisectors, which are made anew unless they are `count` with this many `rows`.
    pub(super) fn bisectors<'b>(
        &self,
        kept: &'b mut Option<Bisectors>,
        rows: usize,
        count: usize,
    ) -> &'b mut Bisectors {
        kept.take_if(|bisectors| bisectors.shape() != (rows, count));
        kept.get_or_insert_with(|| Bisectors::new(&self.team, rows, count))
    }

    /// Moves `point` to the nearest one that lies on all the `bisectors`.
    pub(super) fn advance(&self, point: &mut [f64], bisectors: &mut Bisectors) -> Step {
        let noise = self.disagreement_at(point, bisectors.own_mut().1);
        let Some(step) = bisectors.step(&self.team, noise) else {
            return Step::Exhausted;
        };
        add_scaled(point, 1.0, step);
        Step::Taken
    }

    /// How far two descriptions of one set may disagree, as seen from `point` in these `planes`. Their
    /// offsets are nearly parallel, and a step that reconciled them would run far along the intersection.
    pub(super) fn disagreement_at(&self, point: &[f64], planes: &[Plane]) -> f64 {
        // From the origin, an offset is still as inexact as the projection is long.
        let size = planes.iter().map(|plane| plane.height.abs()).fold(norm(point), f64::max);
        self.team.uncertainty().max(64.0 * OFFSET_ROUNDING) * size
    }
}

/// The rounding error of an offset that is computed at `point`.
pub(super) fn rounding_at(point: &[f64]) -> f64 {
    OFFSET_ROUNDING * norm(point)
}

/// Moves `point` by `factor` times a sum of offsets, unless that sum is far below their rounding.
pub(super) fn move_along(point: &mut [f64], factor: f64, sum: &[f64]) -> Step {
    if norm(sum) <= rounding_at(point) / 64.0 {
        return Step::Exhausted;
    }
    add_scaled(point, factor, sum);
    Step::Taken
}
