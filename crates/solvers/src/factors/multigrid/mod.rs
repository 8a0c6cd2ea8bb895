//! Multigrid by pairwise aggregation (Notay), as a rough solver for a large network's Laplacian.
//!
//! Gauss–Seidel sweeps, groups of about four nodes, and two conjugate gradient steps on each
//! coarser level: the K-cycle.

mod level;
mod network;

use super::Side;
use level::{Colouring, Level, in_pieces};
use network::{NOWHERE, Network, Nodes};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{Entries, Rows, add_scaled, dots, update};

/// Below this many nodes a factor is as fast.
const FEWEST_NODES: usize = 10_000;
/// Each level has at most half the nodes of the one above, unless the network defeats the pairing.
const MOST_LEVELS: usize = 40;
/// Two directions whose sine squared is below this are one.
const PARALLEL: f64 = 1e-10;

pub(crate) struct Multigrid {
    /// Whose Gram matrix is the Laplacian.
    pub(crate) side: Side,
    levels: Vec<Level>,
    nodes: Nodes,
    top: Colouring,
}

impl Multigrid {
    /// A quick test that rules most matrices out: the side on which each line across has two entries at most.
    pub(crate) fn side_for(rows: &Rows<'_>) -> Option<Side> {
        let (m, n) = (rows.nrows(), rows.ncols());
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return None };
        let suits = |nodes: usize, links: &pcrm_kernels::internal::Csr| {
            nodes >= FEWEST_NODES
                && links.values.len() <= u32::MAX as usize
                && links.starts.windows(2).all(|ends| ends[1] - ends[0] <= 2)
        };
        [(Side::Rows, m, by_column), (Side::Columns, n, by_row)]
            .into_iter()
            .find(|side| suits(side.1, side.2))
            .map(|side| side.0)
    }

    /// `None` unless the rows are a large network's balances, or differences along its links.
    pub(crate) fn new(rows: &Rows<'_>, pool: &ThreadPool<'_>) -> Option<Self> {
        let (side, Entries::Sparse { by_row, by_column }) = (Self::side_for(rows)?, rows.entries())
        else {
            return None;
        };
        let (lines, across) = side.lines(by_row, by_column);
        let (network, nodes) = Network::recognize(lines, across)?;
        let (mut networks, mut groupings) = (vec![network], Vec::new());
        while let Some(network) =
            networks.last().filter(|last| !last.ground.is_empty() && networks.len() <= MOST_LEVELS)
        {
            let (groups, coarse) = network.coarsened();
            groupings.push(groups);
            networks.push(coarse);
        }
        let work = 100 * lines.values.len();
        let mut colourings: Vec<_> = networks.iter().map(|_| None).collect();
        pool.for_each(work, colourings.iter_mut().zip(&networks), |(colouring, network), _| {
            *colouring = Some(Colouring::new(network))
        });
        let mut colourings: Vec<_> = colourings.into_iter().flatten().collect();
        let mut levels: Vec<_> = groupings.iter().map(|_| None).collect();
        pool.for_each(work, levels.iter_mut().enumerate(), |(k, level), _| {
            let coarse = if k + 1 < groupings.len() { &colourings[k + 1].places[..] } else { &[] };
            *level = Some(Level::new(&networks[k], &colourings[k], &groupings[k], coarse));
        });
        Some(Self {
            side,
            levels: levels.into_iter().flatten().collect(),
            nodes,
            top: colourings.swap_remove(0),
        })
    }

    /// Removes from `values` their part along the null vector of each closed part of the network.
    pub(crate) fn balance(&self, values: &mut [f64]) {
        let nodes = || self.nodes.parts.iter().zip(&self.nodes.gains);
        let mut sums = vec![[0.0; 2]; self.nodes.part_count];
        for ((&part, gain), value) in nodes().zip(&*values).filter(|node| *node.0.0 != NOWHERE) {
            let [inflow, size] = &mut sums[part as usize];
            *inflow += gain * value;
            *size += gain * gain;
        }
        for ((&part, gain), value) in nodes().zip(values) {
            *value -= sums.get(part as usize).map_or(0.0, |[inflow, size]| gain * inflow / size);
        }
    }

    pub(crate) fn solver<'a>(&'a self, pool: &'a ThreadPool<'a>) -> Solver<'a> {
        let vectors = |level: &Level| vec![0.0; level.nodes()];
        Solver {
            multigrid: self,
            pool,
            top: std::array::from_fn(|_| vectors(&self.levels[0])),
            curvature: 0.0,
            coarse: self.levels[1..]
                .iter()
                .map(|level| std::array::from_fn(|_| vectors(level)))
                .collect(),
        }
    }
}

