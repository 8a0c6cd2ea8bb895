//! Several right-hand sides through one factor.

use crate::options::Options;
use crate::report::{Report, Solved};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pcrm_solvers::{Error, Observer, Projector, Solution};
use pyo3::prelude::*;
use std::time::Instant;

pub(crate) struct Sides<'a> {
    sides: Vec<&'a [f64]>,
    /// One for each side, or one for all.
    points: Vec<&'a [f64]>,
    options: &'a Options,
    /// The time limit is for the whole call.
    began: Instant,
}

/// The rows of a row-major array.
fn rows<'a>(array: &'a PyReadonlyArray2<'_, f64>) -> PyResult<Vec<&'a [f64]>> {
    let (values, width) = (array.as_slice()?, array.shape()[1]);
    Ok((0..array.shape()[0]).map(|row| &values[row * width..][..width]).collect())
}

impl<'a> Sides<'a> {
    pub(crate) fn new(
        sides: &'a PyReadonlyArray2<'_, f64>,
        points: &'a PyReadonlyArray2<'_, f64>,
        options: &'a Options,
    ) -> PyResult<Self> {
        Ok(Self { sides: rows(sides)?, points: rows(points)?, options, began: Instant::now() })
    }

    pub(crate) fn project(
        &self,
        projector: &Projector<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Solution>, Error> {
        let project = |(b, x0): (&&[f64], &&[f64])| {
            let left =
                self.options.time_limit.map(|limit| limit.saturating_sub(self.began.elapsed()));
            projector.with_rhs(b)?.with_time_limit(left).project_observed(x0, observer)
        };
        self.sides.iter().zip(self.points.iter().cycle()).map(project).collect()
    }

    /// The points become the columns of one array.
    pub(crate) fn solved<'py>(
        &self,
        py: Python<'py>,
        solutions: Vec<Solution>,
    ) -> PyResult<Solved<'py>> {
        let shape = [self.points[0].len(), solutions.len()];
        let x = PyArray1::from_iter(py, solutions.iter().flat_map(|each| each.x.iter().copied()))
            .reshape_with_order(shape, numpy::npyffi::NPY_ORDER::NPY_FORTRANORDER)?;
        let reports = solutions.into_iter().map(|solution| solution.report);
        Ok((x.into_any(), Report::each(reports, self.options)))
    }
}
