//! A pair of Python functions as a linear operator.

use crate::calls::map_vector;
use pcrm_solvers::LinearOperator;
use pyo3::prelude::*;

/// The attributes of `_operator.Products`, whose functions check what they return.
#[derive(FromPyObject)]
pub(crate) struct Products {
    shape: (usize, usize),
    matvec: Py<PyAny>,
    rmatvec: Py<PyAny>,
}

impl Products {
    pub(crate) fn clone_ref(&self, py: Python<'_>) -> Self {
        Self {
            shape: self.shape,
            matvec: self.matvec.clone_ref(py),
            rmatvec: self.rmatvec.clone_ref(py),
        }
    }
}

impl LinearOperator for Products {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        map_vector(&self.matvec, x, out);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        map_vector(&self.rmatvec, y, out);
    }
}