/// For a coarse level: its right-hand side, and two directions with their images.
type Vectors = [Vec<f64>; 5];

/// Flexible conjugate gradients on the Laplacian, guided by the cycle.
pub(crate) struct Solver<'a> {
    multigrid: &'a Multigrid,
    pool: &'a ThreadPool<'a>,
    /// The residual, the solution, a cycle's result and its image, and the last direction and its image.
    top: [Vec<f64>; 6],
    /// That of the last direction, or 0 if there is none.
    curvature: f64,
    coarse: Vec<Vectors>,
}

impl Solver<'_> {
    pub(crate) fn forget(&mut self) {
        self.curvature = 0.0;
    }

    /// Replaces `values` by about the Gram matrix's inverse times them. It takes `most` cycles, or
    /// as many as shrink the residual to `share`, and goes on from the last call's direction.
    ///
    /// Returns the last cycle's share of the result, or `None` if there was no direction to go in.
    pub(crate) fn solve(&mut self, values: &mut [f64], share: f64, most: usize) -> Option<f64> {
        let (Multigrid { levels, nodes: Nodes { gains, .. }, top, .. }, pool) =
            (self.multigrid, self.pool);
        let [residual, solution, guide, guide_image, direction, image] = &mut self.top;
        in_pieces(pool, 0, residual, |first, residual| {
            residual
                .iter_mut()
                .zip(&top.nodes[first..])
                .for_each(|(own, &node)| *own = values[node as usize] * gains[node as usize]);
        });
        solution.fill(0.0);
        let goal = share * share * dots(pool, [(residual, residual)])[0];
        let mut last = None;
        for _ in 0..most {
            cycle(pool, levels, &mut self.coarse, residual, guide, guide_image);
            let [overlap] = dots(pool, [(guide, image)]);
            let kept = if self.curvature > 0.0 { -overlap / self.curvature } else { 0.0 };
            update(pool, direction, guide, |old, new| new + kept * old);
            update(pool, image, guide_image, |old, new| new + kept * old);
            let [curvature, along, squared] =
                dots(pool, [(direction, image), (direction, residual), (direction, direction)]);
            self.curvature = curvature;
            if !curvature.is_normal() || curvature < 0.0 {
                break;
            }
            add_scaled(pool, solution, along / curvature, direction);
            add_scaled(pool, residual, -along / curvature, image);
            last = Some((along / curvature).abs() * squared.sqrt());
            if dots(pool, [(residual, residual)])[0] <= goal {
                break;
            }
        }
        in_pieces(pool, 0, values, |first, values| {
            for ((value, &place), gain) in
                values.iter_mut().zip(&top.places[first..]).zip(&gains[first..])
            {
                *value = solution[place as usize] * gain;
            }
        });
        last.map(|length| {
            length / dots(pool, [(solution, solution)])[0].sqrt().max(f64::MIN_POSITIVE)
        })
    }
}

/// Writes about the Laplacian's inverse times `rhs`, and the Laplacian times that.
fn cycle(
    pool: &ThreadPool<'_>,
    levels: &[Level],
    coarse: &mut [Vectors],
    rhs: &[f64],
    values: &mut [f64],
    image: &mut [f64],
) {
    levels[0].relax(pool, rhs, values);
    let Some((next, deeper)) = coarse.split_first_mut() else {
        return levels[0].correct(pool, &[], rhs, values, image);
    };
    levels[0].restrict(pool, values, image, &mut next[0]);
    // A level may be visited twice only if it is well under half the work of the one above.
    solve_coarse(pool, &levels[1..], deeper, next, 9 * levels[1].work() < 4 * levels[0].work());
    levels[0].correct(pool, &next[1], rhs, values, image);
}

fn solve_coarse(
    pool: &ThreadPool<'_>,
    levels: &[Level],
    deeper: &mut [Vectors],
    vectors: &mut Vectors,
    twice: bool,
) {
    let [rhs, first, first_image, second, second_image] = vectors;
    cycle(pool, levels, deeper, rhs, first, first_image);
    let [curvature, along] = dots(pool, [(first, first_image), (first, rhs)]);
    if curvature <= 0.0 {
        return;
    }
    let mut shares = (along / curvature, 0.0);
    if twice {
        add_scaled(pool, rhs, -shares.0, first_image);
        cycle(pool, levels, deeper, rhs, second, second_image);
        let [overlap, whole, along] =
            dots(pool, [(second, first_image), (second, second_image), (second, rhs)]);
        let remaining = whole - overlap * overlap / curvature;
        if remaining > PARALLEL * whole {
            shares.1 = along / remaining;
            shares.0 -= shares.1 * overlap / curvature;
        }
    }
    update(pool, first, second, |first, second| shares.0 * first + shares.1 * second);
}
