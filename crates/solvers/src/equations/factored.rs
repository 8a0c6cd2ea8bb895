//! A scaled matrix and whatever has been factored for it. None of it depends on b or x0.

use crate::Options;
use crate::factors::{
    Augmented, Block, Decomposition, Elimination, Equilibrated, Gram, Laplacian, Multigrid,
    Ordering, Orthogonal, Relaxation, Side, Square,
};
use crate::system::Layout;
use crate::system::{Size, System};
use pcrm_kernels::internal::{Compact, Rows, gather};
use pcrm_kernels::{Exchange, ThreadPool};
use std::sync::OnceLock;

/// Each is made when first needed. `None` inside means that it cannot be had.
#[derive(Default)]
pub(crate) struct Factors {
    pub(crate) ordering: OnceLock<Option<Ordering>>,
    pub(crate) solving: OnceLock<Option<Gram>>,
    pub(crate) fitting: OnceLock<Option<Gram>>,
    pub(crate) laplacian: OnceLock<Option<Box<Laplacian>>>,
    pub(crate) multigrid: OnceLock<Multigrid>,
    pub(crate) elimination: OnceLock<Box<Elimination>>,
    pub(crate) relaxation: OnceLock<Option<Box<Relaxation>>>,
    pub(crate) compact: OnceLock<Option<Compact>>,
    pub(crate) square: OnceLock<Option<Square>>,
    pub(crate) augmented: OnceLock<Option<Augmented>>,
    pub(crate) equilibrated: OnceLock<Option<Box<Equilibrated>>>,
    /// Without and with the columns that may be noise, and whether any was left out.
    pub(crate) orthogonal: [OnceLock<Box<(Orthogonal, bool)>>; 2],
    /// Whether weak columns may hide a direction from a run without a factor, and from a Gram factor.
    pub(crate) has_weak_columns: [OnceLock<bool>; 2],
    pub(crate) precision: OnceLock<Option<f64>>,
    pub(crate) decomposition: OnceLock<Option<Decomposition>>,
}

/// The matrix with all rows divided by the longest one's length, as least squares needs it.
pub(crate) struct Even<'a> {
    pub(crate) rows: Rows<'a>,
    pub(crate) factors: Factors,
    pub(crate) divisor: f64,
    /// The Frobenius norm.
    pub(crate) norm: f64,
    /// The length of the shortest row that is not zero.
    pub(crate) shortest: f64,
}

pub(crate) struct ScaledMatrix<'a> {
    pub(crate) rows: Rows<'a>,
    pub(crate) factors: Factors,
    even: Option<Even<'a>>,
    pub(crate) layout: Layout,
    pub(crate) size: Size,
    pub(crate) budget: usize,
    /// The cost of learning what a Cholesky factor would cost.
    pub(crate) ordering_cost: f64,
    /// The side on which it may be a network.
    pub(crate) network: Option<Side>,
    /// Whether many solves will share the factors.
    pub(crate) is_reused: bool,
    /// Whether it was factored ahead of its solves.
    pub(crate) is_factored: bool,
    /// The blocks of `layout` for each accuracy, kept only for reuse.
    pub(crate) blocks: [OnceLock<Vec<Block>>; 3],
}

impl<'a> ScaledMatrix<'a> {
    pub(crate) fn even(&self) -> &Even<'a> {
        self.even.as_ref().expect("a matrix prepared for least squares has even rows")
    }

    pub(crate) fn new(
        rows: Rows<'a>,
        layout: Layout,
        size: Size,
        options: &Options,
        pool: &ThreadPool<'_>,
        exchange: &dyn Exchange,
    ) -> Self {
        let system = System { rows: &rows, pool, exchange };
        let even = options.least_squares.then(|| {
            let extreme = |pick: fn(f64, f64) -> f64| {
                let of = |lengths: &[f64]| {
                    lengths.iter().copied().filter(|&length| length > 0.0).reduce(pick)
                };
                of(&gather(exchange, &[of(rows.lengths()).unwrap_or(0.0)])).unwrap_or(1.0)
            };
            let longest = extreme(f64::max);
            let norm = system
                .total(rows.lengths().iter().map(|length| (length / longest).powi(2)).sum())
                .sqrt()
                .max(1.0);
            Even {
                rows: rows.evenly_scaled(longest),
                factors: Factors::default(),
                divisor: longest,
                norm,
                shortest: extreme(f64::min) / longest,
            }
        });
        let budget = options.budget(size.stored / exchange.size());
        Self {
            network: Laplacian::side_for(&rows).filter(|_| !size.is_distributed),
            ordering_cost: Ordering::cost_of_finding(&rows, size),
            rows,
            factors: Factors::default(),
            even,
            layout,
            size,
            budget,
            is_reused: false,
            is_factored: false,
            blocks: Default::default(),
        }
    }
}
