//! The stages for A x = b. docs/method.md describes them, and the reasons for their order.
//!
//! Every step is Āᵀy for some multipliers y, so every stage heads for the same nearest point and
//! can take over from the one before.

mod approximate_cholesky;
mod augmented_lu;
mod choice;
mod cholesky;
mod conclusion;
mod equilibrated;
mod factored_blocks;
mod factoring;
mod fit;
mod forecast;
mod gauss_seidel;
mod low_precision;
mod lu;

mod multigrid;
mod network;
mod ordering;
mod pivoted_qr;
mod precise;
mod preconditioned;
pub(crate) mod sampled_rows;
mod shape;
mod sweeps;
mod task;
#[cfg(test)]
mod tests;
mod unfactored;

pub(crate) use choice::{Candidate, execute, next_stage, prepare};
pub(crate) use shape::Shape;
pub(crate) use task::Task;

/// The automatic method. Of stages with equal costs, the earlier goes first.
const AUTOMATIC: &[Candidate] = &[
    factored_blocks::ASKED_FOR,
    sampled_rows::STAGE,
    ordering::STAGE,
    forecast::STAGE,
    network::STAGE,
    multigrid::STAGE,
    approximate_cholesky::STAGE,
    low_precision::STAGE,
    unfactored::STAGE,
    gauss_seidel::STAGE,
    lu::STAGE,
    cholesky::STAGE,
    fit::FACTORED,
    precise::STAGE,
    equilibrated::STAGE,
    augmented_lu::STAGE,
    pivoted_qr::STAGE,
    pivoted_qr::WITH_NOISE,
    factored_blocks::FALLBACK,
    fit::UNFACTORED,
];
