//! Lists of sets, some of which are Python functions.

use crate::calls::{attached, call};
use crate::convex::{Kind, Set};
use crate::matrix::view;
use crate::options::Options;
use crate::report::{Solved, solved};
use crate::value_error;
use crate::watch::watched;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pcrm_solvers::sets::Affine;
use pcrm_solvers::{AffineSet, AffineSubspace, ConvexSet, find_point, nearest_point};
use pyo3::prelude::*;
use std::sync::OnceLock;

pub(crate) type Equations<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray1<'py, f64>);

pub(crate) fn subspace((a, b): &Equations<'_>, number: usize) -> PyResult<AffineSubspace> {
    let (py, a, b) = (a.py(), view(a)?, b.as_slice()?);
    py.detach(|| AffineSubspace::from_equations(a, b))
        .map_err(|error| value_error(format!("set {number}: {error}")))
}

#[derive(FromPyObject)]
pub(crate) enum AnySet<'py> {
    Convex(Bound<'py, Set>),
    Equations(Equations<'py>),
    /// Returns a contiguous array as long as its argument; `pcrm/` sees to that.
    Function(Py<PyAny>),
}

struct Function<'a> {
    project: &'a Py<PyAny>,
    dimension: usize,
    raised: &'a OnceLock<PyErr>,
}

impl AffineSet for Function<'_> {
    fn ambient_dimension(&self) -> usize {
        self.dimension
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        // After an exception, NaN ends the solve without another call.
        nearest.fill(f64::NAN);
        let project = |py: Python<'_>| -> PyResult<()> {
            let result = call(self.project.bind(py), (PyArray1::from_slice(py, point),))?;
            nearest.copy_from_slice(result.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?);
            Ok(())
        };
        if self.raised.get().is_none()
            && let Err(error) = attached(project)
        {
            self.raised.get_or_init(|| error);
        }
    }
}

/// The same function, where the user did not say that its set is affine.
struct ConvexFunction<'a>(Function<'a>);

impl ConvexSet for ConvexFunction<'_> {
    fn ambient_dimension(&self) -> usize {
        self.0.dimension
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        self.0.project(point, nearest);
    }
}

/// A set of the list, which is either made for this solve or kept by `pcrm.sets`.
enum Listed<'a> {
    Made(Box<dyn ConvexSet + 'a>),
    Kept(&'a dyn ConvexSet),
}

#[pyfunction]
pub(crate) fn intersect<'py>(
    sets: Vec<AnySet<'py>>,
    x0: PyReadonlyArray1<'py, f64>,
    wants_nearest: bool,
    options: &Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, x0, raised) = (x0.py(), x0.as_slice()?, OnceLock::new());
    let mut settings = options.options.clone();
    let mut function = |project| {
        // A user's function need not be safe to call from another thread.
        settings = settings.clone().threads(1);
        Function { project, dimension: x0.len(), raised: &raised }
    };
    let mut listed = Vec::new();
    for (number, set) in sets.iter().enumerate() {
        listed.push(match set {
            AnySet::Convex(set) => match &set.get().0 {
                Kind::BuiltIn(set) => Listed::Kept(&**set),
                Kind::Function(project) => {
                    Listed::Made(Box::new(ConvexFunction(function(project))))
                }
            },
            AnySet::Equations(pair) => Listed::Made(Box::new(Affine::new(subspace(pair, number)?))),
            AnySet::Function(project) => Listed::Made(Box::new(Affine::new(function(project)))),
        });
    }
    let sets: Vec<&dyn ConvexSet> = listed
        .iter()
        .map(|set| match set {
            Listed::Made(set) => &**set,
            Listed::Kept(set) => *set,
        })
        .collect();
    let solve = if wants_nearest { nearest_point } else { find_point };
    let solution = watched(py, callback, |observer| solve(&sets, x0, &settings, observer));
    match raised.get() {
        Some(error) => Err(error.clone_ref(py)),
        None => Ok(solved(py, solution?, options)),
    }
}
