//! Balance equations as graphs, and rough solvers for their Laplacians.
//!
//! When each unknown flows out of one equation and into at most one other, as on a staggered grid
//! or in a pipe network, Ā Āᵀ is a graph Laplacian once its rows are rescaled.

mod aggregation;
mod elimination;
mod level;
mod multigrid;

pub use elimination::Elimination;
pub use multigrid::Multigrid;

use super::Side;
use super::cycles::{Order, Preconditioner, Solver};
use pcrm_kernels::internal::{Csr, Entries, Rows};

/// Below this many nodes a factor is as fast.
const FEWEST_NODES: usize = 10_000;
/// A node that belongs to no group.
const NOWHERE: u32 = u32::MAX;

/// Gains whose squares fit in 32 bits, with room for the weights.
const GAINS: std::ops::Range<f64> = 1e-14..1e14;
/// What leaves one node enters the other up to this share, which is the rounding along a long path.
const BALANCED: f64 = 1e-12;
/// At a node whose links differ by more than this factor, a group of four may straddle a weak link.
const UNEVEN: f64 = 300.0;
/// From this share of such nodes on, multigrid needs more cycles than an elimination costs.
const MANY_UNEVEN: f64 = 0.25;

/// A weighted graph, standing for its Laplacian plus `ground` on the diagonal.
struct Network {
    links: Csr,
    ground: Vec<f64>,
}

/// The network G M Mᵀ G, where M is Ā or Āᵀ and G is diagonal.
pub struct Laplacian {
    /// Whose Gram matrix it is.
    pub side: Side,
    network: Network,
    /// The diagonal G.
    gains: Vec<f64>,
    /// Each node's closed part, or [`NOWHERE`]. A part's gains are a vector that Mᵀ annuls.
    parts: Vec<u32>,
    part_count: usize,
}

impl Laplacian {
    /// A quick test that rules most matrices out: the side on which each line across has two entries at most.
    pub fn side_for(rows: &Rows<'_>) -> Option<Side> {
        let (m, n) = (rows.nrows(), rows.ncols());
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return None };

