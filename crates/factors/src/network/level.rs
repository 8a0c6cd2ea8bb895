//! One level of a hierarchy, with its nodes in order of colour.
//!
//! Nodes of one colour share no link, so threads can relax them in any order with the same result.

use super::{NOWHERE, Network};
use crate::cycles::{PIECE, WORK, in_pieces};
use pcrm_kernels::ThreadPool;
use std::ops::Range;

/// Links by node. Weights of 32 bits are exact enough, since each step starts from A's own residual.
struct Links {
    starts: Vec<u32>,
    ends: Vec<(u32, f32)>,
}

impl Links {
    fn new(nodes: usize, room: usize) -> Self {
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        Self { starts, ends: Vec::with_capacity(room) }
    }

    /// For each node from `first` on, its weighted sum of `values`, which begin at node `offset`.
    #[inline(always)]
    fn pulls<'a>(
        &'a self,
        first: usize,
        values: &'a [f64],
        offset: usize,
    ) -> impl Iterator<Item = f64> + 'a {
        self.starts[first..].windows(2).map(move |bounds| {
            let ends = self.ends[bounds[0] as usize..bounds[1] as usize].iter();
            ends.fold(0.0, |sum, &(other, weight)| {
                sum + f64::from(weight) * values[other as usize - offset]
            })
        })
    }
}

/// Each node's place when sorted by colour, and the places of each colour.
pub(super) struct Colouring {
    pub(super) places: Vec<u32>,
    pub(super) nodes: Vec<u32>,
    ranges: Vec<Range<usize>>,
}

impl Colouring {
    fn new(network: &Network) -> Self {
        let count = network.ground.len();
        let (mut colours, mut sizes, mut taken_at) = (vec![0_u32; count], Vec::new(), Vec::new());
        for node in 0..count {
            for (other, _) in network.links.row(node).filter(|link| link.0 < node) {
                taken_at[colours[other] as usize] = node;
            }
            let colour = taken_at.iter().position(|&at| at != node).unwrap_or_else(|| {
                taken_at.push(usize::MAX);
                sizes.push(0);
                sizes.len() - 1
            });
            colours[node] = colour as u32;
            sizes[colour] += 1;
        }
        let mut end = 0;
        let mut ranges: Vec<_> = sizes.iter().map(|size| (end..end, end += size).0).collect();
        let mut nodes = vec![0; count];
        for (node, colour) in colours.iter_mut().enumerate() {
            let range = &mut ranges[*colour as usize];
            (nodes[range.end], *colour) = (node as u32, range.end as u32);
            range.end += 1;
        }
        Self { places: colours, nodes, ranges }
    }
}

pub(super) struct Level {
    /// Links to earlier colours, and to later ones.
    lower: Links,
    upper: Links,
    reciprocals: Vec<f64>,
    colours: Vec<Range<usize>>,
    /// Each node's node on the next level.
    groups: Vec<u32>,
    /// For each of those, its members that have later neighbours, and so a residual after a sweep.
    members: Links,
}

impl Level {
    /// A level that has no groups yet, and the order of its nodes.
    pub(super) fn new(network: &Network) -> (Self, Colouring) {
        let (colouring, count, half) =
            (Colouring::new(network), network.ground.len(), network.links.values.len() / 2);
        let (mut lower, mut upper) = (Links::new(count, half), Links::new(count, half));
        let mut reciprocals = Vec::with_capacity(count);
        for (place, &node) in colouring.nodes.iter().enumerate() {
            let mut diagonal = network.ground[node as usize];
            for (other, weight) in network.links.row(node as usize) {
                let end = (colouring.places[other], weight as f32);
                diagonal += f64::from(end.1);
                if (end.0 as usize) < place { &mut lower } else { &mut upper }.ends.push(end);
            }
            reciprocals.push(if diagonal > 0.0 { diagonal.recip() } else { 0.0 });
            lower.starts.push(lower.ends.len() as u32);
            upper.starts.push(upper.ends.len() as u32);
        }
        let (colours, members) = (colouring.ranges.clone(), Links::new(0, 0));
        (Self { lower, upper, reciprocals, colours, groups: Vec::new(), members }, colouring)
    }

