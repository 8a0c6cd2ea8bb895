//! The status and the report.

use super::{Abort, Driver, Measure, Setting, in_user_units};
use crate::{Error, Report, Solution, Status};
use pcrm_geom::internal::{distance, norm};

impl Driver<'_> {
    /// Ends the solve. Whatever `outcome` says, only the best point's residual makes it converged.
    pub(crate) fn finish(mut self, outcome: Result<(), Abort>) -> Result<Solution, Error> {
        // The latest point may have a larger residual only because it has rightly grown longer.
        let is_ahead = |latest: Measure| {
            self.relative(latest) < self.best_residual()
                && latest.size < 1e6 * self.setting.data_size
        };
        if matches!(outcome, Err(Abort::Limit(_)))
            && !self.meets(self.setting.options.tolerance)
            && self.measure.is_some_and(is_ahead)
        {
            self.keep_latest();
        }
        let Setting { options, start, unit, began, .. } = self.setting;
        let status = match outcome {
            Err(Abort::Failed(error)) => return Err(error),
            // An unfinished fit can look optimal long before it is.
            Err(Abort::Limit(status)) if options.least_squares && status != Status::RuleMet => {
                status
            }
            _ if self.inconsistency.is_some() => Status::Inconsistent,
            _ if self.meets(options.tolerance) => Status::Converged,
            Err(Abort::Limit(status)) => status,
            Ok(()) => Status::Stalled,
        };
        let size = self.best_measure.size.max(norm(start));
        // An unfinished run has not yet met the weak directions, unless a factor revealed them.
        let has_basis = status == Status::Converged
            || (self.weakest.is_some() && status != Status::Inconsistent);
        let error_estimate =
            self.estimated_error().map(|error| if error == 0.0 { 0.0 } else { error / size });
        let report = Report {
            status,
            method: options.method,
            blocks: self.plan.last().map_or(1, |stage| stage.blocks),
            iterations: self.iterations,
            projections: self.projections,
            residual: self.best_residual(),
            distance: distance(&self.best, start) * unit,
            error_estimate: error_estimate.filter(|error| error.is_finite() && has_basis),
            inconsistency: self.inconsistency,
            setup_time: self.setup_time,
            solve_time: began.elapsed().saturating_sub(self.setup_time),
            plan: self.plan.into_iter().filter(|stage| stage.iterations > 0).collect(),
            history: self.history,
        };
        if !(report.distance.is_finite()
            && (size * unit).is_finite()
            && report.residual.is_finite())
        {
            return Err(Error::OutOfRange);
        }
        let x = if unit == 1.0 { self.best } else { in_user_units(&self.best, unit).into_owned() };
        Ok(Solution { x, report })
    }
}
