//! The scaled matrix as one operator, wherever its rows are held.

use crate::{Error, Exchange};
use pcrm_geom::internal::norm;
use pcrm_kernels::Crew;
use pcrm_kernels::internal::{self as vectors, Rows, gather};

/// This process's rows, with the threads and the other processes that work on them.
///
/// Vectors with one value per column are the same on all processes; those with one per row are
/// split like the rows.
#[derive(Clone, Copy)]
pub(crate) struct System<'a> {
    pub(crate) rows: &'a Rows<'a>,
    pub(crate) crew: &'a Crew<'a>,
    pub(crate) exchange: &'a dyn Exchange,
}

impl System<'_> {
    pub(crate) fn is_distributed(&self) -> bool {
        self.exchange.size() > 1
    }

    pub(crate) fn per_row(&self) -> Vec<f64> {
        vec![0.0; self.rows.nrows()]
    }

    pub(crate) fn per_column(&self) -> Vec<f64> {
        vec![0.0; self.rows.ncols()]
    }

    pub(crate) fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.rows.apply(self.crew, x, out);
    }

    pub(crate) fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        self.rows.apply_transpose(self.crew, y, out);
        self.exchange.sum(out);
    }

    pub(crate) fn apply_normal(&self, x: &[f64], image: &mut [f64], back: &mut [f64]) {
        self.rows.apply_normal(self.crew, x, image, back);
        self.exchange.sum(back);
    }

    /// Writes rhs − Ā x, and returns its length.
    pub(crate) fn residual(&self, x: &[f64], rhs: &[f64], residual: &mut [f64]) -> f64 {
        self.rows.residual(self.crew, x, rhs, residual);
        self.norm_of_rows(residual)
    }

    /// Like [`Self::residual`], and writes Āᵀ times it.
    pub(crate) fn residual_and_gradient(
        &self,
        x: &[f64],
        rhs: &[f64],
        residual: &mut [f64],
        gradient: &mut [f64],
    ) -> f64 {
        self.rows.residual_and_gradient(self.crew, x, rhs, residual, gradient);
        self.exchange.sum(gradient);
        self.norm_of_rows(residual)
    }

    pub(crate) fn norm_of_rows(&self, values: &[f64]) -> f64 {
        let own = vectors::norm(self.crew, values);
        if self.is_distributed() { self.total(own * own).sqrt() } else { own }
    }

    pub(crate) fn total(&self, own: f64) -> f64 {
        let mut sum = [own];
        self.exchange.sum(&mut sum);
        sum[0]
    }

    /// The length of a split vector of any magnitude.
    pub(crate) fn careful_norm_of_rows(&self, values: &[f64]) -> f64 {
        norm(&gather(self.exchange, &[norm(values)]))
    }
}

/// Makes one process's failure everybody's. The first that failed keeps its own error.
pub(crate) fn agree<T>(exchange: &dyn Exchange, own: Result<T, Error>) -> Result<T, Error> {
    if exchange.size() == 1 {
        return own;
    }
    match gather(exchange, &[f64::from(own.is_err())]).iter().position(|&failed| failed > 0.0) {
        Some(rank) if rank != exchange.rank() => Err(Error::OtherProcess(rank)),
        _ => own,
    }
}
