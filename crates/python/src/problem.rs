//! What to solve.

use crate::matrix::AnyMatrix;
use crate::operator::Products;
use numpy::{PyArrayDyn, PyReadonlyArray1, PyUntypedArray, PyUntypedArrayMethods};
use pcrm_solvers::{Matrix, Operator};
use pyo3::prelude::*;

/// The attributes of `_problem.Problem`, which has checked their sizes and put them in order.
#[derive(FromPyObject)]
pub(crate) struct Problem<'py> {
    a: AnyOperator<'py>,
    b: PyReadonlyArray1<'py, f64>,
    weights: Option<Weights<'py>>,
    limits: Option<Limits<'py>>,
}

#[derive(FromPyObject)]
enum AnyOperator<'py> {
    Entries(AnyMatrix<'py>),
    Products(Products),
}

#[derive(FromPyObject)]
struct Limits<'py> {
    bounds: Option<(PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>)>,
    inequalities: Option<(AnyMatrix<'py>, PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>)>,
}

#[derive(FromPyObject)]
struct Weights<'py> {
    sigma: Option<PyReadonlyArray1<'py, f64>>,
    covariance: Option<AnyMatrix<'py>>,
    b_sigma: Option<PyReadonlyArray1<'py, f64>>,
}

impl Problem<'_> {
    /// The problem in a form that can be used without the GIL. It borrows dense matrices.
    pub(crate) fn borrowed(&self) -> PyResult<pcrm_solvers::Problem<'_>> {
        Ok(self.build(|matrix| matrix)?.0)
    }

    /// The problem and any entries of its A, with each matrix passed through `keep`.
    pub(crate) fn build<'s, 'k>(
        &'s self,
        keep: impl Fn(Matrix<'s>) -> Matrix<'k>,
    ) -> PyResult<(pcrm_solvers::Problem<'k>, Option<Matrix<'k>>)> {
        let (operator, a) = match &self.a {
            AnyOperator::Entries(a) => {
                let a = keep(a.matrix()?);
                (Operator::from(&a), Some(a))
            }
            AnyOperator::Products(a) => (Operator::new(a.clone_ref(self.b.py())), None),
        };
        let mut problem = pcrm_solvers::Problem::new(operator, self.b.as_slice()?);
        if let Some(Weights { sigma, covariance, b_sigma }) = &self.weights {
            if let Some(sigma) = sigma {
                problem = problem.sigma(sigma.as_slice()?);
            }
            if let Some(covariance) = covariance {
                problem = problem.covariance(keep(covariance.matrix()?));
            }
            if let Some(b_sigma) = b_sigma {
                problem = problem.b_sigma(b_sigma.as_slice()?);
            }
        }
        if let Some(Limits { bounds, inequalities }) = &self.limits {
            if let Some((lower, upper)) = bounds {
                problem = problem.bounds(lower.as_slice()?, upper.as_slice()?);
            }
            if let Some((g, at_least, at_most)) = inequalities {
                problem = problem.inequalities(
                    keep(g.matrix()?),
                    at_least.as_slice()?,
                    at_most.as_slice()?,
                );
            }
        }
        Ok((problem, a))
    }
}

/// The shape of an array that can be borrowed as it is. A subclass may have a mask, so it cannot.
fn plain_shape<'a>(value: &'a Bound<'_, PyAny>) -> Option<&'a [usize]> {
    let is_base_class = value.is_exact_instance_of::<PyUntypedArray>();
    let array = is_base_class.then(|| value.cast::<PyArrayDyn<f64>>().ok())??;
    (array.is_contiguous() && array.is_aligned()).then(|| array.shape())
}

/// Whether these are a matrix and vectors of the right sizes that need no conversion.
#[pyfunction]
pub(crate) fn are_plain(a: &Bound<'_, PyAny>, b: &Bound<'_, PyAny>, x0: &Bound<'_, PyAny>) -> bool {
    let Some(&[rows, columns]) = plain_shape(a) else { return false };
    plain_shape(b) == Some(&[rows]) && (x0.is_none() || plain_shape(x0) == Some(&[columns]))
}
