//! Lists of sets, some of which are Python functions.

use crate::calls::{attached, call};
use crate::matrix::view;
use crate::options::Options;
use crate::report::{Solved, solved};
use crate::value_error;
use crate::watch::watched;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pcrm_solvers::{AffineSet, AffineSubspace};
use pyo3::prelude::*;
use std::sync::OnceLock;

pub(crate) type Equations<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray1<'py, f64>);

pub(crate) fn subspace((a, b): &Equations<'_>, number: usize) -> PyResult<AffineSubspace> {
    let (py, a, b) = (a.py(), view(a)?, b.as_slice()?);
    py.detach(|| AffineSubspace::from_equations(a, b))
        .map_err(|error| value_error(format!("set {number}: {error}")))
}

#[derive(FromPyObject)]
pub(crate) enum AnySet<'py> {
    Equations(Equations<'py>),
    /// Returns a contiguous array as long as its argument; `pcrm/` sees to that.
    Function(Py<PyAny>),
}

struct Function<'a> {
    project: &'a Py<PyAny>,
    dimension: usize,
    raised: &'a OnceLock<PyErr>,
}

impl AffineSet for Function<'_> {
    fn ambient_dimension(&self) -> usize {
        self.dimension
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        // After an exception, NaN ends the solve without another call.
        nearest.fill(f64::NAN);
        let project = |py: Python<'_>| -> PyResult<()> {
            let result = call(self.project.bind(py), (PyArray1::from_slice(py, point),))?;
            nearest.copy_from_slice(result.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?);
            Ok(())
        };
        if self.raised.get().is_none()
            && let Err(error) = attached(project)
        {
            self.raised.get_or_init(|| error);
        }
    }
}

#[pyfunction]
pub(crate) fn project_onto_sets<'py>(
    sets: Vec<AnySet<'py>>,
    x0: PyReadonlyArray1<'py, f64>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, x0, raised) = (x0.py(), x0.as_slice()?, OnceLock::new());
    let mut settings = options.options.clone();
    let mut built: Vec<Box<dyn AffineSet + '_>> = Vec::new();
    for (number, set) in sets.iter().enumerate() {
        match set {
            AnySet::Equations(equations) => built.push(Box::new(subspace(equations, number)?)),
            AnySet::Function(project) => {
                built.push(Box::new(Function { project, dimension: x0.len(), raised: &raised }));
                // A user's function need not be safe to call from another thread.
                settings = settings.threads(1);
            }
        }
    }
    let sets: Vec<&dyn AffineSet> = built.iter().map(|set| &**set).collect();
    let solution = watched(py, callback, |observer| {
        pcrm_solvers::project_onto_sets(&sets, x0, &settings, observer)
    });
    match raised.get() {
        Some(error) => Err(error.clone_ref(py)),
        None => Ok(solved(py, solution?, options)),
    }
}
