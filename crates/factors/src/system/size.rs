//! How large a problem is.

use pcrm_kernels::Exchange;

/// The size of a whole problem, the same on every process.
#[derive(Clone, Copy)]
pub struct Size {
    pub rows: usize,
    pub columns: usize,
    pub stored: usize,
    pub is_dense: bool,
    pub is_distributed: bool,
}

impl Size {
    /// Adds up the processes' shares. One collective operation.
    pub fn new(
        (rows, columns): (usize, usize),
        stored: usize,
        is_dense: bool,
        exchange: &dyn Exchange,
    ) -> Self {
        let mut totals = [rows, stored, usize::from(is_dense) * stored].map(|count| count as f64);
        exchange.sum(&mut totals);
        let [rows, stored, stored_densely] = totals.map(|total| total as usize);
        let is_distributed = exchange.size() > 1;
        let is_dense = if is_distributed { 2 * stored_densely > stored } else { is_dense };
        Self { rows, columns, stored, is_dense, is_distributed }
    }

    /// Whether the rows have the smaller Gram matrix. Processes can only add up that of the columns.
    pub fn factors_rows(&self) -> bool {
        self.rows <= self.columns && !self.is_distributed
    }

    /// The order of that Gram matrix.
    pub fn order(&self) -> usize {
        if self.factors_rows() { self.rows } else { self.columns }
    }
}
