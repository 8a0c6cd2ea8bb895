//! Multigrid by aggregation, as a rough solver for a large network's Laplacian.
//!
//! Gauss–Seidel sweeps, groups of about four nodes, and two conjugate gradient steps on each
//! coarser level: the K-cycle.

use super::level::{Colouring, Level};
use super::{Laplacian, Network, Preconditioner, Solver};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{add_scaled, dots, update};

/// Each level has at most half the nodes of the one above, unless the network defeats the pairing.
const MOST_LEVELS: usize = 40;
/// Two directions whose sine squared is below this are one.
const PARALLEL: f64 = 1e-10;

pub struct Multigrid {
    levels: Vec<Level>,
    top: Colouring,
}

impl Multigrid {
    pub fn new(laplacian: &Laplacian, pool: &ThreadPool<'_>) -> Self {
        let (top, work) = (&laplacian.network, 100 * laplacian.network.links.values.len());
        let coarsen = || {
            let mut coarser = Vec::<(Vec<u32>, Network)>::new();
            while let Some(network) = Some(coarser.last().map_or(top, |last| &last.1))
                .filter(|last| !last.ground.is_empty() && coarser.len() < MOST_LEVELS)
            {
                coarser.push(network.coarsened());
            }
            coarser
        };
        let (coarser, first) = pool.join(work, coarsen, || Level::new(top));
        let mut rest: Vec<_> = coarser[1..].iter().map(|_| None).collect();
        pool.for_each(work, rest.iter_mut().zip(&coarser), |(level, (_, network)), _| {
            *level = Some(Level::new(network))
        });
        let (mut levels, mut colourings): (Vec<_>, Vec<_>) =
            [first].into_iter().chain(rest.into_iter().flatten()).unzip();
        pool.for_each(work, levels.iter_mut().enumerate(), |(k, level), _| {
            let coarse = colourings.get(k + 1).map_or(&[][..], |next| &next.places);
            level.group(&colourings[k], &coarser[k].0, coarse);
        });
        Self { levels, top: colourings.swap_remove(0) }
    }

    pub fn solver<'a>(&'a self, laplacian: &'a Laplacian) -> Solver<'a> {
        let vectors = |level: &Level| std::array::from_fn(|_| vec![0.0; level.nodes()]);
        let coarse = self.levels[1..].iter().map(vectors).collect();
        laplacian
            .solver((&self.top.nodes, &self.top.places), Cycle { levels: &self.levels, coarse })
    }
}

/// For a coarse level: its right-hand side, and two directions with their images.
type Vectors = [Vec<f64>; 5];

struct Cycle<'a> {
    levels: &'a [Level],
    coarse: Vec<Vectors>,
}

impl Preconditioner for Cycle<'_> {
    fn apply(&mut self, pool: &ThreadPool<'_>, rhs: &[f64], values: &mut [f64], image: &mut [f64]) {
        cycle(pool, self.levels, &mut self.coarse, rhs, values, image);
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
