//! A matrix that was read from a file.

use crate::failure::Failure;
use pcrm_formats::Array;
use pcrm_solvers::Matrix;

/// A matrix in the form that the solver takes. A sparse file's list of entries is not kept.
pub(crate) enum Stored {
    Dense(Array),
    Sparse(Matrix<'static>),
}

impl Stored {
    pub(crate) fn new(array: Array) -> Result<Self, Failure> {
        let sparse = array
            .as_sparse()
            .map(|entries| Matrix::from_triplets(array.nrows(), array.ncols(), entries));
        Ok(sparse
            .transpose()
            .map_err(pcrm_solvers::Error::from)?
            .map_or_else(|| Self::Dense(array), Self::Sparse))
    }

    pub(crate) fn no_rows(columns: usize) -> Self {
        Self::Sparse(pcrm_solvers::faer::MatRef::from_row_major_slice(&[], 0, columns).into())
    }

    pub(crate) fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Dense(array) => array.as_dense().expect("what is not sparse is dense").into(),
            Self::Sparse(matrix) => matrix.clone(),
        }
    }
}
