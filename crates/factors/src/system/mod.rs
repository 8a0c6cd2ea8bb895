//! The scaled matrix as one operator, wherever its rows are held.

pub mod columns;
pub mod cost;
mod digits;
mod size;
pub mod threads;

pub use size::Size;

use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::{self as vectors, Extended, Rows, gather};
use pcrm_kernels::{Exchange, ThreadPool};

/// This process's rows, with the threads and the other processes that work on them.
///
/// Vectors with one value per column are the same on all processes; those with one per row are
/// split like the rows.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub rows: &'a Rows<'a>,
    pub pool: &'a ThreadPool<'a>,
    pub exchange: &'a dyn Exchange,
}

impl<'a> System<'a> {
    /// `rows` as a whole system of this process.
    pub fn local(rows: &'a Rows<'a>, pool: &'a ThreadPool<'a>) -> Self {
        Self { rows, pool, exchange: &pcrm_kernels::Alone }
    }

    pub fn is_distributed(&self) -> bool {
        self.exchange.size() > 1
    }

    pub fn per_row(&self) -> Vec<f64> {
        vec![0.0; self.rows.nrows()]
    }

    pub fn per_column(&self) -> Vec<f64> {
        vec![0.0; self.rows.ncols()]
    }

    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.rows.apply(self.pool, x, out);
    }

    pub fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        self.rows.apply_transpose(self.pool, y, out);
        self.exchange.sum(out);
    }

    pub fn apply_normal(&self, x: &[f64], image: &mut [f64], back: &mut [f64]) {
        self.rows.apply_normal(self.pool, x, image, back);
        self.exchange.sum(back);
    }

    /// Writes rhs − Ā x, and returns its length.
    pub fn residual(&self, x: &[f64], rhs: &[f64], residual: &mut [f64]) -> f64 {
        if x.iter().all(|&value| value == 0.0) {
            residual.copy_from_slice(&rhs[..residual.len()]);
        } else {
            self.rows.residual(self.pool, x, rhs, residual);
        }
        self.norm_of_rows(residual)
    }

    /// Like [`Self::residual`], and writes Āᵀ times it.
    pub fn residual_and_gradient(
        &self,
        x: &[f64],
        rhs: &[f64],
        residual: &mut [f64],
        gradient: &mut [f64],
    ) -> f64 {
        self.rows.residual_and_gradient(self.pool, x, rhs, residual, gradient);
        self.exchange.sum(gradient);
        self.norm_of_rows(residual)
    }

    pub fn norm_of_rows(&self, values: &[f64]) -> f64 {
        let own = vectors::norm(self.pool, values);
        if self.is_distributed() { self.total(own * own).sqrt() } else { own }
    }

    pub fn total(&self, own: f64) -> f64 {
        let mut sum = [own];
        self.exchange.sum(&mut sum);
        sum[0]
    }

    /// Ā `vector` or Āᵀ `vector`, in twice the precision.
    pub fn precise_product(&self, transposed: bool, vector: Extended) -> Extended {
        let own = self.rows.precise_product(self.pool, transposed, vector);
        if !(transposed && self.is_distributed()) {
            return own;
        }
        let mut sum = Extended::zeros(own.high.len());
        let parts = gather(self.exchange, &[own.high, own.low].concat());
        parts.chunks(sum.high.len().max(1)).for_each(|part| sum.add(1.0, part));
        sum
    }

    /// `rhs` with the digits that it lost when `b` was scaled. What a reduction replaced stays as it is.
    pub fn precise_rhs(&self, rhs: &[f64], b: &[f64], unit: f64) -> Extended {
        let Some(scales) = self.rows.precise_scales() else { return Extended::new(rhs) };
        let mut precise = Extended::new(&b.iter().map(|value| value / unit).collect::<Vec<_>>());
        precise.scale(&scales);
        for ((high, low), &value) in precise.high.iter_mut().zip(&mut precise.low).zip(rhs) {
            if !(*high - value).abs().le(&(8.0 * f64::EPSILON * value.abs())) {
                (*high, *low) = (value, 0.0);
            }
        }
        precise
    }

    pub fn size(&self) -> Size {
        let Self { rows, exchange, .. } = self;
        Size::new((rows.nrows(), rows.ncols()), rows.stored(), rows.is_dense(), *exchange)
    }
}

/// The length of a vector of any magnitude that is split among the processes.
pub fn split_norm(exchange: &dyn Exchange, values: &[f64]) -> f64 {
    norm(&gather(exchange, &[norm(values)]))
}

/// Points of these lengths need no rescaling for their squares to be safe.
pub const ORDINARY_SIZES: std::ops::Range<f64> = 1e-50..1e50;

/// D b. In least squares a zero row has no say, whatever its right-hand side.
pub fn scaled_rhs(rows: &Rows<'_>, b: &[f64], least_squares: bool) -> Vec<f64> {
    let ignored = |i: usize| least_squares && rows.lengths()[i] == 0.0;
    b.iter()
        .enumerate()
        .map(|(i, value)| if ignored(i) { 0.0 } else { value / rows.divisor(i) })
        .collect()
}
