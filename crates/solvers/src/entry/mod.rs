//! The entry points. They check the input, and call the rest.

mod analysis;
mod audit;
mod batch;
mod call;
mod convex;
mod correlation;
mod problem;
mod project;
mod projector;
mod sets;

pub use analysis::{Analysis, analyze};
pub use convex::{find_point, nearest_point};
pub use correlation::nearest_correlation;
pub use problem::Problem;
pub use project::{project, project_distributed, project_with, row_share};
pub use projector::Projector;
pub use sets::project_onto_sets;
