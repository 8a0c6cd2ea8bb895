//! The plain types that callers give and get.

mod error;
mod feature;
mod observer;
mod operator;
mod options;
mod report;
mod route;
mod statistics;
mod warning;

pub use error::Error;
pub(crate) use error::check_vector;
pub use feature::Feature;
pub use observer::{Observer, Progress, Unobserved};
pub(crate) use operator::Form;
pub use operator::{LinearOperator, Operator};
pub use options::{Method, Options, StopRule};
pub(crate) use report::warning_threshold;
pub use report::{Inconsistency, Multipliers, Record, Report, Solution, Stage, Status, Strategy};
pub use route::Route;
pub use statistics::Statistics;
pub(crate) use statistics::TIED;
pub use warning::Warning;
