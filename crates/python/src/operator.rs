//! A pair of Python functions as a linear operator.

use crate::calls::{attached, call};
use numpy::{PyArray1, PyReadonlyArray1};
use pcrm_solvers::LinearOperator;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::cell::Cell;

thread_local! {
    /// What a product raised. It is kept by thread, because threads may share a projector.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// The exception that made this thread's solve fail, if a product raised one.
pub(crate) fn take_raised() -> Option<PyErr> {
    RAISED.take()
}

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

fn product(function: &Py<PyAny>, input: &[f64], out: &mut [f64]) {
    let result = attached(|py| {
        let image = call(function.bind(py), (PyArray1::from_slice(py, input),))?;
        let image = image.extract::<PyReadonlyArray1<'_, f64>>()?;
        let values = image.as_slice()?;
        if values.len() != out.len() {
            return Err(PyValueError::new_err("a product of A has the wrong length"));
        }
        out.copy_from_slice(values);
        Ok(())
    });
    if let Err(error) = result {
        RAISED.set(Some(error));
        out.fill(f64::NAN);
    }
}

impl LinearOperator for Products {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        product(&self.matvec, x, out);
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        product(&self.rmatvec, y, out);
    }
}
