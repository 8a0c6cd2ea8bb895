//! An operator that is known by its products: read off into a matrix, or scaled for sweeps.

mod composed;
mod prepared;
mod reading;
pub(crate) mod stages;
mod survey;

pub(crate) use composed::Composed;
pub(crate) use prepared::{Surveyed, entries};
pub(crate) use survey::Survey;

use crate::driver::{Driver, plan};
use crate::equations::operator::stages::{SOLVING_ONLY, STAGES, Task};
use crate::verdict::{Evidence, Findings, Goal};
use crate::{Error, Status};
use pcrm_geom::linalg::norm;

/// x0 + A⁺(b − A x0), where `even` has rows that keep their proportions.
///
/// If they differ much, the short ones are lost on a fit. So `unit_rows` are then tried first: if
/// the equations have a solution, scaling does not change it.
pub(crate) fn least_squares(
    unit_rows: Option<&Task<'_>>,
    even: &Task<'_>,
    driver: &mut Driver<'_>,
) -> Result<Evidence, Error> {
    let data_size = norm(even.rhs).max(norm(driver.start()));
    if let Some(task) = unit_rows {
        let exact = plan::execute(SOLVING_ONLY, (task, &()), Goal::Solve, driver)?;
        let error = exact.error().filter(|_| exact.limit.is_none());
        driver.change_residual(data_size);
        driver.remeasure(&mut even.optimality());
        if exact.limit.is_some()
            || (exact.status() == Status::Converged && driver.meets_tolerance())
        {
            let (measurement, found) =
                (driver.best().measurement, Findings { error, ..exact.found });
            return Ok(Evidence {
                goal: Goal::Fit,
                measurement,
                amplification: None,
                found,
                ..exact
            });
        }
    } else {
        driver.change_residual(data_size);
    }
    plan::execute(STAGES, (even, &()), Goal::Fit, driver)
}
