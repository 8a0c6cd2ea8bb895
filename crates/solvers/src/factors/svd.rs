//! The last resort: a dense singular value decomposition, cut off where `numpy.linalg.lstsq` cuts.

use super::{Inverse, Work};
use crate::system::System;
use pcrm_geom::linalg::{Svd, add_scaled, dot};
use pcrm_kernels::internal::Rows;

pub(crate) struct Decomposition {
    /// Of Āᵀ.
    svd: Svd,
    rank: usize,
    /// Singular values up to this count as zero.
    pub(crate) cutoff: f64,
}

impl Decomposition {
    pub(crate) fn new(rows: &Rows<'_>) -> Option<Self> {
        let svd = Svd::new(rows.to_dense_transpose().as_ref()).ok()?;
        let cutoff = f64::EPSILON
            * rows.nrows().max(rows.ncols()).max(4) as f64
            * svd.values.first().unwrap_or(&0.0);
        Some(Self { rank: svd.rank(cutoff), svd, cutoff })
    }

    /// The smallest singular value that counts.
    pub(crate) fn weakest(&self) -> f64 {
        self.svd.values[..self.rank].last().copied().unwrap_or(1.0)
    }
}

impl Inverse for Decomposition {
    fn step_for(&self, _system: System<'_>, residual: &[f64], step: &mut [f64], _work: &mut Work) {
        step.fill(0.0);
        for j in 0..self.rank {
            add_scaled(
                step,
                dot(self.svd.right.col_as_slice(j), residual) / self.svd.values[j],
                self.svd.left.col_as_slice(j),
            );
        }
    }
}
