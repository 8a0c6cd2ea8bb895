//! Solving many times with one matrix.

use crate::matrix::view;
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{Report, Solved, solved};
use crate::sides::Sides;
use crate::value_error;
use crate::watch::watched;
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pcrm_solvers::Matrix;
use pcrm_solvers::faer::MatMut;
use pyo3::prelude::*;

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Projector {
    projector: pcrm_solvers::Projector<'static>,
    /// Shares its entries with the projector.
    matrix: Option<Matrix<'static>>,
    options: Options,
}

#[pymethods]
impl Projector {
    #[new]
    fn new(py: Python<'_>, problem: Problem<'_>, options: &Options) -> PyResult<Self> {
        let (problem, matrix) = problem.build(|matrix| py.detach(|| matrix.into_owned()))?;
        let projector =
            watched(py, None, |observer| problem.projector(&options.options, observer))?;
        Ok(Self { projector, matrix, options: options.clone() })
    }

    fn with_rhs(&self, b: PyReadonlyArray1<'_, f64>) -> PyResult<Self> {
        Ok(Self {
            projector: self.projector.with_rhs(b.as_slice()?).map_err(value_error)?,
            matrix: self.matrix.clone(),
            options: self.options.clone(),
        })
    }

    /// A dense matrix's entries, row after row.
    fn entries<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(
            py,
            self.matrix
                .iter()
                .filter_map(Matrix::as_dense)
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
        Ok(solved(py, solution, &self.options))
    }

    fn project_columns<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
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
        Ok((results.into_any(), Report::each(reports, &self.options)))
    }

    fn project_sides<'py>(
        &self,
        sides: PyReadonlyArray2<'py, f64>,
        points: PyReadonlyArray2<'py, f64>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        let (py, sides) = (sides.py(), Sides::new(&sides, &points, &self.options)?);
        let solutions = watched(py, callback, |observer| sides.project(&self.projector, observer))?;
        sides.solved(py, solutions)
    }
}
