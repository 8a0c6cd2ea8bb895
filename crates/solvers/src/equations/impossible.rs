//! Sets aside what plainly no point can match: the right-hand side of zero rows, and the net inflow
//! of a closed network. The rest is solved, and what was set aside is the proof of a contradiction.

use crate::Error;
use crate::driver::{Abort, Driver};
use crate::equations::stages::{self, Task};
use crate::factors::Side;
use crate::plan::Evidence;
use crate::prepared::Certificate;
use pcrm_geom::linalg::{distance, norm};

/// A net inflow below this share of the right-hand side is its rounding.
const BALANCED: f64 = 1e-14;

pub(super) fn solve(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Evidence, Error> {
    let possible = match possible_part(task, driver) {
        Err(Abort::Failed(error)) => return Err(error),
        // The plan meets a limit again, and records it.
        possible => possible.ok().flatten(),
    };
    let solvable = possible.as_ref().map_or(*task, |rhs| Task { rhs, sample: None, ..*task });
    let mut evidence = stages::execute(&solvable, driver)?;
    if let Some(possible) = &possible {
        let is_best_fit = evidence.meets_tolerance() || evidence.found.certificate.is_some();
        let mut least: Vec<f64> =
            task.rhs.iter().zip(possible).map(|(all, part)| all - part).collect();
        if let Some(Certificate::Ray(ray)) = &evidence.found.certificate {
            let length = evidence.measurement.absolute;
            for (i, (value, y)) in least.iter_mut().zip(&ray.equations).enumerate() {
                *value += length * (y * task.system.rows.divisor(i));
            }
        }
        driver.remeasure(&mut task.residual());
        evidence.measurement = driver.best().measurement;
        evidence.found.certificate =
            task.certificate(driver, driver.best(), &least, is_best_fit.into(), 0.0);
    }
    Ok(evidence)
}

/// `None` if that is all of the right-hand side.
fn possible_part(task: &Task<'_>, driver: &mut Driver<'_>) -> Result<Option<Vec<f64>>, Abort> {
    let Task { system, rhs, .. } = *task;
    if !task.prepared.is_factored
        && rhs.iter().any(|&value| value != 0.0)
        && task.prepared.network == Some(Side::Rows)
        && let Some(laplacian) = task.laplacian(driver)?
    {
        let mut possible = rhs.to_vec();
        laplacian.balance(&mut possible);
        return Ok((distance(&possible, rhs) > BALANCED * norm(rhs)).then_some(possible));
    }
    let is_impossible = |i: usize| system.rows.lengths()[i] == 0.0 && rhs[i] != 0.0;
    let has_any = system.total(f64::from((0..rhs.len()).any(is_impossible))) > 0.0;
    Ok(has_any
        .then(|| (0..rhs.len()).map(|i| if is_impossible(i) { 0.0 } else { rhs[i] }).collect()))
}
