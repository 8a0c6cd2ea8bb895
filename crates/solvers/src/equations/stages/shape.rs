//! What the plan knows of a system of equations before any stage has run.

use crate::factors::{Gram, Side};
use crate::plan::{Evidence, Factoring, Goal};
use crate::system::{Size, cost};
use crate::{Method, Options, StopRule};

/// The cost of a sweep over a few thousand entries.
const SMALL: f64 = 2_000.0;
/// Up to this cost the dense QR factor, which always has an answer, goes before a sparse one that may not.
const QUICK: f64 = 0.01 * cost::SECOND;
const MINUTES: f64 = 130.0 * cost::SECOND;
/// The most bytes of which every process may hold a copy.
const MOST_GATHERED: usize = 64 << 20;
/// A doubt is worth this many times the Cholesky factor, which is what a dense QR factor costs.
const FOR_A_DOUBT: f64 = 50.0;

/// A forecast may be wrong, so sweeps get their try before a factor that costs more of them than this.
const LONGEST_FORECAST: f64 = 1_000.0;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) size: Size,
    /// The bytes that a factor may take.
    pub(crate) budget: usize,
    /// Whether many solves will share the factors.
    pub(crate) is_reused: bool,
    pub(crate) has_chosen_blocks: bool,
    /// Whether the caller asked for least squares, so that every sweep should lower the misfit.
    pub(crate) wants_least_misfit: bool,
    /// Whether the caller leaves it open which rows are used, and in how many steps.
    pub(crate) may_sample: bool,
    /// The side on which the matrix may be a network.
    pub(crate) network: Option<Side>,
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
            wants_least_misfit: options.least_squares,
            may_sample: options.method == Method::Auto
                && options.blocks.is_none()
                && !options.least_squares
                && options.stop == StopRule::Residual
                && options.iteration_limit() > 0,
            network: None,
            ordering_cost: 0.0,
        }
    }

    /// Whether the problem can be checked by eye, and so gets all its digits.
    pub(super) fn is_small(&self) -> bool {
        cost::sweep(self.size) <= SMALL
    }

    /// The cost of the pivoted QR factor, if it can be had.
    pub(super) fn qr_cost(&self) -> Option<f64> {
        let room =
            if self.size.is_distributed { self.budget.min(MOST_GATHERED) } else { self.budget };
        let fits = self.size.rows.saturating_mul(self.size.columns) <= room / 8;
        Some(cost::pivoted_qr(self.size)).filter(|&cost| fits && cost <= MINUTES)
    }

    pub(super) fn has_quick_qr(&self) -> bool {
        self.qr_cost().is_some_and(|cost| cost <= QUICK)
    }

    /// Whether to go straight on to that factor, rather than work with one that has its doubts.
    pub(super) fn prefers_qr(&self, gram: &Gram) -> bool {
        let is_hopeless = !gram.resolves_all() && (self.size.is_dense || self.size.is_distributed);
        !gram.has_full_rank
            && self.qr_cost().is_some_and(|cost| cost <= cost::NEGLIGIBLE || is_hopeless)
    }

    /// Whether a Gram factor has left a doubt that a stronger sparse factor should settle.
    pub(super) fn wants_sparse_factor(&self, evidence: &Evidence) -> bool {
        let found = &evidence.found;
        let is_understood = found.may_hide != Some(true)
            && evidence.has_answer()
            && found.factored.is_some_and(|gram| gram.resolves_all);
        found.factored.is_some()
            && found.is_refined != Some(true)
            && !is_understood
            && !self.has_quick_qr()
    }

    /// The cost of an iteration without a factor, which is worth a try only before any factor.
    pub(super) fn untried_sweeps(&self, evidence: &Evidence) -> Option<f64> {
        (evidence.paused.is_none()
            && !evidence.has_answer()
            && !(evidence.demands.rank && evidence.cholesky_cost().is_some())
            && evidence.found.factored.is_none())
        .then(|| cost::untried_sweeps(self.size, self.is_reused))
    }

    /// Like [`Self::untried_sweeps`], for sweeps over A itself, of which there may be a forecast.
    pub(super) fn plain_sweeps(&self, evidence: &Evidence) -> Option<f64> {
        let expected =
            evidence.found.expected_sweeps.map_or(0.0, |sweeps| sweeps.min(LONGEST_FORECAST));
        Some(self.untried_sweeps(evidence)?.max(expected * cost::sweep(self.size)))
    }
}

impl Evidence {
    /// `cost`, if what is still missing is worth that much.
    pub(super) fn worth(&self, cost: f64) -> Option<f64> {
        let allowance = if !self.has_answer() || self.demands.rank {
            f64::INFINITY
        } else if self.is_doubtful() {
            let factored = self.found.factored.and(self.cholesky_cost());
            cost::SECOND.max(FOR_A_DOUBT * factored.unwrap_or(0.0))
        } else {
            cost::NEGLIGIBLE
        };
        (cost <= allowance).then_some(cost)
    }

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
