//! The stages for a matrix that is known only by its products, and is too large to read off.

mod craig;
mod fit;
mod task;

pub(crate) use task::{Checked, MatrixFree, Scaling, Side, Task};

use crate::driver::plan::Candidate;

pub(crate) const STAGES: &[Candidate<MatrixFree>] = &[craig::STAGE, fit::STAGE];
/// For a caller that need not learn why the equations were not solved.
pub(crate) const SOLVING_ONLY: &[Candidate<MatrixFree>] = &[craig::STAGE];
