//! What the projection methods share.

use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::Team;

pub(crate) trait Step {
    /// Moves `point` and returns how far, or `None` if every set is within rounding of it.
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64>;

    /// Drops whatever was kept from earlier steps.
    fn forget(&mut self) {}
}

/// The rounding error of an offset computed at a point of this `length`.
pub(super) fn rounding_at(length: f64) -> f64 {
    16.0 * f64::EPSILON * length
}

/// How far two descriptions of one set may disagree there. Their offsets are nearly parallel,
/// and a step that reconciled them would run far along the intersection.
pub(super) fn disagreement_at(sets: &Team<'_>, length: f64) -> f64 {
    (sets.uncertainty() * length).max(64.0 * rounding_at(length))
}

/// Moves `point` by the first process's `step`, which comes from a factor that each process rounds in its own way.
pub(super) fn advance(
    sets: &Team<'_>,
    point: &mut [f64],
    step: Option<&[f64]>,
    room: &mut Vec<f64>,
) -> Option<f64> {
    room.clear();
    room.extend(step.into_iter().flatten());
    room.resize(point.len() + 1, f64::from(step.is_some()));
    sets.share(room);
    let step = room.split_last().filter(|parts| *parts.0 > 0.0)?.1;
    add_scaled(point, 1.0, step);
    Some(norm(step))
}
