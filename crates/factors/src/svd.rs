//! A dense singular value decomposition, cut off at the caller's rank tolerance.

use super::{Inverse, Work};
use crate::system::System;
use pcrm_geom::linalg::{Svd, add_scaled, dot, norm};
use pcrm_kernels::internal::Rows;

pub struct Decomposition {
    /// Of Āᵀ.
    svd: Svd,
    pub rank: usize,
}

impl Decomposition {
    pub fn new(rows: &Rows<'_>, tolerance: f64) -> Option<Self> {
        let svd = Svd::new(rows.to_dense_transpose().as_ref()).ok()?;
        Some(Self { rank: svd.rank(tolerance * svd.values.first()?), svd })
    }

    fn along(&self, j: usize, residual: &[f64]) -> f64 {
        dot(self.svd.right.col_as_slice(j), residual)
    }

    /// ‖Āᵀ `residual`‖ for the matrix without the dropped directions.
    pub fn slope(&self, residual: &[f64]) -> f64 {
        norm(
            &(0..self.rank)
                .map(|j| self.along(j, residual) * self.svd.values[j])
                .collect::<Vec<_>>(),
        )
    }
}

impl Inverse for Decomposition {
    fn step_for(&self, _system: System<'_>, residual: &[f64], step: &mut [f64], _work: &mut Work) {
        step.fill(0.0);
        for j in 0..self.rank {
            add_scaled(
                step,
                self.along(j, residual) / self.svd.values[j],
                self.svd.left.col_as_slice(j),
            );
        }
    }
}
