//! The summed form of P-CRM with memory: one direction a sweep, and only the last step kept.
//!
//! This is conjugate gradients on block Cimmino, and Craig's method if each row is a block.

use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{dots, update};

pub(crate) struct Conjugate {
    /// The direction of the last step, to which the error is orthogonal.
    last: Vec<f64>,
    /// Its squared length; 0 if there is none.
    last_squared: f64,
}

impl Conjugate {
    pub(crate) fn new(dimension: usize) -> Self {
        Self { last: vec![0.0; dimension], last_squared: 0.0 }
    }

    pub(crate) fn forget(&mut self) {
        self.last.fill(0.0);
        self.last_squared = 0.0;
    }

    /// The shortest step v with ⟨`normal`, v⟩ = `height` that is orthogonal to the last, as a
    /// direction, a factor for it and the step's length.
    ///
    /// The squared length of `normal` must be representable.
    pub(crate) fn next(
        &mut self,
        pool: &ThreadPool<'_>,
        normal: &[f64],
        height: f64,
    ) -> Option<(&[f64], f64, f64)> {
        let [shared, whole] = dots(pool, [(normal, &self.last), (normal, normal)]);
        let along = if self.last_squared > 0.0 { shared / self.last_squared } else { 0.0 };
        update(pool, &mut self.last, normal, |last, normal| normal - along * last);
        [self.last_squared] = dots(pool, [(&self.last, &self.last)]);
        let factor = height / self.last_squared;
        (self.last_squared > 1e-24 * whole && factor.is_finite())
            .then(|| (&self.last[..], factor, factor.abs() * self.last_squared.sqrt()))
    }
}
