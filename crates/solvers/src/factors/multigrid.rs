//! Multigrid by pairwise aggregation, as a rough solver for a large network's Ā Āᵀ.
//!
//! Gauss–Seidel sweeps, groups of about four nodes, and two conjugate gradient steps on each
//! coarser level: the K-cycle.

use super::network::{NOWHERE, Network, Nodes};
use pcrm_geom::linalg::{add_scaled, dot};
use pcrm_kernels::internal::{Csr, Entries, Rows};

/// Below this many equations a factor is as fast.
const FEWEST_NODES: usize = 10_000;

struct Level {
    /// Links to earlier nodes, and to later ones.
    lower: Csr,
    upper: Csr,
    diagonal: Vec<f64>,
    reciprocals: Vec<f64>,
    groups: Vec<u32>,
    /// Whether the level is so much smaller than the one above that it can be visited twice.
    is_cheap: bool,
}

#[inline(always)]
fn pull(links: &Csr, node: usize, values: &[f64]) -> f64 {
    links.row(node).fold(0.0, |sum, (other, weight)| sum + weight * values[other])
}

impl Level {
    fn new(network: &Network, groups: Vec<u32>, is_cheap: bool) -> Self {
        let Network { links, ground } = network;
        let half = || Csr::empty(ground.len(), links.values.len() / 2);
        let (mut lower, mut upper, mut diagonal) = (half(), half(), ground.clone());
        for (node, diagonal) in diagonal.iter_mut().enumerate() {
            for (other, weight) in links.row(node) {
                *diagonal += weight;
                if other < node { lower.push(other, weight) } else { upper.push(other, weight) }
            }
            lower.end_row();
            upper.end_row();
        }
        Self {
            lower,
            upper,
            reciprocals: diagonal.iter().map(|entry| entry.recip()).collect(),
            diagonal,
            groups,
            is_cheap,
        }
    }

    fn apply(&self, values: &[f64], image: &mut [f64]) {
        for (node, image) in image.iter_mut().enumerate() {
            *image = self.diagonal[node] * values[node]
                - pull(&self.lower, node, values)
                - pull(&self.upper, node, values);
        }
    }
}

pub(crate) struct Multigrid {
    levels: Vec<Level>,
    nodes: Nodes,
}

impl Multigrid {
    /// `None` unless the rows are the balance equations of a large network.
    pub(crate) fn new(rows: &Rows<'_>) -> Option<Self> {
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return None };
        let (mut network, nodes) = Network::recognize(by_row, by_column)?;
        let (mut levels, mut is_cheap) = (Vec::new(), false);
        while !network.ground.is_empty() && levels.len() < 40 {
            let (mut groups, halved) = network.paired();
            let (second, coarse) = halved.paired();
            groups
                .iter_mut()
                .filter(|group| **group != NOWHERE)
                .for_each(|group| *group = second[*group as usize]);
            levels.push(Level::new(&network, groups, is_cheap));
            is_cheap = 5 * coarse.links.values.len() < 2 * network.links.values.len();
            network = coarse;
        }
        Some(Self { levels, nodes })
    }

    /// A quick test that rules most matrices out.
    pub(crate) fn may_suit(rows: &Rows<'_>) -> bool {
        rows.nrows() >= FEWEST_NODES && rows.stored() <= 2 * rows.ncols()
    }

    /// The nearest right-hand side to `rhs` with no net inflow to any closed part.
    pub(crate) fn balanced(&self, rhs: &[f64]) -> Vec<f64> {
        let nodes = || self.nodes.parts.iter().zip(&self.nodes.gains).zip(rhs);
        let mut sums = vec![[0.0; 2]; rhs.len()];
        for ((&part, gain), value) in nodes() {
            if let Some([inflow, size]) = sums.get_mut(part as usize) {
                *inflow += gain * value;
                *size += gain * gain;
            }
        }
        nodes()
            .map(|((&part, gain), value)| {
                value - sums.get(part as usize).map_or(0.0, |[inflow, size]| gain * inflow / size)
            })
            .collect()
    }

    pub(crate) fn cycle(&self) -> Cycle<'_> {
        let vectors = self.levels[1..]
            .iter()
            .map(|level| std::array::from_fn(|_| vec![0.0; level.diagonal.len()]));
        Cycle { multigrid: self, top: vec![0.0; self.nodes.gains.len()], coarse: vectors.collect() }
    }
}

/// A hierarchy with the vectors that one solve needs.
pub(crate) struct Cycle<'a> {
    multigrid: &'a Multigrid,
    top: Vec<f64>,
    /// For each coarse level: its right-hand side, its solution, and two more.
    coarse: Vec<[Vec<f64>; 4]>,
}

impl Cycle<'_> {
    /// Writes y ≈ (Ā Āᵀ)⁺ `residual`.
    pub(crate) fn multipliers(&mut self, residual: &[f64], multipliers: &mut [f64]) {
        let Multigrid { levels, nodes: Nodes { gains, .. } } = self.multigrid;
        self.top
            .iter_mut()
            .zip(residual.iter().zip(gains))
            .for_each(|(top, (residual, gain))| *top = residual * gain);
        smooth_and_correct(levels, &mut self.coarse, &self.top, multipliers);
        multipliers.iter_mut().zip(gains).for_each(|(multiplier, gain)| *multiplier *= gain);
    }
}

fn smooth_and_correct(
    levels: &[Level],
    coarse: &mut [[Vec<f64>; 4]],
    rhs: &[f64],
    values: &mut [f64],
) {
    let level = &levels[0];
    for node in 0..rhs.len() {
        values[node] = (rhs[node] + pull(&level.lower, node, values)) * level.reciprocals[node];
    }
    if let Some((next, deeper)) = coarse.split_first_mut() {
        next[0].fill(0.0);
        for (node, &group) in level.groups.iter().enumerate() {
            // After a forward sweep from zero, only the later neighbours leave a residual.
            if let Some(sum) = next[0].get_mut(group as usize) {
                *sum += pull(&level.upper, node, values);
            }
        }
        solve_coarse(&levels[1..], deeper, next);
        values
            .iter_mut()
            .zip(&level.groups)
            .for_each(|(value, &group)| *value += next[1].get(group as usize).unwrap_or(&0.0));
    }
    for node in (0..rhs.len()).rev() {
        let later = level
            .upper
            .row(node)
            .rev()
            .fold(rhs[node] + pull(&level.lower, node, values), |sum, (other, weight)| {
                sum + weight * values[other]
            });
        values[node] = later * level.reciprocals[node];
    }
}

fn solve_coarse(
    levels: &[Level],
    deeper: &mut [[Vec<f64>; 4]],
    [rhs, first, second, image]: &mut [Vec<f64>; 4],
) {
    smooth_and_correct(levels, deeper, rhs, first);
    levels[0].apply(first, image);
    let curvature = dot(first, image);
    if curvature <= 0.0 {
        return;
    }
    let mut shares = (dot(first, rhs) / curvature, 0.0);
    if levels[0].is_cheap {
        add_scaled(rhs, -shares.0, image);
        smooth_and_correct(levels, deeper, rhs, second);
        let overlap = dot(second, image);
        levels[0].apply(second, image);
        let whole = dot(second, image);
        let remaining = whole - overlap * overlap / curvature;
        if remaining > 1e-10 * whole {
            shares.1 = dot(second, rhs) / remaining;
            shares.0 -= shares.1 * overlap / curvature;
        }
    }
    first
        .iter_mut()
        .zip(second)
        .for_each(|(first, second)| *first = shares.0 * *first + shares.1 * *second);
}