    /// `groups` are numbered as in the next level's network, whose places are `coarse`.
    pub(super) fn group(&mut self, colouring: &Colouring, groups: &[u32], coarse: &[u32]) {
        let groups: Vec<u32> = colouring
            .nodes
            .iter()
            .map(|&node| coarse.get(groups[node as usize] as usize).copied().unwrap_or(NOWHERE))
            .collect();
        let with_residual = || {
            groups[..colouring.ranges.last().map_or(0, |last| last.start)]
                .iter()
                .enumerate()
                .filter(|pair| *pair.1 != NOWHERE)
        };
        let mut starts = vec![0_u32; coarse.len() + 2];
        with_residual().for_each(|(_, &group)| starts[group as usize + 2] += 1);
        (2..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut ends = vec![(0, 1.0); starts[starts.len() - 1] as usize];
        for (place, &group) in with_residual() {
            let slot = &mut starts[group as usize + 1];
            ends[*slot as usize].0 = place as u32;
            *slot += 1;
        }
        starts.pop();
        (self.groups, self.members) = (groups, Links { starts, ends });
    }

    pub(super) fn nodes(&self) -> usize {
        self.groups.len()
    }

    /// A measure of the time that a visit takes.
    pub(super) fn work(&self) -> usize {
        self.nodes() + self.lower.ends.len()
    }

    /// A forward Gauss–Seidel sweep from zero.
    pub(super) fn relax(&self, pool: &ThreadPool<'_>, rhs: &[f64], values: &mut [f64]) {
        for colour in &self.colours {
            let (earlier, own) = values[..colour.end].split_at_mut(colour.start);
            in_pieces(pool, colour.start, own, |first, own| {
                let given = rhs[first..].iter().zip(&self.reciprocals[first..]);
                for ((value, pull), (rhs, reciprocal)) in
                    own.iter_mut().zip(self.lower.pulls(first, earlier, 0)).zip(given)
                {
                    *value = (rhs + pull) * reciprocal;
                }
            });
        }
    }

    /// Adds up, by group, the residual of that sweep, which only the later neighbours leave.
    pub(super) fn restrict(
        &self,
        pool: &ThreadPool<'_>,
        values: &[f64],
        scratch: &mut [f64],
        coarse: &mut [f64],
    ) {
        let residuals = &mut scratch[..self.colours.last().map_or(0, |last| last.start)];
        let gather = |links: &Links, source: &[f64], target: &mut [f64]| {
            in_pieces(pool, 0, target, |first, sums| {
                sums.iter_mut()
                    .zip(links.pulls(first, source, 0))
                    .for_each(|(sum, pull)| *sum = pull);
            });
        };
        gather(&self.upper, values, residuals);
        gather(&self.members, residuals, coarse);
    }

    /// Adds the `coarse` correction, sweeps backward, and writes the Laplacian times the result.
    pub(super) fn correct(
        &self,
        pool: &ThreadPool<'_>,
        coarse: &[f64],
        rhs: &[f64],
        values: &mut [f64],
        image: &mut [f64],
    ) {
        // The last colour is overwritten before anything reads it.
        let read = self.colours.last().map_or(0, |last| last.start);
        in_pieces(pool, 0, &mut values[..read], |first, values| {
            for (value, &group) in values.iter_mut().zip(&self.groups[first..]) {
                *value += coarse.get(group as usize).unwrap_or(&0.0);
            }
        });
        for colour in self.colours.iter().rev() {
            let (earlier, rest) = values.split_at_mut(colour.start);
            let (own, later) = rest.split_at_mut(colour.len());
            let pieces =
                own.chunks_mut(PIECE).zip(image[colour.clone()].chunks_mut(PIECE)).enumerate();
            pool.for_each(WORK * colour.len(), pieces, |(index, (own, image)), _| {
                let first = colour.start + index * PIECE;
                let pulls = self
                    .lower
                    .pulls(first, earlier, 0)
                    .zip(self.upper.pulls(first, later, colour.end));
                let given = rhs[first..].iter().zip(&self.reciprocals[first..]);
                for (((value, image), (lower, upper)), (rhs, reciprocal)) in
                    own.iter_mut().zip(image).zip(pulls).zip(given)
                {
                    *image = rhs + lower;
                    *value = (*image + upper) * reciprocal;
                }
            });
        }
        // The sweep left the diagonal and the later neighbours' part of the product in `image`.
        let second = self.colours.first().map_or(0, |first| first.end);
        in_pieces(pool, second, &mut image[second..], |first, image| {
            image
                .iter_mut()
                .zip(self.lower.pulls(first, values, 0))
                .for_each(|(image, pull)| *image -= pull);
        });
    }
}
