//! The offsets P_i(x) − x of many sets at once. Every sum over sets goes through here.

use crate::exchange::gather;
use crate::pool::lock;
use crate::{Alone, Exchange, ThreadPool, split_evenly};
use pcrm_geom::AffineSet;
use pcrm_geom::linalg::{add_scaled, norm};
use std::ops::Range;
use std::sync::Mutex;

/// The most partial sums behind a weighted sum, and so the most threads that can share it.
const MOST_PARTIAL_SUMS: usize = 32;

/// Directions normal to the intersection, each with how far along it the intersection lies.
#[derive(Clone, Copy, Debug)]
pub struct Offsets<'a> {
    /// For each direction d: its coordinates, then ⟨d, s − x⟩ / unit².
    packed: &'a [f64],
    dimension: usize,
    unit: f64,
}

impl<'a> Offsets<'a> {
    /// The number of directions.
    pub fn count(&self) -> usize {
        self.packed.len() / (self.dimension + 1)
    }

    /// Direction `j`.
    pub fn direction(&self, j: usize) -> &'a [f64] {
        &self.packed[j * (self.dimension + 1)..][..self.dimension]
    }

    /// ⟨d, s − x⟩ / ‖d‖² for direction `j` and any common point s: 1 for a single projection.
    pub fn reach(&self, j: usize) -> f64 {
        let squared = (norm(self.direction(j)) / self.unit).powi(2);
        if squared > 0.0 {
            self.packed[j * (self.dimension + 1) + self.dimension] / squared
        } else {
            0.0
        }
    }
}

/// Sets, and the threads and processes that project onto them. Only a first sweep allocates.
pub struct Team<'a> {
    sets: &'a [&'a dyn AffineSet],
    dimension: usize,
    /// Where this process's sets stand among all `total`.
    first: usize,
    total: usize,
    cost: usize,
    uncertainty: f64,
    pool: &'a ThreadPool<'a>,
    exchange: &'a dyn Exchange,
    /// The length in which inner products are measured, so that they cannot overflow.
    unit: f64,
    packed: Vec<f64>,
    /// Two vectors for each thread.
    scratch: Vec<Mutex<Vec<f64>>>,
}

impl<'a> Team<'a> {
    /// A team for `sets` in ℝ^`dimension`.
    pub fn new(sets: &'a [&'a dyn AffineSet], dimension: usize, pool: &'a ThreadPool<'a>) -> Self {
        Self {
            sets,
            dimension,
            first: 0,
            total: sets.len(),
            cost: sets.iter().fold(0, |cost, set| set.cost().saturating_add(cost)),
            uncertainty: sets.iter().map(|set| set.uncertainty()).fold(0.0, f64::max),
            pool,
            exchange: &Alone,
            unit: 1.0,
            packed: Vec::new(),
            scratch: (0..pool.threads()).map(|_| Mutex::new(vec![0.0; 2 * dimension])).collect(),
        }
    }

    /// Makes the sets numbers `first..` of `total`; the rest are on the other processes.
    ///
    /// One collective operation.
    pub fn across(self, exchange: &'a dyn Exchange, first: usize, total: usize) -> Self {
        let uncertainty = gather(exchange, &[self.uncertainty]).into_iter().fold(0.0, f64::max);
        Self { exchange, first, total, uncertainty, ..self }
    }

    /// Gives the rough length of the points, for problems far outside 1e±100.
    pub fn at_scale(self, length: f64) -> Self {
        Self { unit: if length > 0.0 { length } else { 1.0 }, ..self }
    }

    /// Gives all processes the first one's `values`.
    #[doc(hidden)]
    pub fn share(&self, values: &mut [f64]) {
        crate::exchange::share(self.exchange, values);
    }

    /// The number of sets on all processes.
    pub fn count(&self) -> usize {
        self.total
    }

    /// The largest [`AffineSet::uncertainty`] of the sets on all processes.
    pub fn uncertainty(&self) -> f64 {
        self.uncertainty
    }

    /// The offset of one of this process's sets, and its reach.
    pub fn offset_of(&self, set: usize, point: &[f64], offset: &mut [f64]) -> f64 {
        self.sets[set].offset(point, offset, &mut lock(&self.scratch[0])[..self.dimension])
    }

    /// The offsets from `point` to the sets, added up within `groups` runs of neighbouring sets.
    ///
    /// With as many groups as sets, direction i is P_i(x) − x. One collective operation.
    pub fn offsets(&mut self, point: &[f64], groups: usize) -> Offsets<'_> {
        let (first, local, total) = (self.first, self.sets.len(), self.total);
        let own = |index: usize| index.clamp(first, first + local) - first;
        let members = |group| split_evenly(total, groups, group);
        self.sweep(point, groups, |group| own(members(group).start)..own(members(group).end), None);
        self.finish(groups)
    }

    /// The one direction Σ w_i (P_i(x) − x), with all weights 1 if none are given.
    ///
    /// One collective operation.
    pub fn weighted_offset(&mut self, point: &[f64], weights: Option<&[f64]>) -> Offsets<'_> {
        let local = self.sets.len();
        let parts = local.clamp(1, MOST_PARTIAL_SUMS);
        self.sweep(point, parts, |part| split_evenly(local, parts, part), weights);
        let (sum, rest) = self.packed.split_at_mut(self.dimension + 1);
        rest.chunks(sum.len()).take(parts - 1).for_each(|part| add_scaled(sum, 1.0, part));
        self.finish(1)
    }

    fn sweep(
        &mut self,
        point: &[f64],
        groups: usize,
        members: impl Fn(usize) -> Range<usize> + Sync,
        weights: Option<&[f64]>,
    ) {
        let Self { sets, dimension, first, unit, ref scratch, .. } = *self;
        let len = groups * (dimension + 1);
        self.packed.resize(len.max(self.packed.len()), 0.0);
        let outputs = self.packed[..len].chunks_mut(dimension + 1).enumerate();
        self.pool.for_each(self.cost, outputs, |(group, output), worker| {
            let mut scratch = lock(&scratch[worker]);
            let (offset, scratch) = scratch.split_at_mut(dimension);
            output.fill(0.0);
            for set in members(group) {
                let weight = weights.map_or(1.0, |weights| weights[first + set]);
                let reach = sets[set].offset(point, offset, scratch);
                add_scaled(&mut output[..dimension], weight, offset);
                output[dimension] += weight * reach * (norm(offset) / unit).powi(2);
            }
        });
    }

    fn finish(&mut self, count: usize) -> Offsets<'_> {
        let packed = &mut self.packed[..count * (self.dimension + 1)];
        self.exchange.sum(packed);
        Offsets { packed, dimension: self.dimension, unit: self.unit }
    }

    /// Writes the distance from `point` to each of this process's sets.
    pub fn distances(&self, point: &[f64], distances: &mut [f64]) {
        let Self { dimension, ref scratch, .. } = *self;
        self.pool.for_each(
            self.cost,
            self.sets.iter().zip(distances),
            |(set, distance), worker| {
                let mut scratch = lock(&scratch[worker]);
                let (offset, scratch) = scratch.split_at_mut(dimension);
                set.offset(point, offset, scratch);
                *distance = norm(offset);
            },
        );
    }
}
