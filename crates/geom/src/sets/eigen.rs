//! faer's symmetric eigenvalue decomposition, on the calling thread.

use crate::Error;
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Mat, MatRef, Par};

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors.
pub(super) struct Eigen {
    pub(super) values: Vec<f64>,
    pub(super) vectors: Mat<f64>,
}

impl Eigen {
    /// Decomposes the symmetric part of the square `matrix`.
    pub(super) fn new(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        let order = matrix.nrows();
        if !matrix.is_all_finite() {
            return Err(Error::NotFinite("the matrix"));
        }
        // Entries near 1 can be squared with neither overflow nor underflow.
        let unit = matrix.norm_max();
        if unit == 0.0 {
            return Ok(Self { values: vec![0.0; order], vectors: Mat::identity(order, order) });
        }
        let scaled = Mat::from_fn(order, order, |i, j| {
            if i < j { 0.0 } else { matrix[(i, j)].midpoint(matrix[(j, i)]) / unit }
        });
        let (mut values, mut vectors) = (Diag::zeros(order), Mat::zeros(order, order));
        let mut scratch = MemBuffer::new(self_adjoint_evd_scratch::<f64>(
            order,
            ComputeEigenvectors::Yes,
            Par::Seq,
            Default::default(),
        ));
        self_adjoint_evd(
            scaled.as_ref(),
            values.as_mut(),
            Some(vectors.as_mut()),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .map_err(|_| Error::Decomposition)?;
        let values = values.column_vector().iter().map(|value| value * unit).collect();
        Ok(Self { values, vectors })
    }
}
