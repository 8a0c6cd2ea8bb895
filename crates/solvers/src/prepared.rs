//! A scaled matrix and whatever has been factored for it. None of it depends on b or x0.

use crate::Options;
use crate::blocks::Block;
use crate::factor::{Augmented, Decomposition, Gram, GramPlan, Multigrid, Size};
use crate::layout::Layout;
use crate::system::System;
use pcrm_kernels::internal::{Rows, gather};
use pcrm_kernels::{Crew, Exchange};
use std::sync::OnceLock;

/// Each is made when first needed. `None` inside means that it cannot be had.
#[derive(Default)]
pub(crate) struct Factors {
    pub(crate) plan: OnceLock<Option<GramPlan>>,
    pub(crate) solving: OnceLock<Option<Gram>>,
    pub(crate) fitting: OnceLock<Option<Gram>>,
    pub(crate) multigrid: OnceLock<Option<Multigrid>>,
    pub(crate) augmented: OnceLock<Option<Augmented>>,
    pub(crate) decomposition: OnceLock<Option<Decomposition>>,
}

/// The matrix with all rows divided by the longest one's length, as least squares needs it.
pub(crate) struct Even<'a> {
    pub(crate) rows: Rows<'a>,
    pub(crate) factors: Factors,
    /// The Frobenius norm.
    pub(crate) norm: f64,
    /// The length of the shortest row that is not zero.
    pub(crate) shortest: f64,
}

pub(crate) struct Prepared<'a> {
    pub(crate) rows: Rows<'a>,
    pub(crate) factors: Factors,
    pub(crate) even: Option<Even<'a>>,
    pub(crate) layout: Layout,
    pub(crate) size: Size,
    pub(crate) budget: usize,
    /// Whether many solves will share the factors.
    pub(crate) is_reused: bool,
    /// The blocks of `layout` for each accuracy, kept only for reuse.
    pub(crate) blocks: [OnceLock<Vec<Block>>; 3],
}

impl<'a> Prepared<'a> {
    pub(crate) fn new(
        rows: Rows<'a>,
        layout: Layout,
        options: &Options,
        crew: &Crew<'_>,
        exchange: &dyn Exchange,
    ) -> Self {
        let system = System { rows: &rows, crew, exchange };
        let size = Size::of(system);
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
                norm,
                shortest: extreme(f64::min) / longest,
            }
        });
        let budget = options.budget(size.stored / exchange.size());
        Self {
            rows,
            factors: Factors::default(),
            even,
            layout,
            size,
            budget,
            is_reused: false,
            blocks: Default::default(),
        }
    }
}
