//! A report whose fields become Python objects only when asked for.

use pyo3::prelude::*;

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Report {
    pub(crate) report: pcrm_solvers::Report,
    pub(crate) tolerance: f64,
}

#[pymethods]
impl Report {
    #[getter]
    fn status(&self) -> &'static str {
        self.report.status.name()
    }

    #[getter]
    fn ill_conditioned(&self) -> bool {
        self.report.is_ill_conditioned(self.tolerance)
    }

    /// Iterations, projections, residual, distance and error estimate.
    fn figures(&self) -> (usize, usize, f64, f64, Option<f64>) {
        let report = &self.report;
        (
            report.iterations,
            report.projections,
            report.residual,
            report.distance,
            report.error_estimate,
        )
    }

    fn history(&self) -> Vec<f64> {
        self.report.history.iter().map(|record| record.residual).collect()
    }

    fn plan(&self) -> Vec<&'static str> {
        self.report.plan.iter().map(|stage| stage.strategy.name()).collect()
    }

    /// The rows most involved in a misfit, and whether rounding would explain it.
    fn inconsistency(&self) -> (Vec<usize>, bool) {
        self.report.inconsistency.as_ref().map_or_else(Default::default, |found| {
            (found.rows.iter().map(|row| row.0).collect(), found.is_rounding_sized())
        })
    }
}
