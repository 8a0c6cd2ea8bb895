//! The offsets P_i(x) − x of many sets at once. Every sum over sets goes through here.

use crate::exchange::gather;
use crate::pool::lock;
use crate::sliced::{Sliced, columns_of};
use crate::{Alone, Exchange, ThreadPool, split_evenly};
use faer::MatMut;
use pcrm_geom::AffineSet;
use pcrm_geom::internal::Plane;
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
        let product = self.packed[j * (self.dimension + 1) + self.dimension];
        reach(product, norm(self.direction(j)) / self.unit)
    }
}

/// From ⟨d, s − x⟩ and the `length` of d, in one unit.
fn reach(product: f64, length: f64) -> f64 {
    let squared = length * length;
    if squared > 0.0 { product / squared } else { 0.0 }
}

/// What a thread needs to add up offsets from one point.
#[derive(Clone, Copy)]
struct Sweep<'s> {
    sets: &'s [&'s dyn AffineSet],
    point: &'s [f64],
    /// One for each of the `sets`.
    weights: Option<&'s [f64]>,
    unit: f64,
    scratch: &'s [Mutex<Vec<f64>>],
}

impl Sweep<'_> {
    /// Writes the weighted `sum` d of the offsets of the `members`, and returns ⟨d, s − x⟩ / unit².
    fn add_up(&self, members: Range<usize>, sum: &mut [f64], worker: usize) -> f64 {
        let mut scratch = lock(&self.scratch[worker]);
        let (offset, scratch) = scratch.split_at_mut(self.point.len());
        if members.len() == 1 && self.weights.is_none() {
            let reach = self.sets[members.start].offset(self.point, sum, scratch);
            return reach * (norm(sum) / self.unit).powi(2);
        }
        sum.fill(0.0);
        let mut product = 0.0;
        for set in members {
            let weight = self.weights.map_or(1.0, |weights| weights[set]);
            let reach = self.sets[set].offset(self.point, offset, scratch);
            add_scaled(sum, weight, offset);
            product += weight * reach * (norm(offset) / self.unit).powi(2);
        }
        product
    }
}

