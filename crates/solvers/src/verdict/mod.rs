//! The one verdict: evidence becomes a status and an error estimate, for every entry point alike.

mod certificate;
mod evidence;
mod restated;
mod trust;

pub(crate) use certificate::{Certificate, Claim, MINOR_SHARE, SHOWN, Stationarity};
pub(crate) use evidence::{Demands, Evidence, Factored, Factoring, Findings, Goal};
pub(crate) use restated::restate;

use crate::driver::Log;
use crate::{Error, Options, Report, Status};
use std::time::Duration;

impl Evidence {
    /// Only the best point's own residual makes a solve converged, however the stages ended.
    pub(crate) fn status(&self) -> Status {
        match self.limit {
            // An unfinished fit can look optimal long before it is.
            Some(limit) if self.goal == Goal::Fit && limit != Status::RuleMet => limit,
            _ if self.found.certificate.is_some() => Status::Inconsistent,
            _ if self.meets_tolerance() => Status::Converged,
            limit => limit.unwrap_or(Status::Stalled),
        }
    }
}

/// The error of a fit with this gradient and misfit, at a point of length `scale`.
pub(crate) fn error_of_fit(slope: f64, misfit: f64, scale: f64, weakest: f64) -> f64 {
    ((slope + f64::EPSILON * misfit) / weakest).min(misfit) / weakest
        + f64::EPSILON * scale / weakest
}

/// The facts of a finished solve that have no bearing on its status.
pub(crate) struct Run {
    pub(crate) log: Log,
    pub(crate) elapsed: Duration,
    /// ‖x − x0‖, in multiples of `unit` like the evidence.
    pub(crate) distance: f64,
    pub(crate) unit: f64,
}

pub(crate) fn report(evidence: Evidence, run: Run, options: &Options) -> Result<Report, Error> {
    let (status, residual) = (evidence.status(), evidence.measurement.residual());
    let (size, distance) =
        (evidence.measurement.size.max(evidence.start_size), run.distance * run.unit);
    if !(distance.is_finite() && (size * run.unit).is_finite() && residual.is_finite()) {
        return Err(Error::OutOfRange);
    }
    // An unfinished run has not yet met the weak directions, unless a factor revealed them.
    let has_basis = status == Status::Converged
        || ((evidence.found.weakest.is_some() || evidence.found.rank.is_some())
            && status != Status::Inconsistent);
    let error = evidence.error().map(|error| if error == 0.0 { 0.0 } else { error / size });
    let warnings = evidence.warnings();
    let Log { iterations, projections, mut stages, history, setup_time } = run.log;
    let blocks = stages.last().map_or(1, |stage| stage.blocks);
    stages.retain(|stage| stage.iterations > 0);
    Ok(Report {
        status,
        method: options.method,
        plan: stages,
        blocks,
        iterations,
        projections,
        residual,
        distance,
        error_estimate: error.filter(|error| error.is_finite() && has_basis),
        inconsistency: evidence.found.certificate.map(|certificate| certificate.0),
        statistics: None,
        multipliers: None,
        setup_time,
        solve_time: run.elapsed.saturating_sub(setup_time),
        history,
        rank: evidence.found.rank,
        weakest: evidence.found.weakest,
        warnings,
    })
}
