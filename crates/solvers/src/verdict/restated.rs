//! The verdict on a problem that was solved through another.

use super::evidence::{Evidence, Goal};
use crate::driver::Measurement;
use crate::{Report, Status, Warning};

/// Judges the other problem's `report` anew, by the `measurement` of the caller's own equations.
///
/// The other problem says why a solve ended, but only these can make it converged. A fit has no
/// such measurement. `dropped` is the strength of what the reduction took for rounding, if it may
/// have been more: then no contradiction is proved.
pub(crate) fn restate(
    report: &mut Report,
    measurement: Option<Measurement>,
    tolerance: f64,
    dropped: Option<f64>,
) {
    if let Some(measurement) = measurement {
        let limit = Some(report.status).filter(|&status| status != Status::Converged);
        report.status =
            Evidence { measurement, limit, ..Evidence::new(Goal::Solve, tolerance) }.status();
        report.residual = measurement.residual();
        let has_no_basis = limit == Some(Status::Stalled) && report.error_estimate.is_none();
        if report.status == Status::Converged && has_no_basis {
            report.warnings.push(Warning::UnseenDirections);
        }
    }
    report.warnings.retain(|&warning| {
        warning != Warning::ConsistencyUnknown || report.status == Status::Stalled
    });
    match (report.status, dropped) {
        (Status::Converged, Some(strength)) => {
            report.warnings.push(Warning::DroppedDirection { strength })
        }
        (Status::Inconsistent, Some(_)) => {
            report.status = Status::Stalled;
            report.warnings.push(Warning::ConsistencyUnknown);
        }
        _ => {}
    }
    report.inconsistency =
        report.inconsistency.take().filter(|_| report.status == Status::Inconsistent);
    if let Some(found) = &mut report.inconsistency {
        (found.misfit, report.error_estimate) = (report.residual, None);
    }
}
