//! `project` and `Projector`.

use crate::matrix::{AnyMatrix, view};
use crate::report::Report;
use crate::value_error;
use crate::watch::watched;
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pcrm_solvers::faer::MatMut;
use pcrm_solvers::{Matrix, Solution, Weights};
use pyo3::prelude::*;
use std::time::Duration;

pub(crate) type Solved<'py> = (Bound<'py, PyArray1<f64>>, Report);

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Options {
    pub(crate) options: pcrm_solvers::Options,
    pub(crate) tolerance: f64,
}

#[pymethods]
impl Options {
    #[new]
    fn new(
        method: &str,
        counts: [Option<usize>; 4],
        tolerance: f64,
        time_limit: Option<f64>,
        weights: Option<Vec<f64>>,
        least_squares: bool,
    ) -> PyResult<Self> {
        let [blocks, memory, max_iterations, threads] = counts;
        let options = pcrm_solvers::Options::new()
            .method(method.parse().map_err(value_error)?)
            .blocks(blocks)
            .memory(memory)
            .max_iterations(max_iterations)
            .threads(threads)
            .tolerance(tolerance)
            .time_limit(time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()))
            .weights(weights.as_deref().map(Weights::new).transpose().map_err(value_error)?)
            .least_squares(least_squares)
            .history(true);
        options.check().map_err(value_error)?;
        Ok(Self { options, tolerance })
    }
}

pub(crate) fn solved(py: Python<'_>, solution: Solution, tolerance: f64) -> Solved<'_> {
    (PyArray1::from_vec(py, solution.x), Report { report: solution.report, tolerance })
}

#[pyfunction]
pub(crate) fn project<'py>(
    a: AnyMatrix<'py>,
    b: PyReadonlyArray1<'py, f64>,
    x0: PyReadonlyArray1<'py, f64>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, a, b, x0) = (b.py(), a.matrix()?, b.as_slice()?, x0.as_slice()?);
    let solution = watched(py, callback, |observer| {
        pcrm_solvers::project_with(a, b, x0, &options.options, observer)
    })?;
    Ok(solved(py, solution, options.tolerance))
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Projector {
    projector: pcrm_solvers::Projector<'static>,
    /// Shares its entries with the projector.
    matrix: Matrix<'static>,
    tolerance: f64,
}

#[pymethods]
impl Projector {
    #[new]
    fn new(a: AnyMatrix<'_>, b: PyReadonlyArray1<'_, f64>, options: &Options) -> PyResult<Self> {
        let (py, a, b) = (b.py(), a.matrix()?, b.as_slice()?);
        watched(py, None, |observer| {
            let matrix = a.into_owned();
            Ok(Self {
                projector: pcrm_solvers::Projector::with_options(
                    &matrix,
                    b,
                    &options.options,
                    observer,
                )?,
                matrix,
                tolerance: options.tolerance,
            })
        })
    }

    fn with_rhs(&self, b: PyReadonlyArray1<'_, f64>) -> PyResult<Self> {
        Ok(Self {
            projector: self.projector.with_rhs(b.as_slice()?).map_err(value_error)?,
            matrix: self.matrix.clone(),
            tolerance: self.tolerance,
        })
    }

    /// A dense matrix's entries, row after row.
    fn entries<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(
            py,
            self.matrix
                .as_dense()
                .iter()
                .flat_map(|dense| dense.row_iter())
                .flat_map(|row| row.iter().copied()),
        )
    }

    fn project<'py>(
        &self,
        x0: PyReadonlyArray1<'py, f64>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        let (py, x0) = (x0.py(), x0.as_slice()?);
        let solution =
            watched(py, callback, |observer| self.projector.project_observed(x0, observer))?;
        Ok(solved(py, solution, self.tolerance))
    }

    fn project_columns<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<(Bound<'py, PyArray2<f64>>, Vec<Report>)> {
        let (py, is_by_rows, points) = (points.py(), points.is_c_contiguous(), view(&points)?);
        let (rows, columns) = points.shape();
        let results = PyArray2::zeros(py, [rows, columns], !is_by_rows);
        let mut borrowed = results.readwrite();
        let shaped = if is_by_rows {
            MatMut::from_row_major_slice_mut
        } else {
            MatMut::from_column_major_slice_mut
        };
        let target = shaped(borrowed.as_slice_mut()?, rows, columns);
        let reports = watched(py, callback, |observer| {
            self.projector.project_columns(points, target, observer)
        })?;
        drop(borrowed);
        Ok((
            results,
            reports
                .into_iter()
                .map(|report| Report { report, tolerance: self.tolerance })
                .collect(),
        ))
    }
}
