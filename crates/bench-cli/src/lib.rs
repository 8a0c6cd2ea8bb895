//! Seeded test problems for pcrm, and the paper's experiments.
//!
//! ```
//! let problem = pcrm_bench_cli::divergence_free(&[8, 8], 1);
//! let solution = pcrm_solvers::project(problem.matrix(), problem.b(), problem.start())?;
//! assert!(problem.error_of(&solution.x).is_some_and(|error| error < 1e-10));
//! # Ok::<(), pcrm_solvers::Error>(())
//! ```

mod problems;

pub use problems::{Problem, coherent, divergence_free, for_matrix, prescribed_angle, tomography};
