//! Solving once.

use crate::cases::{CaseReports, Cases};
use crate::matrix::view;
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{Solved, solved};
use crate::watch::watched;
use crate::{ensure_room, value_error};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pcrm_solvers::{Alone, Correlations, Table};
use pcrm_tables::PastErrors;
use pyo3::prelude::*;

type Values<'py, T = f64> = PyReadonlyArray1<'py, T>;

#[pyfunction]
pub(crate) fn project<'py>(
    problem: Problem<'py>,
    x0: Values<'py>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, problem, x0) = (x0.py(), problem.borrowed()?, x0.as_slice()?);
    let solution =
        watched(py, callback, |observer| problem.project_with(x0, &options.options, observer))?;
    Ok(solved(py, solution, options))
}

#[pyfunction]
pub(crate) fn project_cases<'py>(
    problem: Problem<'py>,
    cases: Cases<'py>,
    results: PyReadwriteArray2<'py, f64>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<CaseReports> {
    let problem = problem.borrowed()?;
    cases.run(results, options, callback, &|cases, results, observer| {
        problem.project_cases_with(cases, results, &options.options, &Alone, observer)
    })
}

#[pyfunction]
pub(crate) fn nearest_correlation<'py>(
    matrix: PyReadonlyArray2<'py, f64>,
    min_eigenvalue: f64,
    sigma: Option<Values<'py>>,
    fixed: Option<Values<'py, bool>>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let mut given = Correlations::new(view(&matrix)?).min_eigenvalue(min_eigenvalue);
    if let Some(sigma) = &sigma {
        given = given.sigma(sigma.as_slice()?);
    }
    if let Some(fixed) = &fixed {
        given = given.fixed(fixed.as_slice()?);
    }
    let solution =
        watched(matrix.py(), callback, |observer| given.repair(&options.options, observer))?;
    Ok(solved(matrix.py(), solution, options))
}

#[pyfunction]
pub(crate) fn balance<'py>(
    table: PyReadonlyArray2<'py, f64>,
    totals: [Values<'py>; 2],
    measure: (Option<String>, Option<Values<'py>>),
    fixed: Option<Values<'py, bool>>,
    bounds: Option<[Values<'py>; 2]>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let mut given = Table::new(view(&table)?, totals[0].as_slice()?, totals[1].as_slice()?);
    let (distance, sigma) = &measure;
    if let Some(sigma) = sigma {
        given = given.sigma(sigma.as_slice()?);
    }
    if let Some(distance) = distance {
        given = given.distance(distance.parse().map_err(value_error)?);
    }
    if let Some(fixed) = &fixed {
        given = given.fixed(fixed.as_slice()?);
    }
    if let Some([lower, upper]) = &bounds {
        given = given.bounds(lower.as_slice()?, upper.as_slice()?);
    }
    let solution =
        watched(table.py(), callback, |observer| given.balance(&options.options, observer))?;
    Ok(solved(table.py(), solution, options))
}

type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// σ, the factors one after the other, λ, and what was left out.
#[pyfunction]
pub(crate) fn shrunk_covariance<'py>(
    residuals: PyReadonlyArray2<'py, f64>,
) -> PyResult<(Vector<'py>, Vector<'py>, f64, Option<String>)> {
    let (py, residuals) = (residuals.py(), view(&residuals)?);
    ensure_room(5 * residuals.nrows() * residuals.ncols())?;
    let PastErrors { covariance, shrinkage, note, .. } =
        py.detach(|| PastErrors::new(residuals)).map_err(value_error)?;
    let mut factors = Vec::with_capacity(residuals.nrows() * residuals.ncols());
    covariance.factors().col_iter().for_each(|factor| factors.extend(factor.iter()));
    Ok((
        PyArray1::from_slice(py, covariance.sigma()),
        PyArray1::from_vec(py, factors),
        shrinkage,
        note,
    ))
}
