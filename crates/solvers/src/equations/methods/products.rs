//! All that a method without a factor needs of a matrix.

use crate::system::System;
use pcrm_kernels::ThreadPool;

/// Products with the scaled matrix Ā.
pub(crate) trait Products: Copy {
    fn pool(&self) -> &ThreadPool<'_>;
    fn per_row(&self) -> Vec<f64>;
    fn per_column(&self) -> Vec<f64>;
    fn apply(&self, x: &[f64], out: &mut [f64]);
    fn apply_transpose(&self, y: &[f64], out: &mut [f64]);
    fn norm_of_rows(&self, values: &[f64]) -> f64;

    /// Writes rhs − Ā x, and returns its length.
    fn residual(&self, x: &[f64], rhs: &[f64], residual: &mut [f64]) -> f64;

    /// Like [`Self::residual`], and writes Āᵀ times it.
    fn residual_and_gradient(
        &self,
        x: &[f64],
        rhs: &[f64],
        residual: &mut [f64],
        gradient: &mut [f64],
    ) -> f64;

    /// Writes Ā x, and Āᵀ times that if the same pass gives it. Returns whether it does.
    fn apply_normal(&self, x: &[f64], image: &mut [f64], _back: &mut [f64]) -> bool {
        self.apply(x, image);
        false
    }

    /// The sum over the processes.
    fn total(&self, own: f64) -> f64 {
        own
    }
}

impl Products for System<'_> {
    fn pool(&self) -> &ThreadPool<'_> {
        self.pool
    }

    fn per_row(&self) -> Vec<f64> {
        System::per_row(self)
    }

    fn per_column(&self) -> Vec<f64> {
        System::per_column(self)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        System::apply(self, x, out);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        System::apply_transpose(self, y, out);
    }

    fn norm_of_rows(&self, values: &[f64]) -> f64 {
        System::norm_of_rows(self, values)
    }

    fn residual(&self, x: &[f64], rhs: &[f64], residual: &mut [f64]) -> f64 {
        System::residual(self, x, rhs, residual)
    }

    fn residual_and_gradient(
        &self,
        x: &[f64],
        rhs: &[f64],
        residual: &mut [f64],
        gradient: &mut [f64],
    ) -> f64 {
        System::residual_and_gradient(self, x, rhs, residual, gradient)
    }

    fn apply_normal(&self, x: &[f64], image: &mut [f64], back: &mut [f64]) -> bool {
        System::apply_normal(self, x, image, back);
        true
    }

    fn total(&self, own: f64) -> f64 {
        System::total(self, own)
    }
}
