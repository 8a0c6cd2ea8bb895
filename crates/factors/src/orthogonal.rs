//! A pivoted QR factor of a dense copy, whose rank is decided with rows and columns equilibrated.
//!
//! Independent columns give the part of b that can be reached, and independent rows the shortest
//! way there. Both keep the caller's norm: sorted rows and pivoted columns make Householder's method
//! accurate row by row, however unlike the rows' sizes are (Powell and Reid; Cox and Higham).

use super::equilibration::Scales;
use super::inverse::{Saddle, Work};
use crate::system::System;
use faer::{Mat, MatRef};
use pcrm_geom::linalg::{Columns, Qr, norm, singular_values};
use pcrm_kernels::Exchange;
use pcrm_kernels::internal::gather;
use pcrm_kernels::internal::shared;

/// Rows within this factor of each other need neither sorting nor pivoting.
const EVEN: f64 = 100.0;
/// Up to this condition number the rank is plainly full.
const PLAINLY_FULL: f64 = 1e11;
/// Above this condition number, a sparse or graded pattern may hide better scales than lengths can find.
const WORTH_RESCALING: f64 = 1e4;

/// The factor that the first process makes, on all of them.
fn by_first(exchange: &dyn Exchange, make: impl FnOnce() -> Option<Qr>) -> Option<Qr> {
    if exchange.size() == 1 {
        return make();
    }
    let own = (exchange.rank() == 0).then(make).flatten();
    Qr::from_numbers(&shared(exchange, own.as_ref().map(Qr::to_numbers).unwrap_or_default()))
}

fn pivoted(exchange: &dyn Exchange, columns: impl FnOnce() -> Columns) -> Qr {
    by_first(exchange, || Some(Qr::pivoted(columns(), 0.0)))
        .expect("a pivoted factor always exists")
}

/// The QR factor of some independent columns of Ā, or of Āᵀ.
pub struct Independent {
    qr: Qr,
    is_tall: bool,
    /// The rows of that matrix in their sorted order, and its columns with their scales in the pivots'.
    long: Vec<usize>,
    short: Vec<(usize, f64)>,
    /// This process's first row of Ā, and the number of all rows.
    share: (usize, usize),
    is_even: bool,
}

impl Independent {
    /// Factors the `short` lines of `tall`, scaled, on its `long` lines.
    fn new(
        tall: MatRef<'_, f64>,
        long: &[usize],
        short: Vec<(usize, f64)>,
        is_tall: bool,
        (exchange, share): (&dyn Exchange, (usize, usize)),
    ) -> Self {
        let mut sizes = vec![0.0_f64; tall.nrows()];
        for &(j, scale) in &short {
            sizes
                .iter_mut()
                .zip(tall.col(j).iter())
                .for_each(|(size, entry)| *size = size.max((scale * entry).abs()));
        }
        let mut long = long.to_vec();
        let extreme =
            |pick: fn(f64, f64) -> f64| long.iter().map(|&i| sizes[i]).reduce(pick).unwrap_or(1.0);
        let (largest, is_even) = (extreme(f64::max), extreme(f64::max) <= EVEN * extreme(f64::min));
        if !is_even {
            long.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
        }
        let short: Vec<_> = short.into_iter().map(|(j, scale)| (j, scale / largest)).collect();
        let columns = || {
            Columns::from_fn(long.len(), short.len(), |i, j| {
                tall[(long[i], short[j].0)] * short[j].1
            })
        };
        let qr = is_even
            .then(|| by_first(exchange, || Qr::unpivoted(columns())))
            .flatten()
            .unwrap_or_else(|| pivoted(exchange, columns));
        let short = qr.independent.iter().map(|&j| short[j]).collect();
        Self { qr, is_tall, long, short, share, is_even }
    }

    fn solve_whole(&self, long: &mut [f64], short: &mut [f64]) {
        let mut heights: Vec<f64> = self.short.iter().map(|&(j, scale)| short[j] * scale).collect();
        self.qr.solve_transposed(&mut heights);
        let mut sorted: Vec<f64> = self.long.iter().map(|&i| long[i]).collect();
        self.qr.reflect(true, &mut sorted);
        let mut change: Vec<f64> = (sorted.iter_mut().zip(heights))
            .map(|(own, height)| std::mem::replace(own, height) - height)
            .collect();
        self.qr.solve(&mut change);
        self.qr.reflect(false, &mut sorted);
        self.long.iter().zip(sorted).for_each(|(&i, value)| long[i] = value);
        short.fill(0.0);
        self.short.iter().zip(change).for_each(|(&(j, scale), value)| short[j] = value * scale);
    }

