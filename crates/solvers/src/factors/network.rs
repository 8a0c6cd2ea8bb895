//! Balance equations as graphs.
//!
//! When each unknown flows out of one equation and into at most one other, as on a staggered grid
//! or in a pipe network, Ā Āᵀ is a graph Laplacian once its rows are rescaled.

use pcrm_kernels::internal::Csr;

/// A node that belongs to no group.
pub(super) const NOWHERE: u32 = u32::MAX;

/// A weighted graph, standing for its Laplacian plus `ground` on the diagonal.
pub(super) struct Network {
    pub(super) links: Csr,
    pub(super) ground: Vec<f64>,
}

/// How a matrix's rows relate to its network.
pub(super) struct Nodes {
    /// The diagonal G.
    pub(super) gains: Vec<f64>,
    /// Each node's closed part, or [`NOWHERE`]. A part's gains are a vector that Āᵀ annuls.
    pub(super) parts: Vec<u32>,
}

impl Network {
    /// The network G Ā Āᵀ G, for a diagonal G, if there is one.
    pub(super) fn recognize(by_row: &Csr, by_column: &Csr) -> Option<(Self, Nodes)> {
        if by_column.starts.windows(2).any(|bounds| bounds[1] - bounds[0] > 2) {
            return None;
        }
        let nodes = by_row.nrows();
        let other_end =
            |node: usize, column: usize| by_column.row(column).find(|entry| entry.0 != node);
        let (mut gains, mut ground, mut waiting) =
            (vec![0.0_f64; nodes], vec![0.0; nodes], Vec::new());
        let (mut parts, mut is_closed) = (vec![NOWHERE; nodes], Vec::new());
        for root in 0..nodes {
            if gains[root] != 0.0 {
                continue;
            }
            gains[root] = 1.0;
            waiting.push(root);
            let mut floats = true;
            while let Some(node) = waiting.pop() {
                parts[node] = is_closed.len() as u32;
                for (column, value) in by_row.row(node) {
                    let outflow = gains[node] * value;
                    let Some((other, inflow)) = other_end(node, column) else {
                        ground[node] += outflow * outflow;
                        floats = false;
                        continue;
                    };
                    if gains[other] == 0.0 {
                        gains[other] = -outflow / inflow;
                        waiting.push(other);
                    }
                    if (gains[other] * inflow + outflow).abs() > 1e-12 * outflow.abs()
                        || !(1e-40..1e40).contains(&gains[other].abs())
                    {
                        return None;
                    }
                }
            }
            // A closed network has one equation too many. Pinning a node picks one of the solutions.
            ground[root] += f64::from(floats);
            is_closed.push(floats);
        }
        parts
            .iter_mut()
            .filter(|part| !is_closed[**part as usize])
            .for_each(|part| *part = NOWHERE);
        let mut links = Csr::empty(nodes, by_row.values.len());
        for (node, gain) in gains.iter().enumerate() {
            for (column, value) in by_row.row(node) {
                other_end(node, column)
                    .inspect(|other| links.push(other.0, (gain * value).powi(2)));
            }
            links.end_row();
        }
        Some((Self { links, ground }, Nodes { gains, parts }))
    }

    /// Joins each node with its most strongly linked free neighbour. Returns each node's group,
    /// and the network of the groups. Nodes held mostly by the ground need no group.
    pub(super) fn paired(&self) -> (Vec<u32>, Self) {
        let mut groups = vec![NOWHERE; self.ground.len()];
        let mut count = 0;
        for node in 0..groups.len() {
            if groups[node] != NOWHERE {
                continue;
            }
            let (mut strongest, mut strongest_free, mut total) = ((node, 0.0), (node, 0.0), 0.0);
            for (other, weight) in self.links.row(node) {
                total += weight;
                // The margin keeps rounding from breaking ties, which would spoil a grid's regularity.
                if weight > 1.01 * strongest.1 {
                    strongest = (other, weight);
                }
                if weight > 1.01 * strongest_free.1 && groups[other] == NOWHERE {
                    strongest_free = (other, weight);
                }
            }
            if 5.0 * total <= self.ground[node] {
                continue;
            }
            if strongest_free.1 >= 0.25 * strongest.1 || groups[strongest.0] == NOWHERE {
                (groups[node], groups[strongest_free.0]) = (count, count);
                count += 1;
            } else {
                groups[node] = groups[strongest.0];
            }
        }
        let coarse = self.merged(&groups, count as usize);
        (groups, coarse)
    }

    fn merged(&self, groups: &[u32], count: usize) -> Self {
        // Each group's members, as a linked list.
        let (mut first, mut next) = (vec![NOWHERE; count], vec![NOWHERE; groups.len()]);
        for (node, &group) in groups.iter().enumerate().rev().filter(|entry| *entry.1 != NOWHERE) {
            next[node] = std::mem::replace(&mut first[group as usize], node as u32);
        }
        let (mut links, mut ground) =
            (Csr::empty(count, self.links.values.len() / 2), vec![0.0; count]);
        let mut places = vec![usize::MAX; count];
        for (group, mut node) in first.into_iter().enumerate() {
            let start = links.values.len();
            while node != NOWHERE {
                ground[group] += self.ground[node as usize];
                for (other, weight) in self.links.row(node as usize) {
                    match groups[other] as usize {
                        _ if groups[other] == NOWHERE => ground[group] += weight,
                        other if other == group => {}
                        other if (start..links.values.len()).contains(&places[other]) => {
                            links.values[places[other]] += weight
                        }
                        other => {
                            places[other] = links.values.len();
                            links.push(other, weight);
                        }
                    }
                }
                node = next[node as usize];
            }
            links.end_row();
        }
        Self { links, ground }
    }
}
