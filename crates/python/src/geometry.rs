//! Angles, circumcenters and the analysis of a matrix's blocks.

use crate::matrix::AnyMatrix;
use crate::options::Options;
use crate::sets::{Equations, subspace};
use crate::value_error;
use pcrm_solvers::geom::{self, Certainty};
use pyo3::prelude::*;
use pyo3::types::PyDict;

#[pyfunction]
pub(crate) fn friedrichs_angle(
    py: Python<'_>,
    first: Equations<'_>,
    second: Equations<'_>,
) -> PyResult<f64> {
    let (first, second) = (subspace(&first, 0)?, subspace(&second, 1)?);
    py.detach(|| geom::friedrichs_angle(&first, &second))
        .map(geom::Angle::radians)
        .map_err(value_error)
}

#[pyfunction]
pub(crate) fn circumcenter(points: Vec<Vec<f64>>) -> PyResult<Vec<f64>> {
    geom::circumcenter(&points).map_err(value_error)
}

#[pyfunction]
pub(crate) fn analyze<'py>(
    py: Python<'py>,
    a: AnyMatrix<'py>,
    options: &Options,
) -> PyResult<Bound<'py, PyDict>> {
    let a = a.matrix()?;
    let analysis =
        py.detach(|| pcrm_solvers::analyze(a, &options.options)).map_err(crate::solver_error)?;
    let (fields, spectrum) = (PyDict::new(py), analysis.spectrum);
    fields.set_item("blocks", analysis.blocks)?;
    fields.set_item("estimated", spectrum.certainty != Certainty::Exact)?;
    fields.set_item("rank", analysis.rank)?;
    fields.set_item("intersection_dimension", spectrum.intersection_dimension)?;
    fields.set_item("friedrichs_angles", analysis.friedrichs_angles)?;
    fields.set_item("error_bound", spectrum.error_bound().value())?;
    fields.set_item("cimmino_rate", spectrum.fspm_rate().value())?;
    fields.set_item("pcrm_rate_bound", spectrum.pcrm_rate().value())?;
    Ok(fields)
}
