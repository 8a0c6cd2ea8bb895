//! What every factor offers, and the scratch space for it.

use crate::system::System;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

/// Something close to Ā⁺.
pub(crate) trait Inverse {
    /// Writes a step, in the range of Āᵀ, that removes most of `residual`.
    fn step_for(&self, system: System<'_>, residual: &[f64], step: &mut [f64], work: &mut Work);
}

/// Something close to the inverse of [I M; Mᵀ 0], where M has independent columns.
pub(crate) trait Saddle {
    /// Whether M is Ā, rather than Āᵀ.
    fn is_tall(&self) -> bool;

    /// Solves in place. `long` has a value for each row of M, and `short` for each column.
    fn solve(&self, system: System<'_>, long: &mut [f64], short: &mut [f64], work: &mut Work);
}

/// Scratch space, which only a first solve allocates.
#[derive(Default)]
pub(crate) struct Work {
    pub(super) per_row: Vec<f64>,
    pub(super) per_column: Vec<f64>,
    pub(super) solve: SolveWork,
}

#[derive(Default)]
pub(super) struct SolveWork {
    pub(super) padded: Vec<f64>,
    pub(super) stack: Option<MemBuffer>,
}

pub(super) fn stack_for(buffer: &mut Option<MemBuffer>, needed: StackReq) -> &mut MemStack {
    buffer.take_if(|buffer| !MemStack::new(buffer).can_hold(needed));
    MemStack::new(buffer.get_or_insert_with(|| MemBuffer::new(needed)))
}

pub(super) fn sized(buffer: &mut Vec<f64>, len: usize) -> &mut [f64] {
    buffer.resize(len, 0.0);
    buffer
}
