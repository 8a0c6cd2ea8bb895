//! The native part of the Python package. `pcrm/` checks and converts the arguments; this passes
//! them to `pcrm-solvers`.

mod calls;
mod convex;
mod geometry;
mod matrix;
mod mps;
mod operator;
mod options;
mod problem;
mod projector;
mod report;
mod sets;
mod sides;
mod solve;
mod watch;

use pcrm_solvers::internal::HugePages;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn value_error(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::convex::{Set, nearest_correlation};
    #[pymodule_export]
    use crate::geometry::{analyze, circumcenter, friedrichs_angle};
    #[pymodule_export]
    use crate::mps::read_mps;
    #[pymodule_export]
    use crate::options::Options;
    #[pymodule_export]
    use crate::problem::are_plain;
    #[pymodule_export]
    use crate::projector::Projector;
    #[pymodule_export]
    use crate::report::Report;
    #[pymodule_export]
    use crate::sets::intersect;
    #[pymodule_export]
    use crate::solve::{project, project_sides};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
