//! The release at commit dbd1289.

mod command;
mod formats;
mod geom;
mod kernels;
mod solvers;

const RELEASE: &str = "dbd1289";
/// The solution of x + y = 2 and y + z = 4 that is nearest to (1, 1, 1).
const NEAREST: [f64; 3] = [1.0 / 3.0, 5.0 / 3.0, 7.0 / 3.0];

type Outcome = Result<(), Box<dyn std::error::Error>>;
