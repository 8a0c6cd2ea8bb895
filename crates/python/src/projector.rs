//! Solving many times with one matrix.

use crate::cases::{CaseReports, Cases};
use crate::matrix::view;
use crate::options::Options;
use crate::problem::Problem;
use crate::report::{Solved, solved};
use crate::watch::watched;
use crate::{ensure_room, value_error};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pcrm_solvers::Matrix;
use pcrm_solvers::faer::Mat;
use pcrm_solvers::internal::Solved as Answers;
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
    /// in each column. Returns the gradients for x0 and for b, each one case after the other.
    fn vjp<'py>(
        &self,
        at: [Columns<'py>; 3],
        gradients: Columns<'py>,
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let (py, at, gradients) = (gradients.py(), answers(&at)?, view(&gradients)?);
        let (for_x0, for_b) =
            watched(py, None, |observer| self.projector.vjp_cases(at, gradients, observer))?;
        Ok((flat(py, &for_x0), flat(py, &for_b)))
    }

    /// Likewise the changes of x for changes of x0 and of b.
    fn jvp<'py>(
        &self,
        at: [Columns<'py>; 3],
        of_x0: Columns<'py>,
        of_b: Columns<'py>,
    ) -> PyResult<Vector<'py>> {
        let (py, at, of_x0, of_b) = (of_x0.py(), answers(&at)?, view(&of_x0)?, view(&of_b)?);
        let of_x =
            watched(py, None, |observer| self.projector.jvp_cases(at, of_x0, of_b, observer))?;
        Ok(flat(py, &of_x))
    }
}

type Columns<'py> = PyReadonlyArray2<'py, f64>;
type Vector<'py> = Bound<'py, PyArray1<f64>>;

fn answers<'a>([x, inequalities, bounds]: &'a [Columns<'_>; 3]) -> PyResult<Answers<'a>> {
    Ok(Answers { x: view(x)?, inequalities: view(inequalities)?, bounds: view(bounds)? })
}

fn flat<'py>(py: Python<'py>, columns: &Mat<f64>) -> Vector<'py> {
    let mut values = Vec::with_capacity(columns.nrows() * columns.ncols());
    (0..columns.ncols()).for_each(|case| values.extend_from_slice(columns.col_as_slice(case)));
    PyArray1::from_vec(py, values)
}
