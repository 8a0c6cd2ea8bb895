//! The verdict on a problem that was solved through another.

use super::evidence::{Evidence, Goal};
use crate::driver::Measurement;
use crate::{Report, Status};

/// Judges the other problem's `report` anew, by the `measurement` of the caller's own equations.
///
/// The other problem says why a solve ended, but only these can make it converged.
pub(crate) fn restate(report: &mut Report, measurement: Measurement, tolerance: f64) {
    let limit = Some(report.status).filter(|&status| status != Status::Converged);
    report.status =
        Evidence { measurement, limit, ..Evidence::new(Goal::Solve, tolerance) }.status();
    report.residual = measurement.residual();
    report.inconsistency =
        report.inconsistency.take().filter(|_| report.status == Status::Inconsistent);
    if let Some(found) = &mut report.inconsistency {
        found.misfit = report.residual;
    }
}
