//! The stages for bounds and inequalities.
//!
//! Only Newton's method gives an answer. Where its active set would keep changing, another stage
//! gives it a better guess.

mod active_set;
mod constants;
mod interior;
mod newton;
mod presolve;
mod proof;
mod task;
mod working_set;

pub(crate) use task::{Polyhedra, Task};

use crate::driver::plan::Candidate;

/// Each is likelier than the next to be the cheapest way on, so the first that applies is chosen.
pub(crate) const STAGES: &[Candidate<Polyhedra>] = &[
    constants::STAGE,
    newton::WARM,
    active_set::STAGE,
    newton::finish::<0>("newton-after-active-set"),
    presolve::STAGE,
    newton::finish::<0>("newton-after-presolve"),
    newton::COLD,
    working_set::STAGE,
    newton::finish::<0>("newton-after-working-set"),
    interior::FIRST,
    newton::finish::<1>("newton-after-interior"),
    interior::FURTHER,
    newton::finish::<2>("newton-after-further-interior"),
    interior::SOFTER,
    newton::finish::<3>("newton-after-softer-interior"),
    interior::HARDER,
    newton::finish::<4>("newton-after-harder-interior"),
];
