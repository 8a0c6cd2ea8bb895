//! The native part of the Python package. `pcrm/` checks and converts the arguments; this passes
//! them to `pcrm-solvers`.

mod calls;
mod cases;
mod convex;
mod geometry;
mod labels;
mod matrix;
mod model;
mod operator;
mod options;
mod plain;
mod problem;
mod projector;
mod report;
mod sets;
mod solve;
mod steps;
mod tables;
mod watch;

use pcrm_solvers::internal::Allocator;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

pyo3::import_exception!(pcrm._result, TooLargeError);

fn value_error(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

fn solver_error(error: pcrm_solvers::Error) -> PyErr {
    match error {
        pcrm_solvers::Error::OutOfMemory { .. } => {
            pyo3::exceptions::PyMemoryError::new_err(error.to_string())
        }
        pcrm_solvers::Error::TooLarge(_) => TooLargeError::new_err(error.to_string()),
        other => value_error(other),
    }
}

/// Fails with `MemoryError` unless there is room for this many numbers.
fn ensure_room(numbers: usize) -> PyResult<()> {
    pcrm_solvers::internal::ensure_room(numbers).map_err(solver_error)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::cases::CaseReports;
    #[pymodule_export]
    use crate::convex::Set;
    #[pymodule_export]
    use crate::geometry::{analyze, circumcenter, friedrichs_angle};
    #[pymodule_export]
    use crate::labels::{label_faults, locate_labels, nearest_label, pair_labels};
    #[pymodule_export]
    use crate::model::{hierarchy, hierarchy_of_keys, read_mps, read_rules};
    #[pymodule_export]
    use crate::options::Options;
    #[pymodule_export]
    use crate::plain::project_plain;
    #[pymodule_export]
    use crate::projector::Projector;
    #[pymodule_export]
    use crate::report::Report;
    #[pymodule_export]
    use crate::solve::{balance, nearest_correlation, project, project_cases, shrunk_covariance};
    #[pymodule_export]
    use crate::steps::Steps;
    #[pymodule_export]
    use crate::tables::{
        Margin, Rules, are_in_time_order, bind_names, find_long, group_totals, rake,
    };
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(_module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        pcrm_solvers::internal::plan_within_free_memory(
            std::env::var("PCRM_MEMORY").ok().as_deref(),
        )
        .map_err(crate::value_error)
    }
}