    /// `x` with zeros for these columns, whose values the equations decide.
    pub fn without_own(&self, x: &[f64]) -> Vec<f64> {
        let mut x = x.to_vec();
        self.short.iter().for_each(|line| x[line.0] = 0.0);
        x
    }

    /// The length of the part of a whole residual that lies in these rows.
    pub fn length_within(&self, system: System<'_>, residual: &[f64]) -> f64 {
        let whole = spread(system, self.share, residual);
        norm(&self.short.iter().map(|line| whole[line.0]).collect::<Vec<_>>())
    }
}

/// All processes' parts of a vector with one value per row.
fn spread(system: System<'_>, (first, total): (usize, usize), own: &[f64]) -> Vec<f64> {
    let mut whole = vec![0.0; total];
    whole[first..][..own.len()].copy_from_slice(own);
    system.exchange.sum(&mut whole);
    whole
}

impl Saddle for Independent {
    fn is_tall(&self) -> bool {
        self.is_tall
    }

    fn solve(&self, system: System<'_>, long: &mut [f64], short: &mut [f64], _: &mut Work) {
        let (per_row, per_column) = if self.is_tall { (long, short) } else { (short, long) };
        let mut whole = spread(system, self.share, per_row);
        if self.is_tall {
            self.solve_whole(&mut whole, per_column);
        } else {
            self.solve_whole(per_column, &mut whole);
        }

        per_row.copy_from_slice(&whole[self.share.0..][..per_row.len()]);
    }
}

/// What decides the rank.
#[derive(Clone, Copy)]
pub struct RankRule<'a> {
    /// Singular values up to this share of the largest count as zero, besides those lost to rounding.
    pub tolerance: Option<f64>,
    /// Whether the strengths of all directions are wanted, even where the rank is plainly full.
    pub wants_strengths: bool,
    /// The columns that count as zero.
    pub ignored: &'a [bool],
}

pub struct Orthogonal {
    /// `None` if the rows are independent.
    pub columns: Option<Independent>,
    /// `None` if the columns are.
    pub rows: Option<Independent>,
    pub rank: usize,
    /// Whether the rank is below the number of nonzero rows.
    pub has_dependent_rows: bool,
    /// Of the equilibrated matrix without the dropped directions.
    pub condition: f64,
    /// That matrix's singular values, or the pivots that stand for them, as shares of the largest.
    pub strengths: Vec<f64>,
    /// The share up to which a direction is lost to rounding.
    pub cutoff: f64,
}

/// The rank and the independent lines of a tall matrix under one choice of scales.
struct Revealed {
    scales: Scales,
    strengths: Vec<f64>,
    rank: usize,
    condition: f64,
    pivots: Vec<usize>,
}

impl Revealed {
    fn new(
        exchange: &dyn Exchange,
        tall: MatRef<'_, f64>,
        [long, short]: [&[usize]; 2],
        scales: Scales,
        cutoff: f64,
        needs_svd: bool,
    ) -> Self {
        let entry = |i: usize, j: usize| {
            tall[(long[i], short[j])] * scales.rows[long[i]] * scales.columns[short[j]]
        };
        let qr = pivoted(exchange, || Columns::from_fn(long.len(), short.len(), entry));
        let (triangle, largest) = (qr.triangle(), qr.largest_singular_value());
        let values = needs_svd.then(|| singular_values(triangle.as_ref()).ok()).flatten();
        let values = values
            .unwrap_or_else(|| (0..triangle.nrows()).map(|j| triangle[(j, j)].abs()).collect());
        let strengths: Vec<f64> =
            shared(exchange, values).iter().map(|value| value / largest).collect();
        let rank =
            strengths.iter().take_while(|&&strength| strength > cutoff).count().min(qr.rank());
        let pivots = qr.independent[..rank].iter().map(|&j| short[j]).collect();
        Self {
            scales,
            strengths,
            rank,
            condition: largest / qr.smallest_singular_value(rank),
            pivots,
        }
    }
}

