//! The stages for affine sets that are known only by their projections.

mod distances;
mod gap;
mod projections;
mod task;

pub(crate) use task::{Sets, Task};

use crate::driver::plan::Candidate;

pub(crate) const STAGES: &[Candidate<Sets>] = &[projections::STAGE, gap::STAGE];
