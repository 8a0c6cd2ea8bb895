//! What a Cholesky factor would cost, before paying for it.
//!
//! Prices are rough nanoseconds on one core. They come from the problem alone, never from a clock
//! or the thread count, so the same input always gets the same plan.

use super::sparse::{Ordered, Pattern, Unfit};
use crate::system::System;
use pcrm_kernels::internal::{Csr, Entries, Rows};

const DENSE_FLOPS_PER_NS: f64 = 30.0;
/// Up to this order a dense factor is faster than ordering a sparse one.
const ALWAYS_DENSE: usize = 150;
/// The most columns whose Gram matrix is summed across processes and kept by each.
const MOST_SHARED_COLUMNS: usize = 4096;

/// Which Gram matrix is factored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    /// Ā Āᵀ.
    Rows,
    /// Āᵀ Ā.
    Columns,
}

impl Side {
    /// The lines whose inner products make the Gram matrix, and the lines across them.
    pub(super) fn lines<'a>(self, by_row: &'a Csr, by_column: &'a Csr) -> (&'a Csr, &'a Csr) {
        if self == Self::Rows { (by_row, by_column) } else { (by_column, by_row) }
    }
}

/// The size of a whole problem, the same on every process.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) stored: usize,
    pub(crate) is_dense: bool,
    pub(crate) is_distributed: bool,
}

impl Size {
    pub(crate) fn of(system: System<'_>) -> Self {
        let is_dense = matches!(system.rows.entries(), Entries::Dense { .. });
        let mut totals = [
            system.rows.nrows(),
            system.rows.stored(),
            usize::from(is_dense) * system.rows.stored(),
        ]
        .map(|count| count as f64);
        system.exchange.sum(&mut totals);
        let [rows, stored, stored_densely] = totals.map(|total| total as usize);
        let is_distributed = system.is_distributed();
        Self {
            rows,
            columns: system.rows.ncols(),
            stored,
            is_dense: if is_distributed { 2 * stored_densely > stored } else { is_dense },
            is_distributed,
        }
    }

    /// The price of multiplying by Ā and by Āᵀ, and of a few vector updates.
    pub(crate) fn sweep_price(&self) -> f64 {
        self.stored as f64 * if self.is_dense { 0.5 } else { 2.5 }
            + 3.0 * (self.rows + self.columns) as f64
            + 300.0
    }

    fn side(&self) -> (Side, usize) {
        if self.rows <= self.columns && !self.is_distributed {
            (Side::Rows, self.rows)
        } else {
            (Side::Columns, self.columns)
        }
    }

    fn dense_price(&self) -> f64 {
        let (order, stored) = (self.side().1 as f64, self.stored as f64);
        let across = (self.rows + self.columns) as f64 - order;
        let forming = if self.is_dense {
            order * stored / DENSE_FLOPS_PER_NS
        } else {
            stored * stored / across.max(1.0)
        };
        forming + order.powi(3) / (3.0 * DENSE_FLOPS_PER_NS) + 6.0 * order * order
    }
}

/// A way to factor the smaller Gram matrix within the memory budget.
pub(crate) struct GramPlan {
    pub(crate) side: Side,
    /// `None` for a dense factor.
    pub(super) sparse: Option<Ordered>,
    pub(crate) price: f64,
}

impl GramPlan {
    /// The price of [`Self::new`] itself, which for a sparse matrix is much of the whole.
    pub(crate) fn price_of_planning(rows: &Rows<'_>, size: Size) -> f64 {
        let (side, order) = size.side();
        match rows.entries() {
            Entries::Sparse { by_row, by_column }
                if order > ALWAYS_DENSE && !size.is_distributed =>
            {
                let products = Pattern::products(side.lines(by_row, by_column).1);
                products
                    + (40.0 * products + 300.0 * order as f64).min(3.0 * (order * order) as f64)
            }
            _ => 0.0,
        }
    }

    /// `None` if no factor fits in `budget` bytes.
    pub(crate) fn new(rows: &Rows<'_>, size: Size, budget: usize) -> Option<Self> {
        let (side, order) = size.side();
        let fits = order.saturating_mul(order) <= budget / 8
            && (!size.is_distributed || order <= MOST_SHARED_COLUMNS);
        let dense = fits.then(|| Self { side, sparse: None, price: size.dense_price() });
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return dense };
        if size.is_distributed || (order <= ALWAYS_DENSE && fits) {
            return dense;
        }
        let (lines, across) = side.lines(by_row, by_column);
        // A Gram matrix that is this full fills in completely.
        let most_entries = if fits { order * order / 12 } else { budget / 32 };
        match Pattern::new(lines, across, most_entries).and_then(|pattern| pattern.ordered(budget))
        {
            Ok(ordered) if dense.as_ref().is_none_or(|dense| ordered.price() < dense.price) => {
                Some(Self { side, price: ordered.price(), sparse: Some(ordered) })
            }
            Ok(_) | Err(Unfit) => dense,
        }
    }

    /// Whether an LU factor of Ā and Āᵀ together, which is many times larger, is likely to fit.
    pub(crate) fn leaves_room_for_lu(&self, rows: &Rows<'_>, budget: usize) -> bool {
        let (Some(ordered), Entries::Sparse { by_row, by_column }) = (&self.sparse, rows.entries())
        else {
            return false;
        };
        // Pivoting may fill in wherever two entries share a row or a column.
        let pairs: f64 = [by_row, by_column]
            .iter()
            .flat_map(|lines| lines.starts.windows(2))
            .map(|bounds| ((bounds[1] - bounds[0]) as f64).powi(2))
            .sum();
        160.0 * ordered.factor_entries.max(pairs / 4.0) <= budget as f64
    }
}
