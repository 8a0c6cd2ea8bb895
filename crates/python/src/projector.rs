//! Solving many times with one matrix.

use crate::cases::{CaseReports, Cases};
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{Solved, solved};
use crate::watch::watched;
use crate::{ensure_room, value_error};
use numpy::{
    PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods,
};
use pcrm_solvers::Matrix;
use pcrm_solvers::internal::map_blocks;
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
        let (problem, matrix) = problem.build(|matrix| {
            ensure_room(matrix.stored()).map(|()| py.detach(|| matrix.into_owned()))
        })?;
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

    fn project_cases<'py>(
        &self,
        cases: Cases<'py>,
        results: PyReadwriteArray2<'py, f64>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<CaseReports> {
        cases.run(results, &self.options, callback, &|cases, results, observer| {
            self.projector.project_cases(cases, results, observer)
        })
    }

    /// From x, the multipliers of the inequalities and of the bounds, and the gradient, each with a case
    /// in each row. Returns each case's gradients for x0 and then b, one case after the other.
    fn vjp<'py>(
        &self,
        given: [PyReadonlyArray2<'py, f64>; 4],
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, count) = (given[0].py(), given[0].shape()[0]);
        let arrays =
            given.iter().map(|array| Ok(array.as_slice()?)).collect::<PyResult<Vec<&[f64]>>>()?;
        let of_case = |case: usize| {
            let [x, inequalities, bounds, gradient] = [0, 1, 2, 3]
                .map(|k| &arrays[k][arrays[k].len() / count * case..][..arrays[k].len() / count]);
            self.projector
                .vjp_at(x, [inequalities, bounds], gradient)
                .map(|found| [found.for_x0, found.for_b].concat())
        };
        let all = watched(py, None, |observer| {
            let found = map_blocks(
                threads,
                count,
                1e5 * count as f64,
                &mut || observer.is_cancelled(),
                of_case,
            );
            found.into_iter().flatten().collect::<Result<Vec<_>, _>>()
        })?;
        Ok(PyArray1::from_vec(py, all.concat()))
    }
}
