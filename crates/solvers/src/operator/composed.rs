//! Operators made from the caller's, which is how weights reach one that has no entries.

use crate::LinearOperator;
use std::sync::Arc;

/// [R A C, S], where R and C are diagonal, and each column of S has one entry.
pub(crate) struct Composed<'a> {
    pub(crate) inner: Arc<dyn LinearOperator + 'a>,
    pub(crate) rows: Vec<f64>,
    pub(crate) columns: Vec<f64>,
    /// The row and the value of each further column's entry.
    pub(crate) further: Vec<(usize, f64)>,
}

impl LinearOperator for Composed<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns.len() + self.further.len())
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        let scaled: Vec<f64> =
            x.iter().zip(&self.columns).map(|(value, scale)| value * scale).collect();
        self.inner.apply(&scaled, out);
        out.iter_mut().zip(&self.rows).for_each(|(value, scale)| *value *= scale);
        self.further
            .iter()
            .zip(&x[scaled.len()..])
            .for_each(|(&(row, entry), value)| out[row] += entry * value);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        let scaled: Vec<f64> =
            y.iter().zip(&self.rows).map(|(value, scale)| value * scale).collect();
        let (own, further) = out.split_at_mut(self.columns.len());
        self.inner.apply_transpose(&scaled, own);
        own.iter_mut().zip(&self.columns).for_each(|(value, scale)| *value *= scale);
        further
            .iter_mut()
            .zip(&self.further)
            .for_each(|(value, &(row, entry))| *value = entry * y[row]);
    }
}

pub(crate) struct Transposed<'a>(pub(crate) Arc<dyn LinearOperator + 'a>);

impl LinearOperator for Transposed<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.0.shape();
        (columns, rows)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.0.apply_transpose(x, out);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        self.0.apply(y, out);
    }
}
