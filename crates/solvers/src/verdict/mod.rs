//! The one verdict: grounds become a status and a report, for every entry point alike.

mod answer;
mod certificate;
mod evidence;
mod trust;

pub(crate) use answer::{Answer, Grounds, Rounding};
pub(crate) use certificate::{Certificate, Claim, Stationarity, heaviest, named_by_weight};
pub(crate) use evidence::{Demands, Evidence, Factored, Factoring, Findings, Goal};

use crate::driver::Log;
use crate::{Error, Options, Report, Solution, Status};
use std::time::Duration;

/// The error of a fit with this gradient and misfit, at a point of length `scale`.
pub(crate) fn error_of_fit(slope: f64, misfit: f64, scale: f64, weakest: f64) -> f64 {
    ((slope + f64::EPSILON * misfit) / weakest).min(misfit) / weakest
        + f64::EPSILON * scale / weakest
}

/// The answer as the caller gets it. Nothing changes it afterwards.
pub(crate) fn conclude(
    answer: Answer,
    log: Log,
    elapsed: Duration,
    options: &Options,
) -> Result<Solution, Error> {
    answer.check_range()?;
    let Answer { x, distance, multipliers, statistics, grounds, .. } = answer;
    let Log { iterations, projections, mut stages, history, setup_time, .. } = log;
    let (status, blocks) = (grounds.status(), stages.last().map_or(1, |stage| stage.blocks));
    stages.retain(|stage| stage.iterations > 0);
    let report = Report {
        status,
        method: options.method,
        plan: stages,
        blocks,
        iterations,
        projections,
        residual: grounds.residual,
        distance,
        error_estimate: grounds.error_estimate(),
        rank: grounds.rank,
        warnings: grounds.warnings(),
        inconsistency: grounds.proof.filter(|_| status == Status::Inconsistent).map(|proof| *proof),
        statistics: statistics.filter(|_| status == Status::Converged),
        multipliers,
        setup_time,
        solve_time: elapsed.saturating_sub(setup_time),
        history,
        tolerance: options.tolerance,
    };
    Ok(Solution { x, report })
}
