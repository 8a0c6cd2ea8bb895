//! Approximate inverses of the scaled matrix. faer does the factorizations.

mod augmented;
mod dense;
mod gram;
mod multigrid;
mod network;
mod plan;
mod probe;
mod sparse;
mod svd;

pub(crate) use augmented::Augmented;
pub(crate) use gram::{Gram, Purpose};
pub(crate) use multigrid::{Cycle, Multigrid};
pub(crate) use plan::{GramPlan, Side, Size};
pub(crate) use svd::Decomposition;

use crate::system::System;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

/// Something close to Ā⁺.
pub(crate) trait Inverse {
    /// Writes a step, in the range of Āᵀ, that removes most of `residual`.
    fn step_for(&self, system: System<'_>, residual: &[f64], step: &mut [f64], work: &mut Work);
}

/// Scratch space, which only a first solve allocates.
#[derive(Default)]
pub(crate) struct Work {
    per_row: Vec<f64>,
    per_column: Vec<f64>,
    solve: SolveWork,
}

#[derive(Default)]
struct SolveWork {
    padded: Vec<f64>,
    stack: Option<MemBuffer>,
}

fn stack_for(buffer: &mut Option<MemBuffer>, needed: StackReq) -> &mut MemStack {
    buffer.take_if(|buffer| !MemStack::new(buffer).can_hold(needed));
    MemStack::new(buffer.get_or_insert_with(|| MemBuffer::new(needed)))
}

fn sized(buffer: &mut Vec<f64>, len: usize) -> &mut [f64] {
    buffer.resize(len, 0.0);
    buffer
}
