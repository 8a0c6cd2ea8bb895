//! What to solve.

use crate::matrix::{AnyMatrix, view};
use crate::operator::Products;
use crate::sets::AnySet;
use crate::value_error;
use numpy::{PyReadonlyArray1, PyUntypedArrayMethods};
use pcrm_solvers::{FactorCovariance, Matrix, Operator};
use pyo3::prelude::*;

/// The attributes of `_problem.Problem`, which has checked their sizes and put them in order.
#[derive(FromPyObject)]
pub(crate) struct Problem<'py> {
    a: AnyOperator<'py>,
    b: PyReadonlyArray1<'py, f64>,
    weights: Option<Weights<'py>>,
    limits: Option<Limits<'py>>,
    extras: Option<Extras<'py>>,
}

#[derive(FromPyObject)]
struct Extras<'py> {
    fixed: Option<PyReadonlyArray1<'py, bool>>,
    sets: Vec<AnySet<'py>>,
    unknowns: usize,
    wants_any: bool,
    distance: String,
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
    factors: Option<(PyReadonlyArray1<'py, f64>, numpy::PyReadonlyArray2<'py, f64>)>,
    b_sigma: Option<PyReadonlyArray1<'py, f64>>,
}

impl Problem<'_> {
    /// The problem in a form that can be used without the GIL. It borrows dense matrices.
    pub(crate) fn borrowed(&self) -> PyResult<pcrm_solvers::Problem<'_>> {
        Ok(self.build(Ok)?.0)
    }

    /// The problem and any entries of its A, with each matrix passed through `keep`.
    pub(crate) fn build<'s, 'k>(
        &'s self,
        keep: impl Fn(Matrix<'s>) -> PyResult<Matrix<'k>>,
    ) -> PyResult<(pcrm_solvers::Problem<'k>, Option<Matrix<'k>>)> {
        let (operator, a) = match &self.a {
            AnyOperator::Entries(a) => {
                let a = keep(a.matrix()?)?;
                (Operator::from(&a), Some(a))
            }
            AnyOperator::Products(a) => (Operator::new(a.clone_ref(self.b.py())), None),
        };
        let mut problem = pcrm_solvers::Problem::new(operator, self.b.as_slice()?);
        if let Some(Weights { sigma, covariance, factors, b_sigma }) = &self.weights {
            if let Some((sigma, factors)) = factors {
                crate::ensure_room(8 * factors.len())?;
                problem = problem.factor_covariance(
                    FactorCovariance::new(sigma.as_slice()?, view(factors)?)
                        .map_err(value_error)?,
                );
            }
            if let Some(sigma) = sigma {
                problem = problem.sigma(sigma.as_slice()?);
            }
            if let Some(covariance) = covariance {
                problem = problem.covariance(keep(covariance.matrix()?)?);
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
                    keep(g.matrix()?)?,
                    at_least.as_slice()?,
                    at_most.as_slice()?,
                );
            }
        }
        if let Some(Extras { fixed, sets, unknowns, wants_any, distance }) = &self.extras {
            problem = problem.distance(distance.parse().map_err(value_error)?);
            if let Some(fixed) = fixed {
                problem = problem.fixed(fixed.as_slice()?);
            }
            for (number, set) in sets.iter().enumerate() {
                problem = set.join(self.b.py(), problem, number, *unknowns)?;
            }
            problem = if *wants_any { problem.any_point() } else { problem };
        }
        Ok((problem, a))
    }
}
