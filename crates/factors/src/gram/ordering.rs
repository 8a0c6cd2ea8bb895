//! What a Cholesky factor would cost, before paying for it.

use super::sparse::{Ordered, Pattern, Unfit};
use crate::augmented::is_stretched;
use crate::system::{Size, cost};
use pcrm_kernels::internal::{Csr, Entries, Rows};

/// Up to this order a dense factor is faster than ordering a sparse one.
const ALWAYS_DENSE: usize = 150;
/// The most columns whose Gram matrix is summed across processes and kept by each.
const MOST_SHARED_COLUMNS: usize = 4096;

/// Which Gram matrix is factored.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// Ā Āᵀ.
    Rows,
    /// Āᵀ Ā.
    Columns,
}

impl Side {
    fn of(size: Size) -> Self {
        if size.factors_rows() { Self::Rows } else { Self::Columns }
    }

    /// The lines whose inner products make the Gram matrix, and the lines across them.
    pub fn lines<'a>(self, by_row: &'a Csr, by_column: &'a Csr) -> (&'a Csr, &'a Csr) {
        if self == Self::Rows { (by_row, by_column) } else { (by_column, by_row) }
    }
}

/// A way to factor the smaller Gram matrix within the memory budget.
pub struct Ordering {
    pub side: Side,
    /// `None` for a dense factor.
    pub(super) sparse: Option<Ordered>,
    pub cost: f64,
}

impl Ordering {
    /// The cost of [`Self::new`] itself, which for a sparse matrix is much of the whole.
    pub fn cost_of_finding(rows: &Rows<'_>, size: Size) -> f64 {
        let (side, order) = (Side::of(size), size.order());
        match rows.entries() {
            Entries::Sparse { by_row, by_column }
                if order > ALWAYS_DENSE && !size.is_distributed =>
            {
                cost::ordering(Pattern::products(side.lines(by_row, by_column).1), order)
            }
            _ => 0.0,
        }
    }

    /// `None` if no factor fits in `budget` bytes.
    pub fn new(rows: &Rows<'_>, size: Size, budget: usize) -> Option<Self> {
        let (side, order) = (Side::of(size), size.order());
        let fits = order.saturating_mul(order) <= budget / 8
            && (!size.is_distributed || order <= MOST_SHARED_COLUMNS);
        let dense = fits.then(|| Self { side, sparse: None, cost: cost::dense_cholesky(size) });
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return dense };
        if size.is_distributed || (order <= ALWAYS_DENSE && fits) {
            return dense;
        }
        let (lines, across) = side.lines(by_row, by_column);
        // A Gram matrix that is this full fills in completely.
        let most_entries = if fits { order * order / 12 } else { budget / 32 };
        match Pattern::new(lines, across, most_entries).and_then(|pattern| pattern.ordered(budget))
        {
            Ok(ordered) if dense.as_ref().is_none_or(|dense| ordered.cost() < dense.cost) => {
                Some(Self { side, cost: ordered.cost(), sparse: Some(ordered) })
            }
            Ok(_) | Err(Unfit) => dense,
        }
    }

    /// Whether an LU factor of Ā and Āᵀ together, which is many times larger, is likely to fit.
    pub fn leaves_room_for_lu(&self, rows: &Rows<'_>, budget: usize) -> bool {
        let (Some(ordered), Entries::Sparse { by_row, by_column }) = (&self.sparse, rows.entries())
        else {
            return false;
        };
        // Pivoting may fill in wherever two entries share a row or a column.
        let pairs: f64 = [by_row, by_column]
            .iter()
            .flat_map(|lines| lines.starts.windows(2))
            .map(|bounds| bounds[1] - bounds[0])
            .map(|count| {
                count as f64 * if is_stretched(count, rows.stored()) { 8.0 } else { count as f64 }
            })
            .sum();
        160.0 * ordered.factor_entries.max(pairs / 4.0) <= budget as f64
    }
}
