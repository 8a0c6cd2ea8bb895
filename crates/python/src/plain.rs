//! One point whose arguments need no conversion and have no labels. Aligning them in Python would
//! take several times as long as a small solve.

use crate::matrix::AnyMatrix;
use crate::options::Options;
use crate::report::{Solved, solved};
use crate::watch::watched;
use numpy::ndarray::Dimension;
use numpy::{
    Element, PyArray, PyArrayMethods, PyReadonlyArray, PyUntypedArray, PyUntypedArrayMethods,
};
use pcrm_solvers::{Matrix, Problem};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyTuple};

type Any<'py> = Bound<'py, PyAny>;

/// An array that can be borrowed as it is. A subclass may have a mask, so it cannot.
fn array<'py, T: Element, D: Dimension>(value: &Any<'py>) -> Option<PyReadonlyArray<'py, T, D>> {
    let is_base_class = value.is_exact_instance_of::<PyUntypedArray>();
    let array = is_base_class.then(|| value.cast::<PyArray<T, D>>().ok())??;
    (array.is_contiguous() && array.is_aligned()).then(|| array.try_readonly().ok())?
}

/// A dense array or SciPy's compressed rows or columns, with its shape.
fn matrix<'py>(value: &Any<'py>) -> Option<(AnyMatrix<'py>, (usize, usize))> {
    if let Some(dense) = array::<f64, numpy::Ix2>(value) {
        let shape = (dense.shape()[0], dense.shape()[1]);
        return Some((AnyMatrix::Dense(dense), shape));
    }
    let py = value.py();
    // A frame would take an unknown attribute for the name of a column.
    value.get_type().hasattr(intern!(py, "tocsr")).ok()?.then_some(())?;
    let by_rows = match value.getattr(intern!(py, "format")).ok()?.extract::<&str>().ok()? {
        "csr" => true,
        "csc" => false,
        _ => return None,
    };
    let shape = value.getattr(intern!(py, "shape")).ok()?.extract().ok()?;
    let [starts, indices, values] =
        [intern!(py, "indptr"), intern!(py, "indices"), intern!(py, "data")]
            .map(|name| value.getattr(name).ok());
    let (starts, indices, values) = (starts?, indices?, array(&values?)?);
    let entries = match array(&starts) {
        Some(starts) => AnyMatrix::Narrow((by_rows, shape, starts, array(&indices)?, values)),
        None => AnyMatrix::Wide((by_rows, shape, array(&starts)?, array(&indices)?, values)),
    };
    Some((entries, shape))
}

fn vector(value: &Any<'_>, count: usize) -> Option<Vec<f64>> {
    array::<f64, numpy::Ix1>(value).filter(|own| own.len() == count)?.to_vec().ok()
}

/// One number for all, or an array with `count` values.
fn numbers(value: &Any<'_>, count: usize) -> Option<Vec<f64>> {
    if value.is_exact_instance_of::<PyFloat>() || value.is_exact_instance_of::<PyInt>() {
        return Some(vec![value.extract().ok()?]);
    }
    vector(value, count)
}

/// Two sides, each of which may be None.
fn sides(given: &[Any<'_>], count: usize) -> Option<[Vec<f64>; 2]> {
    let side = |value: &Any<'_>, absent: f64| {
        if value.is_none() { Some(vec![absent]) } else { numbers(value, count) }
    };
    let [lower, upper] = given else { return None };
    Some([side(lower, f64::NEG_INFINITY)?, side(upper, f64::INFINITY)?])
}

#[derive(Default)]
struct Plain<'py> {
    a: Option<AnyMatrix<'py>>,
    b: Vec<f64>,
    x0: Vec<f64>,
    sigma: Option<Vec<f64>>,
    b_sigma: Option<Vec<f64>>,
    bounds: Option<[Vec<f64>; 2]>,
    inequalities: Option<(AnyMatrix<'py>, [Vec<f64>; 2])>,
}

impl<'py> Plain<'py> {
    fn new(
        a: &Any<'py>,
        b: &Any<'py>,
        x0: &Any<'py>,
        keywords: &Bound<'py, PyDict>,
    ) -> Option<Self> {
        let mut plain = Self::default();
        let (rows, columns) = if a.is_none() && b.is_none() {
            (0, array::<f64, numpy::Ix1>(x0)?.len())
        } else {
            let (entries, shape) = matrix(a)?;
            (plain.a, plain.b) = (Some(entries), vector(b, shape.0)?);
            shape
        };
        plain.x0 = if x0.is_none() {
            crate::ensure_room(columns).ok().map(|()| vec![0.0; columns])?
        } else {
            vector(x0, columns)?
        };
        for (name, value) in keywords {
            let parts = || Some(value.cast_exact::<PyTuple>().ok()?.iter().collect::<Vec<_>>());
            match name.extract::<&str>().ok()? {
                "sigma" => plain.sigma = Some(numbers(&value, columns)?),
                "b_sigma" => plain.b_sigma = Some(numbers(&value, rows)?),
                "bounds" => plain.bounds = Some(sides(&parts()?, columns)?),
                "inequalities" => {
                    let parts = parts()?;
                    let (g, shape) = matrix(parts.first()?).filter(|found| found.1.1 == columns)?;
                    plain.inequalities = Some((g, sides(&parts[1..], shape.0)?));
                }
                _ => return None,
            }
        }
        Some(plain)
    }

    fn problem(&self) -> PyResult<Problem<'_>> {
        let none = || Matrix::from_row_major(0, self.x0.len(), &[]).map_err(crate::value_error);
        let mut problem =
            Problem::new(self.a.as_ref().map_or_else(none, AnyMatrix::matrix)?, &self.b);
        if let Some(sigma) = &self.sigma {
            problem = problem.sigma(sigma);
        }
        if let Some(b_sigma) = &self.b_sigma {
            problem = problem.b_sigma(b_sigma);
        }
        if let Some([lower, upper]) = &self.bounds {
            problem = problem.bounds(lower, upper);
        }
        if let Some((g, [at_least, at_most])) = &self.inequalities {
            problem = problem.inequalities(g.matrix()?, at_least, at_most);
        }
        Ok(problem)
    }
}

/// `None` if the arguments are not all plain.
#[pyfunction]
pub(crate) fn project_plain<'py>(
    a: &Any<'py>,
    b: &Any<'py>,
    x0: &Any<'py>,
    keywords: &Bound<'py, PyDict>,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Option<Solved<'py>>> {
    let Some(plain) = Plain::new(a, b, x0, keywords) else { return Ok(None) };
    let (problem, x0) = (plain.problem()?, &plain.x0);
    let solution =
        watched(a.py(), callback, |observer| problem.project_with(x0, &options.options, observer))?;
    Ok(Some(solved(a.py(), solution, options)))
}
