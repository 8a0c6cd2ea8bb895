//! What the plan knows of a system of equations before any stage has run.

use crate::system::{Size, cost};
use crate::verdict::{Evidence, Factoring, Goal};
use crate::{Method, Options, StopRule};

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) size: Size,
    /// The bytes that a factor may take.
    pub(crate) budget: usize,
    /// Whether many solves will share the factors.
    pub(crate) is_reused: bool,
    pub(crate) has_chosen_blocks: bool,
    /// Whether the caller leaves it open which rows are used, and in how many steps.
    pub(crate) may_sample: bool,
    pub(crate) may_be_network: bool,
    /// The cost of learning what a Cholesky factor would cost.
    pub(crate) ordering_cost: f64,
}

impl Shape {
    /// As far as it is known before the entries have been read.
    pub(crate) fn new(size: Size, options: &Options) -> Self {
        Self {
            size,
            budget: options.budget(size.stored),
            is_reused: false,
            has_chosen_blocks: options.blocks.is_some_and(|blocks| blocks > 1),
            may_sample: options.method == Method::Auto
                && options.blocks.is_none()
                && !options.least_squares
                && options.stop == StopRule::Residual
                && options.iteration_limit() > 0,
            may_be_network: false,
            ordering_cost: 0.0,
        }
    }

    /// The cost of an iteration without a factor, which is worth a try only before any factor.
    pub(super) fn untried_sweeps(&self, evidence: &Evidence) -> Option<f64> {
        (evidence.paused.is_none()
            && evidence.found.factored.is_none()
            && evidence.found.weakest.is_none())
        .then(|| cost::untried_sweeps(self.size, self.is_reused))
    }
}

impl Evidence {
    pub(super) fn cholesky_cost(&self) -> Option<f64> {
        match self.found.factoring? {
            Factoring::Possible { cost, .. } => Some(cost),
            Factoring::Impossible => None,
        }
    }

    /// Whether the equations are still unsolved, with no proof yet that they have a solution.
    pub(super) fn may_be_inconsistent(&self) -> bool {
        self.goal == Goal::Solve
            && !self.meets_tolerance()
            && self.found.factored.is_none_or(|factor| !factor.has_independent_rows)
    }
}
