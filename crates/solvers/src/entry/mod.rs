//! The entry points. They check the input, and call the rest.

mod batch;
mod call;
mod convex;
mod correlation;
mod functions;
mod operator;
mod polyhedral_sets;
mod polyhedron;
mod problem;
mod project;
mod projector;
mod sets;
mod weighted;

pub use convex::{find_point, nearest_point};
pub use correlation::nearest_correlation;
pub use functions::{project, project_distributed, project_with};
pub use problem::Problem;
pub use project::row_share;
pub use projector::Projector;
pub use sets::project_onto_sets;
