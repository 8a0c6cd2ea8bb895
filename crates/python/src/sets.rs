//! The sets of a problem, some of which are Python functions.

use crate::calls::map_vector;
use crate::convex::{Kind, Set};
use crate::matrix::{AnyMatrix, view};
use crate::{ensure_room, value_error};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pcrm_solvers::sets::Affine;
use pcrm_solvers::{AffineSet, AffineSubspace, ConvexSet, Problem};
use pyo3::prelude::*;
use std::sync::Arc;

pub(crate) type Equations<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray1<'py, f64>);

pub(crate) fn subspace((a, b): &Equations<'_>, number: usize) -> PyResult<AffineSubspace> {
    let (py, a, b) = (a.py(), view(a)?, b.as_slice()?);
    ensure_room(6 * a.nrows() * a.ncols())?;
    py.detach(|| AffineSubspace::from_equations(a, b))
        .map_err(|error| value_error(format!("set {number}: {error}")))
}

#[derive(FromPyObject)]
pub(crate) enum AnySet<'py> {
    Convex(Bound<'py, Set>),
    Dense(Equations<'py>),
    Sparse((AnyMatrix<'py>, PyReadonlyArray1<'py, f64>)),
    /// The projection onto an affine set.
    Function(Py<PyAny>),
}

/// A projection and its dimension. `pcrm/` sees to it that such a solve has one thread.
struct Function(Py<PyAny>, usize);

impl AffineSet for Function {
    fn ambient_dimension(&self) -> usize {
        self.1
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        map_vector(&self.0, point, nearest);
    }
}

impl ConvexSet for Function {
    fn ambient_dimension(&self) -> usize {
        self.1
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        map_vector(&self.0, point, nearest);
    }
}

pub(crate) type SharedSet = Arc<dyn ConvexSet + Send>;

impl AnySet<'_> {
    /// This as set `number` of a problem with this many unknowns. Sparse equations have no projection of their own.
    pub(crate) fn shared(
        &self,
        py: Python<'_>,
        number: usize,
        unknowns: usize,
    ) -> PyResult<SharedSet> {
        Ok(match self {
            Self::Convex(set) => match &set.get().0 {
                Kind::BuiltIn(set) => set.clone(),
                Kind::Function(project) => Arc::new(Function(project.clone_ref(py), unknowns)),
            },
            Self::Dense(pair) => Arc::new(Affine::new(subspace(pair, number)?)),
            Self::Sparse(_) => return Err(value_error(format!("set {number} must be dense"))),
            Self::Function(project) => {
                Arc::new(Affine::new(Function(project.clone_ref(py), unknowns)))
            }
        })
    }

    /// Adds it to `problem`, likewise.
    pub(crate) fn join<'k>(
        &self,
        py: Python<'_>,
        problem: Problem<'k>,
        number: usize,
        unknowns: usize,
    ) -> PyResult<Problem<'k>> {
        Ok(match self {
            Self::Sparse((a, b)) => {
                problem.set_of_equations(a.matrix()?.into_owned(), b.as_slice()?)
            }
            _ => problem.set(self.shared(py, number, unknowns)?),
        })
    }
}