impl Orthogonal {
    /// Every process gets a copy of the whole matrix, and of its factors.
    pub fn new(system: System<'_>, rule: RankRule<'_>) -> Self {
        let (whole, share) = whole_transpose(system, rule.ignored);
        let share = (system.exchange, share);
        let live = |lines: MatRef<'_, f64>| -> Vec<usize> {
            (0..lines.ncols()).filter(|&j| lines.col(j).iter().any(|&entry| entry != 0.0)).collect()
        };
        let (live_rows, live_columns) = (live(whole.as_ref()), live(whole.transpose()));
        let is_tall = live_rows.len() >= live_columns.len();
        let (tall, long, short) = if is_tall {
            (whole.transpose(), &live_rows, &live_columns)
        } else {
            (whole.as_ref(), &live_columns, &live_rows)
        };
        // As in `lstsq`, but not so low as to keep the noise of data saved with 15 digits, and
        // not growing for ever with the size, as rounding errors do not.
        let cutoff = f64::EPSILON * long.len().clamp(64, 4096) as f64;
        let assemble =
            |same: Option<Independent>, other: Option<Independent>, rank, condition, strengths| {
                let (columns, rows) = if is_tall { (same, other) } else { (other, same) };
                Self {
                    columns,
                    rows,
                    rank,
                    has_dependent_rows: rank < live_rows.len(),
                    condition,
                    strengths,
                    cutoff,
                }
            };
        if short.is_empty() {
            return assemble(None, None, 0, 1.0, Vec::new());
        }
        let scaled =
            |lines: &[usize], scales: &[f64]| lines.iter().map(|&j| (j, scales[j])).collect();
        // Scales start from the rows of A, whose units never matter.
        let equilibrated = |find: fn(&MatRef<'_, f64>, (usize, usize)) -> Scales| {
            let found = find(&whole.transpose(), whole.transpose().shape());
            if is_tall {
                found
            } else {
                Scales { rows: found.columns, columns: found.rows, ..found }
            }
        };
        let scales = equilibrated(|matrix, shape| Scales::by_lengths(matrix, shape));
        let has_zeros = || short.iter().any(|&j| long.iter().any(|&i| tall[(i, j)] == 0.0));
        let is_even = scales.is_even;
        let may_improve = |condition: f64| condition > WORTH_RESCALING && (!is_even || has_zeros());

        let all = Independent::new(tall, long, scaled(short, &scales.columns), is_tall, share);
        let condition =
            all.qr.largest_singular_value() / all.qr.smallest_singular_value(all.qr.rank());
        let is_plain = all.is_even
            && all.qr.rank() == short.len()
            && condition < PLAINLY_FULL
            && !may_improve(condition);
        if is_plain && !rule.wants_strengths && rule.tolerance.is_none() {
            return assemble(Some(all), None, short.len(), condition, Vec::new());
        }
        drop(all);

        let limit = rule.tolerance.unwrap_or(0.0).max(cutoff);
        let reveal = |scales| {
            Revealed::new(
                system.exchange,
                tall,
                [long, short],
                scales,
                limit,
                rule.tolerance.is_some(),
            )
        };
        let mut found = reveal(scales);
        if may_improve(if found.rank < short.len() { f64::INFINITY } else { found.condition }) {
            let other = reveal(equilibrated(|matrix, shape| Scales::by_logarithms(matrix, shape)));
            if (other.rank, -other.condition) > (found.rank, -found.condition) {
                found = other;
            }
        }
        let Revealed { scales, strengths, rank, condition, pivots } = found;
        let same = Independent::new(tall, long, scaled(&pivots, &scales.columns), is_tall, share);
        let other = (rank < short.len()).then(|| {
            let entry = |i: usize, j: usize| {
                tall[(long[j], pivots[i])] * scales.rows[long[j]] * scales.columns[pivots[i]]
            };
            let across = pivoted(system.exchange, || Columns::from_fn(rank, long.len(), entry));
            let lines: Vec<usize> = across.independent.iter().map(|&i| long[i]).collect();
            Independent::new(tall.transpose(), short, scaled(&lines, &scales.rows), !is_tall, share)
        });
        assemble(Some(same), other, rank, condition, strengths)
    }
}

/// Āᵀ of all the processes without the `ignored` columns, and this process's share of its rows.
fn whole_transpose(system: System<'_>, ignored: &[bool]) -> (Mat<f64>, (usize, usize)) {
    let mut whole = system.rows.to_dense_transpose();
    let counts = gather(system.exchange, &[whole.ncols() as f64]);
    let before = |rank: usize| counts[..rank].iter().sum::<f64>() as usize;
    let (first, total, columns) =
        (before(system.exchange.rank()), before(counts.len()), whole.nrows());
    if system.is_distributed() {
        let own: Vec<f64> = whole.col_iter().flat_map(|row| row.iter().copied()).collect();
        let all = spread(system, (first * columns, total * columns), &own);
        whole = MatRef::from_column_major_slice(&all, columns, total).to_owned();
    }
    (0..columns)
        .filter(|&j| ignored.get(j) == Some(&true))
        .for_each(|j| whole.row_mut(j).fill(0.0));
    (whole, (first, total))
}