/// Sets, and the threads and processes that project onto them. Only a first sweep allocates.
pub struct Team<'a> {
    sets: Vec<&'a dyn AffineSet>,
    dimension: usize,
    /// Where each process's sets stand among all `total`.
    shares: Vec<Range<usize>>,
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
    pub fn new(sets: &[&'a dyn AffineSet], dimension: usize, pool: &'a ThreadPool<'a>) -> Self {
        Self {
            sets: sets.to_vec(),
            dimension,
            shares: std::iter::once(0..sets.len()).collect(),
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
        let all =
            gather(exchange, &[self.uncertainty, first as f64, (first + self.sets.len()) as f64]);
        let uncertainty = all.chunks(3).map(|each| each[0]).fold(0.0, f64::max);
        let shares = all.chunks(3).map(|each| each[1] as usize..each[2] as usize).collect();
        Self { exchange, shares, total, uncertainty, ..self }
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

    /// The threads and processes, for work on matrices whose rows are coordinates.
    #[doc(hidden)]
    pub fn sliced(&self) -> Sliced<'a> {
        Sliced { pool: self.pool, exchange: self.exchange }
    }

    /// The number of coordinates of a point.
    pub fn dimension(&self) -> usize {
        self.dimension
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
        self.add_up_groups(point, groups, 0..groups);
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

    fn own_sets(&self) -> Range<usize> {
        self.shares[self.exchange.rank()].clone()
    }

    /// Packs this process's part of the sums of the `wanted` ones among `groups`.
    fn add_up_groups(&mut self, point: &[f64], groups: usize, wanted: Range<usize>) {
        let (own, total) = (self.own_sets(), self.total);
        let local = |set: usize| set.clamp(own.start, own.end) - own.start;
        let members = |index: usize| {
            let group = split_evenly(total, groups, wanted.start + index);
            local(group.start)..local(group.end)
        };
        self.sweep(point, wanted.len(), members, None);
    }

    fn sweep(
        &mut self,
        point: &[f64],
        count: usize,
        members: impl Fn(usize) -> Range<usize> + Sync,
        weights: Option<&[f64]>,
    ) {
        let (dimension, len) = (self.dimension, count * (self.dimension + 1));
        let weights = weights.map(|weights| &weights[self.own_sets()]);
        let sweep =
            Sweep { sets: &self.sets, point, weights, unit: self.unit, scratch: &self.scratch };
        self.packed.resize(len.max(self.packed.len()), 0.0);
        let outputs = self.packed[..len].chunks_mut(dimension + 1).enumerate();
        self.pool.for_each(self.cost, outputs, |(index, output), worker| {
            output[dimension] = sweep.add_up(members(index), &mut output[..dimension], worker);
        });
    }

    /// Adds up the offsets within as many groups as there are `planes`, and makes the hyperplane of
    /// each sum. `normals` gets this process's slice of `rows` coordinates; those past the dimension are 0.
    pub(crate) fn bisect(
        &mut self,
        point: &[f64],
        rows: usize,
        normals: MatMut<'_, f64>,
        planes: &mut [Plane],
        noise: f64,
    ) {
        if self.exchange.size() > 1 {
            return self.bisect_across(point, rows, normals, planes, noise);
        }
        let (total, groups, unit) = (self.total, planes.len(), self.unit);
        let sweep = Sweep { sets: &self.sets, point, weights: None, unit, scratch: &self.scratch };
        let outputs = columns_of(normals).zip(planes).enumerate();
        self.pool.for_each(self.cost, outputs, |(group, (normal, plane)), worker| {
            let (sum, rest) = normal.split_at_mut(point.len());
            let product = sweep.add_up(split_evenly(total, groups, group), sum, worker);
            let length = norm(sum);
            *plane = Plane::normal_to(sum, length, reach(product, length / unit), noise);
            rest.fill(0.0);
        });
    }

    /// Each process adds up its own sets, and passes each other process its slice of those sums.
    fn bisect_across(
        &mut self,
        point: &[f64],
        rows: usize,
        mut normals: MatMut<'_, f64>,
        planes: &mut [Plane],
        noise: f64,
    ) {
        let (rank, size) = (self.exchange.rank(), self.exchange.size());
        let (groups, dimension) = (planes.len(), self.dimension);
        let coordinates_of = |process: usize| {
            let slice = split_evenly(rows, size, process);
            slice.start.min(dimension)..slice.end.min(dimension)
        };
        let own_groups = self.groups_of(rank, groups);
        self.add_up_groups(point, groups, own_groups.clone());
        let sums = || self.packed.chunks(dimension + 1).take(own_groups.len());

        normals.fill(0.0);
        let width = coordinates_of(rank).len();
        let (mut outgoing, mut incoming) = (Vec::new(), Vec::new());
        for distance in 0..size {
            let wanted = coordinates_of((rank + distance) % size);
            outgoing.clear();
            sums().for_each(|sum| outgoing.extend(&sum[wanted.clone()]));
            let received = self.groups_of((rank + size - distance) % size, groups);
            if distance == 0 {
                std::mem::swap(&mut outgoing, &mut incoming);
            } else {
                incoming.resize(received.len() * width, 0.0);
                self.exchange.pass(distance, &outgoing, &mut incoming);
            }
            let targets = columns_of(normals.as_mut()).skip(received.start);
            for (normal, part) in targets.zip(incoming.chunks(width.max(1))) {
                add_scaled(&mut normal[..width], 1.0, part);
            }
        }

        let mut totals = vec![0.0; 2 * groups];
        for (group, sum) in own_groups.clone().zip(sums()) {
            totals[group] = sum[dimension];
        }
        for (square, normal) in totals[groups..].iter_mut().zip(columns_of(normals.as_mut())) {
            *square = (norm(normal) / self.unit).powi(2);
        }
        self.exchange.sum(&mut totals);
        for (group, (normal, plane)) in columns_of(normals).zip(planes).enumerate() {
            let length = totals[groups + group].sqrt();
            *plane =
                Plane::normal_to(normal, length * self.unit, reach(totals[group], length), noise);
        }
    }

    /// Those of the `groups` in which `process` has a set.
    fn groups_of(&self, process: usize, groups: usize) -> Range<usize> {
        let share = &self.shares[process];
        let members = |group: usize| split_evenly(self.total, groups, group);
        let first = (0..groups).take_while(|&group| members(group).end <= share.start).count();
        first..first + (first..groups).take_while(|&group| members(group).start < share.end).count()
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
