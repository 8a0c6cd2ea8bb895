//! Single steps of a named method, behind `pcrm.iterates`.

use crate::options::Options;
use crate::sets::{AnySet, SharedSet};
use crate::watch::watched;
use crate::{ensure_room, solver_error};
use numpy::{PyArray1, PyReadonlyArray1};
use pcrm_solvers::ConvexSet;
use pcrm_solvers::methods::{self, Method};
use pyo3::prelude::*;
use std::sync::{Mutex, PoisonError};

#[pyclass(module = "pcrm._native")]
pub(crate) struct Steps {
    sets: Vec<SharedSet>,
    /// The lock is never taken. Python's objects must be fit to share between threads.
    method: Mutex<Box<dyn Method + Send>>,
    point: Vec<f64>,
}

#[pymethods]
impl Steps {
    #[new]
    fn new(
        sets: Vec<AnySet<'_>>,
        x0: PyReadonlyArray1<'_, f64>,
        options: &Options,
    ) -> PyResult<Self> {
        let point = x0.as_slice()?.to_vec();
        ensure_room(4 * sets.len() * point.len())?;
        let method =
            methods::named(&options.options, point.len(), sets.len()).map_err(solver_error)?;
        let shared = |(number, set): (usize, &AnySet<'_>)| set.shared(x0.py(), number, point.len());
        let sets = sets.iter().enumerate().map(shared).collect::<PyResult<_>>()?;
        Ok(Self { sets, method: Mutex::new(method), point })
    }

    fn step<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let method = self.method.get_mut().unwrap_or_else(PoisonError::into_inner);
        let sets: Vec<&dyn ConvexSet> = self.sets.iter().map(|set| &**set as _).collect();
        watched(py, None, |_| methods::step(&mut **method, &sets, &mut self.point))?;
        Ok(PyArray1::from_slice(py, &self.point))
    }
}
