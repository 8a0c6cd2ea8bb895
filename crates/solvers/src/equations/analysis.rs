//! The geometry of a matrix's blocks: why the paper's methods are fast or slow on it.

use crate::factors::{Accuracy, Block, references};
use crate::system::Layout;
use crate::system::threads::map_blocks;
use crate::{AffineSubspace, Error, Matrix, Method, Options, Weights};
use pcrm_geom::{ErrorBound, Spectrum, friedrichs_angle};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Rows;

/// The most multiplications for which dense decompositions are used.
const MOST_DENSE_WORK: f64 = 3e10;
const LANCZOS_STEPS: usize = 512;

/// How the solution sets of a matrix's blocks lie to each other. It does not depend on b.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// The number of blocks.
    pub blocks: usize,
    /// The rank of the matrix; `None` where the spectrum is an estimate.
    pub rank: Option<usize>,
    /// λ and Λ for Cimmino's weights, which give the sharper bounds and rates.
    pub spectrum: Spectrum,
    /// The Friedrichs angle of each pair of blocks, in radians; π/2 on the diagonal.
    ///
    /// They are as certain as the spectrum. `None` if there are too many pairs: over 1,000 blocks,
    /// or over 64 for an estimate.
    pub friedrichs_angles: Option<Vec<Vec<f64>>>,
    /// The paper's r_m; `None` where the spectrum is an estimate or its chain would take too long.
    pub paper_bound: Option<ErrorBound>,
}

impl Analysis {
    /// Up to `count` pairs of blocks (from 0) with their angles, the most nearly parallel first.
    pub fn narrowest_pairs(&self, count: usize) -> Vec<(usize, usize, f64)> {
        let rows = self.friedrichs_angles.iter().flatten().enumerate();
        let mut pairs: Vec<_> = rows
            .flat_map(|(i, row)| {
                row.iter().enumerate().skip(i + 1).map(move |(j, &angle)| (i, j, angle))
            })
            .collect();
        pairs.sort_by(|a, b| a.2.total_cmp(&b.2));
        pairs.truncate(count);
        pairs
    }
}

/// Analyzes the blocks that a named method would use with these `options`.
///
/// Where a dense decomposition would take more than seconds, the figures are estimated from
/// projections alone, and [`Spectrum::certainty`] says so.
pub fn analyze<'a>(a: impl Into<Matrix<'a>>, options: &Options) -> Result<Analysis, Error> {
    let a = a.into();
    options.check()?;
    let (m, n) = (a.nrows(), a.ncols());
    let options =
        &*crate::system::memory::within_room(options, 4 * a.stored() + 16 * (m + n), a.stored())?;
    let threads = options.thread_count();
    let layout = Layout::new((m, n), &options.clone().method(Method::Pcrm), 0, 1)?;
    let rows = ThreadPool::with_threads(threads, |pool| Rows::new(&a, pool))?;
    let (blocks, budget, zeros) =
        (layout.total_blocks, options.budget(rows.stored()), vec![0.0; m]);
    let weights = Weights::cimmino(blocks);
    let work = m as f64 * n as f64 * m.min(n) as f64;

    if work <= MOST_DENSE_WORK && m.saturating_mul(n) <= budget / 16 {
        let sets = in_parallel(threads, blocks, |index| {
            let range = layout.rows_of(index);
            Ok(AffineSubspace::from_equations(
                rows.block(range.clone()).to_dense_transpose().transpose(),
                &zeros[range],
            )?)
        })?;
        let spectrum = Spectrum::exact(&sets, &weights)?;
        let angle = |i: usize, j: usize| Ok(friedrichs_angle(&sets[i], &sets[j])?.radians());
        // Each link of the chain decomposes a basis of the intersection so far.
        let chain_is_quick =
            blocks as f64 * n as f64 * (m.min(n) as f64 / 2.0).powi(2) <= MOST_DENSE_WORK;
        return Ok(Analysis {
            blocks,
            rank: spectrum.intersection_dimension.map(|dimension| n - dimension),
            spectrum,
            friedrichs_angles: (blocks <= 1000)
                .then(|| pairwise(threads, blocks, angle))
                .transpose()?,
            paper_bound: chain_is_quick.then(|| ErrorBound::of_chain(&sets)).transpose()?,
        });
    }
    let sets = in_parallel(threads, blocks, |index| {
        let part = rows.block(layout.rows_of(index));
        let block = Block::new(&part, Accuracy::Exact, blocks, budget)?;
        Ok(block.set(part, &zeros[layout.rows_of(index)])?)
    })?;
    let sets = references(&sets);
    // For two sets, λ = (1 − c_F) / 2 = sin²(θ / 2).
    let angle = |i: usize, j: usize| {
        Ok(2.0
            * Spectrum::estimate(&[sets[i], sets[j]], &Weights::cimmino(2), LANCZOS_STEPS / 8)?
                .smallest
                .min(0.5)
                .sqrt()
                .asin())
    };
    let friedrichs_angles = (blocks <= 64).then(|| pairwise(threads, blocks, angle)).transpose()?;
    Ok(Analysis {
        blocks,
        rank: None,
        spectrum: Spectrum::estimate(&sets, &weights, LANCZOS_STEPS)?,
        friedrichs_angles,
        paper_bound: None,
    })
}

fn in_parallel<T: Send>(
    threads: usize,
    count: usize,
    task: impl Fn(usize) -> Result<T, Error> + Sync,
) -> Result<Vec<T>, Error> {
    map_blocks(threads, count, f64::INFINITY, &mut || false, task).into_iter().flatten().collect()
}

fn pairwise(
    threads: usize,
    count: usize,
    angle: impl Fn(usize, usize) -> Result<f64, Error> + Sync,
) -> Result<Vec<Vec<f64>>, Error> {
    let lower: Vec<Vec<f64>> =
        in_parallel(threads, count, |i| (0..i).map(|j| angle(i, j)).collect())?;
    let entry = |i: usize, j: usize| {
        if i == j { std::f64::consts::FRAC_PI_2 } else { lower[i.max(j)][i.min(j)] }
    };
    Ok((0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect())
}
