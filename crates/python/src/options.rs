//! How to solve.

use crate::value_error;
use pcrm_solvers::Weights;
use pyo3::prelude::*;
use std::time::Duration;

#[pyclass(frozen, module = "pcrm._native")]
#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) options: pcrm_solvers::Options,
    pub(crate) demands: Demands,
}

/// What decides whether a report raises or warns.
#[derive(Clone, Copy)]
pub(crate) struct Demands {
    pub(crate) tolerance: f64,
    pub(crate) must_converge: bool,
}

#[pymethods]
impl Options {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "keywords would slow every small solve")]
    fn new(
        method: &str,
        blocks: Option<usize>,
        memory: Option<usize>,
        tolerance: f64,
        max_iterations: Option<usize>,
        time_limit: Option<f64>,
        threads: Option<usize>,
        least_squares: bool,
        weights: Option<Vec<f64>>,
        statistics: bool,
        rank_tolerance: Option<f64>,
        certify: bool,
        multipliers: bool,
        must_converge: bool,
    ) -> PyResult<Self> {
        let time_limit = time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let options = pcrm_solvers::Options::new()
            .method(method.parse().map_err(value_error)?)
            .blocks(blocks)
            .memory(memory)
            .max_iterations(max_iterations)
            .threads(threads)
            .tolerance(tolerance)
            .time_limit(time_limit)
            .weights(weights.as_deref().map(Weights::new).transpose().map_err(value_error)?)
            .least_squares(least_squares)
            .statistics(statistics)
            .rank_tolerance(rank_tolerance)
            .certify(certify)
            .multipliers(multipliers)
            .history(true);
        options.check().map_err(value_error)?;
        Ok(Self { options, demands: Demands { tolerance, must_converge } })
    }
}
