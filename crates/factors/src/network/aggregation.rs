//! Coarser networks by pairwise aggregation (Notay).

use super::{NOWHERE, Network};
use pcrm_kernels::internal::Csr;

/// A link must be this much stronger to win, or rounding would break ties and spoil a grid's regularity.
const TIE: f64 = 1.01;
/// A node pairs with a free neighbour only along a link of at least this share of its strongest.
const STRONG: f64 = 0.25;
/// Two nodes pair only if the harmonic sum of their masses is at most this many times their link
/// for each neighbour. That ratio bounds the two-level condition number (Napov and Notay).
const HEAVY: f64 = 2.0;
/// A node that the ground holds this many times more than its links is solved by relaxing it.
const GROUNDED: f64 = 5.0;

impl Network {
    /// Groups of about four nodes: each node's group, and the network of the groups.
    pub(super) fn coarsened(&self) -> (Vec<u32>, Self) {
        let diagonal = |node: usize| {
            self.ground[node] + self.links.values[self.links.span(node)].iter().sum::<f64>()
        };
        let masses: Vec<f64> = (0..self.ground.len()).map(diagonal).collect();
        let (mut groups, halved) = self.paired(&masses);
        let mut sums = vec![0.0; halved.ground.len()];
        for (&group, mass) in groups.iter().zip(masses).filter(|pair| *pair.0 != NOWHERE) {
            sums[group as usize] += mass;
        }
        let (second, coarse) = halved.paired(&sums);
        groups
            .iter_mut()
            .filter(|group| **group != NOWHERE)
            .for_each(|group| *group = second[*group as usize]);
        (groups, coarse)
    }

    /// Joins each node with its most strongly linked free neighbour. Returns each node's group,
    /// and the network of the groups. Nodes held mostly by the ground need no group.
    ///
    /// Relaxing hardly changes the difference between two heavy parts with a light link, so they
    /// stay apart. Their `masses` are the sums of the diagonal that the sweeps divide by.
    fn paired(&self, masses: &[f64]) -> (Vec<u32>, Self) {
        let mut groups = vec![NOWHERE; self.ground.len()];
        let mut count = 0;
        for node in 0..groups.len() {
            if groups[node] != NOWHERE {
                continue;
            }
            let (mut strongest, mut strongest_free, mut total) = ((node, 0.0), (node, 0.0), 0.0);
            let limit = HEAVY * self.links.span(node).len().max(4) as f64;
            for (other, weight) in self.links.row(node) {
                total += weight;
                if masses[node] * masses[other] > limit * weight * (masses[node] + masses[other]) {
                    continue;
                }
                if weight > TIE * strongest.1 {
                    strongest = (other, weight);
                }
                if weight > TIE * strongest_free.1 && groups[other] == NOWHERE {
                    strongest_free = (other, weight);
                }
            }
            if GROUNDED * total <= self.ground[node] {
                continue;
            }
            if strongest_free.1 >= STRONG * strongest.1 || groups[strongest.0] == NOWHERE {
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
