//! The convex sets behind `pcrm.sets`.

use crate::calls::{call, map_vector, take_raised};
use crate::matrix::view;
use crate::value_error;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pcrm_solvers::{ConvexSet, geom, sets};
use pyo3::prelude::*;
use std::sync::Arc;

type Values<'py> = PyReadonlyArray1<'py, f64>;

pub(crate) enum Kind {
    BuiltIn(Arc<dyn ConvexSet + Send>),
    /// Returns a contiguous array as long as its argument; `pcrm/` sees to that.
    Function(Py<PyAny>),
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Set(pub(crate) Kind);

fn built(set: Result<impl ConvexSet + Send + 'static, geom::Error>) -> PyResult<Set> {
    Ok(Set(Kind::BuiltIn(Arc::new(set.map_err(value_error)?))))
}

#[pymethods]
impl Set {
    #[staticmethod]
    fn box_set(lower: Values<'_>, upper: Values<'_>) -> PyResult<Self> {
        built(sets::BoxSet::new(lower.as_slice()?, upper.as_slice()?))
    }

    #[staticmethod]
    fn halfspace(normal: Values<'_>, at_most: f64) -> PyResult<Self> {
        built(sets::Halfspace::new(normal.as_slice()?, at_most))
    }

    #[staticmethod]
    fn ball(center: Values<'_>, radius: f64) -> PyResult<Self> {
        built(sets::Ball::new(center.as_slice()?, radius))
    }

    #[staticmethod]
    fn l1_ball(center: Values<'_>, radius: f64) -> PyResult<Self> {
        built(sets::L1Ball::new(center.as_slice()?, radius))
    }

    #[staticmethod]
    fn ellipsoid(center: Values<'_>, matrix: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let (py, center, matrix) = (center.py(), center.as_slice()?, view(&matrix)?);
        built(py.detach(|| sets::Ellipsoid::new(center, matrix)))
    }

    #[staticmethod]
    fn axis_aligned_ellipsoid(center: Values<'_>, semi_axes: Values<'_>) -> PyResult<Self> {
        built(sets::Ellipsoid::axis_aligned(center.as_slice()?, semi_axes.as_slice()?))
    }

    #[staticmethod]
    fn residual_ball(
        matrix: PyReadonlyArray2<'_, f64>,
        target: Values<'_>,
        radius: f64,
    ) -> PyResult<Self> {
        let (py, target, matrix) = (target.py(), target.as_slice()?, view(&matrix)?);
        crate::ensure_room(4 * matrix.nrows() * matrix.ncols())?;
        built(py.detach(|| sets::ResidualBall::new(matrix, target, radius)))
    }

    /// Both functions return contiguous arrays, `function` one of a single value.
    #[staticmethod]
    fn sublevel(dimension: usize, function: Py<PyAny>, gradient: Py<PyAny>) -> PyResult<Self> {
        let value = move |point: &[f64]| {
            let mut value = [0.0];
            map_vector(&function, point, &mut value);
            value[0]
        };
        built(Ok(sets::Sublevel::new(dimension, value, move |point, out| {
            map_vector(&gradient, point, out)
        })))
    }

    #[staticmethod]
    fn simplex(dimension: usize, total: f64) -> PyResult<Self> {
        built(sets::Simplex::new(dimension, total))
    }

    #[staticmethod]
    fn second_order_cone(dimension: usize) -> PyResult<Self> {
        built(sets::SecondOrderCone::new(dimension))
    }

    #[staticmethod]
    fn psd_cone(order: usize) -> PyResult<Self> {
        built(sets::PsdCone::new(order))
    }

    #[staticmethod]
    fn function(function: Py<PyAny>) -> Self {
        Self(Kind::Function(function))
    }

    fn project<'py>(&self, point: Values<'py>) -> PyResult<Bound<'py, PyAny>> {
        let (py, point) = (point.py(), point.as_slice()?);
        match &self.0 {
            Kind::BuiltIn(set) => {
                let nearest = py.detach(|| set.projection(point));
                take_raised().map_or_else(|| Ok(PyArray1::from_vec(py, nearest).into_any()), Err)
            }
            Kind::Function(project) => call(project.bind(py), (PyArray1::from_slice(py, point),)),
        }
    }
}
