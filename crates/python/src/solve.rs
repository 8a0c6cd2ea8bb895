//! Solving once.

use crate::options::Options;
use crate::problem::Problem;
use crate::report::{Solved, solved};
use crate::sides::Sides;
use crate::watch::watched;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

#[pyfunction]
pub(crate) fn project<'py>(
    problem: Problem<'py>,
    x0: PyReadonlyArray1<'py, f64>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, problem, x0) = (x0.py(), problem.borrowed()?, x0.as_slice()?);
    let solution =
        watched(py, callback, |observer| problem.project_with(x0, &options.options, observer))?;
    Ok(solved(py, solution, options))
}

/// Unlike Python's `Projector`, the one made here borrows A.
#[pyfunction]
pub(crate) fn project_sides<'py>(
    problem: Problem<'py>,
    sides: PyReadonlyArray2<'py, f64>,
    points: PyReadonlyArray2<'py, f64>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, problem) = (sides.py(), problem.borrowed()?);
    let sides = Sides::new(&sides, &points, options)?;
    let solutions = watched(py, callback, |observer| {
        let projector = problem.projector(&options.options, observer)?;
        sides.project(&projector, observer)
    })?;
    sides.solved(py, solutions)
}
