//! What is known about a problem and its best point.

use super::certificate::Certificate;
use crate::Status;
use crate::driver::Measurement;

/// What the best point has to achieve.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    /// A residual within the tolerance.
    Solve,
    /// The least misfit. A small gradient says little about the error, so the fit must be finished.
    Fit,
}

/// What a Cholesky factor of the whole matrix would take.
#[derive(Clone, Copy)]
pub(crate) enum Factoring {
    Impossible,
    Possible { cost: f64, leaves_room_for_lu: bool },
}

/// What such a factor showed.
#[derive(Clone, Copy)]
pub(crate) struct Factored {
    /// If so, there is a solution for any right-hand side.
    pub(crate) has_independent_rows: bool,
    /// Whether its shift is small beside every nonzero singular value's square.
    pub(crate) resolves_all: bool,
}

/// What one stage found out. A later stage's findings replace an earlier one's.
#[derive(Clone, Default)]
pub(crate) struct Findings {
    pub(crate) factoring: Option<Factoring>,
    pub(crate) factored: Option<Factored>,
    /// An estimate of the smallest nonzero singular value.
    pub(crate) weakest: Option<f64>,
    /// The absolute error, where the stage knows better than residual / weakest.
    pub(crate) error: Option<f64>,
    /// Whether a fit reached a gradient of zero, to rounding.
    pub(crate) is_stationary: Option<bool>,
    /// Whether no stronger factor exists than the one that was used.
    pub(crate) is_rank_revealing: bool,
    /// The cost of plain sweeps that can do no more.
    pub(crate) exhausted_sweeps: Option<f64>,
    pub(crate) certificate: Option<Certificate>,
}

impl Findings {
    pub(crate) fn update(&mut self, new: Self) {
        let old = std::mem::take(self);
        *self = Self {
            factoring: new.factoring.or(old.factoring),
            factored: new.factored.or(old.factored),
            weakest: new.weakest.or(old.weakest),
            error: new.error.or(old.error),
            is_stationary: new.is_stationary.or(old.is_stationary),
            is_rank_revealing: new.is_rank_revealing || old.is_rank_revealing,
            exhausted_sweeps: new.exhausted_sweeps.or(old.exhausted_sweeps),
            certificate: new.certificate.or(old.certificate),
        };
    }
}

/// All that the plan and the verdict may know about a solve.
#[derive(Clone)]
pub(crate) struct Evidence {
    pub(crate) goal: Goal,
    pub(crate) tolerance: f64,
    /// Of the best point.
    pub(crate) measurement: Measurement,
    /// The ratio of error to residual that the iterations suggest.
    pub(crate) amplification: Option<f64>,
    pub(crate) found: Findings,
    /// The stages that can do no more.
    pub(crate) finished: Vec<&'static str>,
    /// A stage that could go on, and what the rest of it would cost.
    pub(crate) paused: Option<(&'static str, f64)>,
    /// The limit or stopping rule that ended the solve.
    pub(crate) limit: Option<Status>,
}

impl Evidence {
    pub(crate) fn new(goal: Goal, tolerance: f64) -> Self {
        Self {
            goal,
            tolerance,
            measurement: Measurement::NONE,
            amplification: None,
            found: Findings::default(),
            finished: Vec::new(),
            paused: None,
            limit: None,
        }
    }

    pub(crate) fn meets_tolerance(&self) -> bool {
        self.measurement.meets(self.tolerance)
    }
}
