//! What ends a solve early: a stopping rule, a limit, or the observer.

use super::{Abort, Driver, call::Sweep};
use crate::{Progress, Status, StopRule};
use pcrm_geom::linalg::{distance, norm};
use std::time::Instant;

impl Driver<'_> {
    fn sweep<'s>(&self, point: &'s [f64], residual: f64) -> Sweep<'s> {
        Sweep { point, unit: self.unit, residual, step: 0.0 }
    }

    pub(super) fn check_rule(&self, step: f64) -> Result<(), Abort> {
        let met = match self.context.options.stop {
            StopRule::Residual => false,
            StopRule::Step(limit) => step <= limit,
            StopRule::Error(limit) => {
                known_error(self.context.options, &self.sweep(&self.point, 0.0).shown(self.view).0)
                    .is_some_and(|error| error <= limit)
            }
        };
        if met { Err(Abort::Limit(Status::RuleMet)) } else { Ok(()) }
    }

    pub(crate) fn is_out_of_sweeps(&self) -> bool {
        self.log.iterations >= self.context.options.iteration_limit()
    }

    pub(crate) fn check_limits(&mut self, out_of_sweeps: bool) -> Result<(), Abort> {
        self.log.is_told_to_stop = self.log.is_told_to_stop || self.observer.is_cancelled();
        let watching = !self.aside && self.observer.wants_sweeps();
        let mut votes =
            [self.log.is_told_to_stop, self.context.is_out_of_time(), watching].map(f64::from);
        self.context.exchange.sum(&mut votes);
        self.watched = votes[2] > 0.0;
        let reasons = [
            (votes[0] > 0.0, Status::Interrupted),
            (votes[1] > 0.0, Status::TimeLimit),
            (out_of_sweeps, Status::IterationLimit),
        ];
        reasons
            .into_iter()
            .find(|reason| reason.0)
            .map_or(Ok(()), |reason| Err(Abort::Limit(reason.1)))
    }

    /// Gives the observer the best point, in case it cannot wait for the factorization that follows.
    pub(super) fn show_fallback(&mut self) {
        if !self.aside && self.best.measurement.is_finite() {
            let sweep = self.sweep(&self.best.x, self.best.measurement.residual());
            let (point, residual) = sweep.shown(self.view);
            let best = Progress {
                iteration: self.log.iterations,
                projections: self.log.projections,
                residual,
                point: &point,
            };
            self.observer.before_factoring(&best);
        }
    }

    /// Runs set-up work, which may ask whether to give up and then return `None`.
    pub(crate) fn prepare<T>(
        &mut self,
        work: impl FnOnce(&mut dyn FnMut() -> bool) -> Option<T>,
    ) -> Result<T, Abort> {
        self.check_limits(false)?;
        self.show_fallback();
        let began = Instant::now();
        // A process that gave up alone would leave the others waiting for its part of a sum.
        let alone = self.context.exchange.size() == 1;
        let result = work(&mut || {
            self.log.is_told_to_stop = self.log.is_told_to_stop || self.observer.is_cancelled();
            alone && (self.log.is_told_to_stop || self.context.is_out_of_time())
        });
        self.log.setup_time += began.elapsed();
        self.observer.after_factoring();
        result.ok_or(Abort::Limit(if self.log.is_told_to_stop {
            Status::Interrupted
        } else {
            Status::TimeLimit
        }))
    }
}

/// The relative error of the caller's `x`, if the solution is known.
pub(super) fn known_error(options: &crate::Options, x: &[f64]) -> Option<f64> {
    let solution = options.solution.as_ref()?;
    let (error, size) = (distance(x, solution), norm(solution));
    Some(if size > 0.0 { error / size } else { error })
}