        [(Side::Rows, m, by_column), (Side::Columns, n, by_row)]
            .into_iter()
            .find(|side| Self::may_be(side.1, side.2))
            .map(|side| side.0)
    }

    /// Whether so many lines, with these `links` across them, could be a large network's nodes.
    pub fn may_be(nodes: usize, links: &Csr) -> bool {
        nodes >= FEWEST_NODES
            && links.values.len() <= u32::MAX as usize
            && links.starts.windows(2).all(|ends| ends[1] - ends[0] <= 2)
    }

    /// `None` unless the rows are a large network's balances, or differences along its links.
    pub fn recognize(rows: &Rows<'_>) -> Option<Self> {
        let (side, Entries::Sparse { by_row, by_column }) = (Self::side_for(rows)?, rows.entries())
        else {
            return None;
        };
        let (lines, across) = side.lines(by_row, by_column);
        Self::of_lines(side, lines, across, vec![0.0; lines.nrows()])
    }

    /// That of the `lines`' products with each other, with `ground` added to the diagonal.
    pub(crate) fn of_lines(
        side: Side,
        lines: &Csr,
        across: &Csr,
        mut ground: Vec<f64>,
    ) -> Option<Self> {
        let (nodes, mut gains) = (lines.nrows(), vec![0.0_f64; lines.nrows()]);
        // Until the gains are known, a link holds its own entry, and `opposite` that at the other end.
        let (mut links, mut opposite) =
            (Csr::empty(nodes, lines.values.len()), Vec::with_capacity(lines.values.len()));
        for (node, ground) in ground.iter_mut().enumerate() {
            for (line, value) in lines.row(node) {
                let span = across.span(line);
                if span.len() == 1 {
                    *ground += value * value;
                } else {
                    let other =
                        span.start + usize::from(across.columns[span.start] as usize == node);
                    links.push(across.columns[other] as usize, value);
                    opposite.push(across.values[other]);
                }
            }
            links.end_row();
        }
        let (mut parts, mut part_count, mut reached) =
            (vec![NOWHERE; nodes], 0, Vec::with_capacity(nodes));
        for root in 0..nodes {
            if gains[root] != 0.0 {
                continue;
            }
            gains[root] = 1.0;
            reached.clear();
            reached.push(root as u32);
            let (mut done, mut is_closed) = (0, true);
            while let Some(&node) = reached.get(done) {
                let node = node as usize;
                is_closed &= ground[node] == 0.0;
                for link in links.span(node) {
                    let other = links.columns[link] as usize;
                    if gains[other] == 0.0 {
                        gains[other] = -gains[node] * links.values[link] / opposite[link];
                        if !GAINS.contains(&gains[other].abs()) {
                            return None;
                        }
                        reached.push(other as u32);
                    }
                }
                done += 1;
            }
            if is_closed {
                // A closed network has one equation too many. Pinning a node picks one of the solutions.
                ground[root] = links
                    .row(root)
                    .map(|link| link.1 * link.1)
                    .sum::<f64>()
                    .max(f64::from(done == 1));
                reached.iter().for_each(|&node| parts[node as usize] = part_count as u32);
                part_count += 1;
            }
        }
        for (node, gain) in gains.iter().enumerate() {
            ground[node] *= gain * gain;
            for link in links.span(node) {
                let (outflow, inflow) = (
                    gain * links.values[link],
                    gains[links.columns[link] as usize] * opposite[link],
                );
                if (inflow + outflow).abs() > BALANCED * outflow.abs() {
                    return None;
                }
                // The same at both ends, bit for bit.
                links.values[link] = -inflow * outflow;
            }
        }
        Some(Self { side, network: Network { links, ground }, gains, parts, part_count })
    }

    /// Conjugate gradients on the nodes in the order of `preconditioner`: the node at each place, and
    /// the place of each node.
    fn solver<'a>(
        &'a self,
        (nodes, places): (&'a [u32], &'a [u32]),
        preconditioner: impl Preconditioner + 'a,
    ) -> Solver<'a> {
        Solver::new(nodes.len(), Some(Order { nodes, places, gains: &self.gains }), preconditioner)
    }

    /// Replaces `values` by about the inverse of the lines' products times them, with one cycle of `elimination`.
    pub(crate) fn precondition(&self, elimination: &Elimination, values: &mut [f64]) {
        let mut own: Vec<f64> = elimination
            .nodes
            .iter()
            .map(|&node| values[node as usize] * self.gains[node as usize])
            .collect();
        elimination.substitute(&mut own);
        values
            .iter_mut()
            .zip(&elimination.places)
            .zip(&self.gains)
            .for_each(|((value, &place), gain)| *value = own[place as usize] * gain);
    }

    /// Whether links of very different strengths meet at many nodes.
    pub fn is_uneven(&self) -> bool {
        let links = &self.network.links;
        let is_uneven = |&node: &usize| {
            let weights = || links.row(node).map(|link| link.1);
            weights().fold(0.0, f64::max) > UNEVEN * weights().fold(f64::INFINITY, f64::min)
        };
        (0..links.nrows()).filter(is_uneven).count() as f64 > MANY_UNEVEN * links.nrows() as f64
    }

    /// Removes from `values` their part along the null vector of each closed part of the network.
    pub fn balance(&self, values: &mut [f64]) {
        let nodes = || self.parts.iter().zip(&self.gains);
        let mut sums = vec![[0.0; 2]; self.part_count];
        for ((&part, gain), value) in nodes().zip(&*values).filter(|node| *node.0.0 != NOWHERE) {
            let [inflow, size] = &mut sums[part as usize];
            *inflow += gain * value;
            *size += gain * gain;
        }
        for ((&part, gain), value) in nodes().zip(values) {
            *value -= sums.get(part as usize).map_or(0.0, |[inflow, size]| gain * inflow / size);
        }
    }
}
