//! A report whose fields become Python objects only when asked for.

use crate::options::{Demands, Options};
use numpy::PyArray1;
use pcrm_solvers::{Inconsistency, Solution, Warning};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// What a single solve returns.
pub(crate) type Solved<'py> = (Bound<'py, PyArray1<f64>>, Report);

pub(crate) fn solved<'py>(py: Python<'py>, solution: Solution, options: &Options) -> Solved<'py> {
    (PyArray1::from_vec(py, solution.x), Report::new(py, solution.report, options.demands))
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Report {
    report: pcrm_solvers::Report,
    /// The report's own, which NumPy takes without a copy.
    multipliers: Option<[Py<PyArray1<f64>>; 3]>,
    demands: Demands,
}

impl Report {
    pub(crate) fn new(py: Python<'_>, mut report: pcrm_solvers::Report, demands: Demands) -> Self {
        let multipliers = report.multipliers.take().map(|found| {
            [found.equations, found.inequalities, found.bounds]
                .map(|kind| PyArray1::from_vec(py, kind).unbind())
        });
        Self { report, multipliers, demands }
    }
}

#[pymethods]
impl Report {
    /// Whether there is nothing to raise and nothing to warn of.
    #[getter]
    fn is_sound(&self) -> bool {
        self.report.is_trustworthy()
    }

    #[getter]
    fn must_converge(&self) -> bool {
        self.demands.must_converge
    }

    #[getter]
    fn ill_conditioned(&self) -> bool {
        self.report.is_ill_conditioned(self.demands.tolerance)
    }

    /// Whether there is a misfit that rounding the data would explain.
    #[getter]
    fn is_rounding_sized(&self) -> bool {
        self.report.inconsistency.as_ref().is_some_and(Inconsistency::is_rounding_sized)
    }

    #[getter]
    fn is_due_to_covariance(&self) -> bool {
        self.report.inconsistency.as_ref().is_some_and(|found| found.is_due_to_covariance)
    }

    /// The fields of Python's `Result`. One that is left out has its default there.
    fn fields<'py>(&self, x: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
        let (py, report) = (x.py(), &self.report);
        let history: Vec<f64> = report.history.iter().map(|record| record.residual).collect();
        let plan = report.plan.iter().map(|stage| stage.strategy.name());
        let rows = report.inconsistency.as_ref().map_or(&[][..], |found| &found.rows);
        let rows = rows.iter().map(|row| row.0);
        let fields = PyDict::new(py);
        fields.set_item(intern!(py, "x"), x)?;
        fields.set_item(intern!(py, "status"), report.status.name())?;
        fields.set_item(intern!(py, "iterations"), report.iterations)?;
        fields.set_item(intern!(py, "projections"), report.projections)?;
        fields.set_item(intern!(py, "evaluations"), report.evaluations)?;
        fields.set_item(intern!(py, "residual"), report.residual)?;
        fields.set_item(intern!(py, "distance"), report.distance)?;
        fields.set_item(intern!(py, "error_estimate"), report.error_estimate)?;
        fields.set_item(intern!(py, "history"), PyArray1::from_slice(py, &history))?;
        fields.set_item(intern!(py, "plan"), PyTuple::new(py, plan)?)?;
        let routes = report.plan.iter().map(|stage| stage.route);
        fields.set_item(intern!(py, "routes"), PyTuple::new(py, routes)?)?;
        fields.set_item(intern!(py, "inconsistent_rows"), PyTuple::new(py, rows)?)?;
        if let Some(rank) = report.rank {
            fields.set_item(intern!(py, "rank"), rank)?;
        }
        if self.ill_conditioned() {
            fields.set_item("_is_ill_conditioned", true)?;
        }
        if !report.warnings.is_empty() {
            let in_order = |&warning: &Warning| {
                let suggested = match warning {
                    Warning::RoundedEntries { rank_tolerance, .. } => Some(rank_tolerance),
                    _ => None,
                };
                (warning.name(), warning.to_string(), suggested)
            };
            fields
                .set_item("warnings", report.warnings.iter().map(in_order).collect::<Vec<_>>())?;
        }
        if let Some(gap) = report.inconsistency.as_ref().and_then(|found| found.gap) {
            fields.set_item(intern!(py, "gap"), gap)?;
        }
        if let Some(kinds) = &self.multipliers {
            fields.set_item(intern!(py, "multipliers"), kinds.each_ref())?;
        }
        if let Some(found) = &report.inconsistency {
            for (name, shares) in [
                ("inconsistent_inequalities", &found.inequalities),
                ("inconsistent_bounds", &found.bounds),
                ("inconsistent_sets", &found.sets),
            ] {
                fields.set_item(name, PyTuple::new(py, shares.iter().map(|share| share.0))?)?;
            }
        }
        if let Some(found) = &report.statistics {
            let (sigma, z) =
                (PyArray1::from_slice(py, &found.sigma), PyArray1::from_slice(py, &found.z));
            let (undetermined, suspects) =
                (PyTuple::new(py, &found.undetermined)?, PyTuple::new(py, found.suspects())?);
            let in_order = (
                sigma,
                z,
                found.chi_square,
                found.degrees_of_freedom,
                found.p_value,
                undetermined,
                suspects,
                py.None(),
                PyArray1::from_slice(py, &found.scores),
                PyArray1::from_slice(py, &found.equation_scores),
                PyTuple::new(py, found.suspect_equations())?,
            );
            fields.set_item(intern!(py, "statistics"), in_order)?;
        }
        Ok(fields)
    }
}
