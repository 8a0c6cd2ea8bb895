//! The first projections of x0, which give the problem its unit and test the caller's own sets.

use super::audit::{audit, audit_gradient};
use super::methods::{Family, cut_each};
use super::stages::{Task, Wanted};
use crate::driver::{Call, Driver};
use crate::methods::Watched;
use crate::plan::{self, Evidence};
use crate::prepared::Answer;
use crate::system::ORDINARY_SIZES;
use crate::{ConvexSet, Error};
use pcrm_geom::linalg::{divide, norm};

/// All lengths are in multiples of `unit`.
pub(super) struct Start {
    unit: f64,
    point: Vec<f64>,
    projections: Vec<f64>,
    /// The length of the longest projection.
    set_size: f64,
}

impl Start {
    /// Puts the `sets` into the same unit.
    pub(super) fn new(
        sets: &mut [Watched<'_>],
        x0: &[f64],
        call: &Call<'_>,
    ) -> Result<Self, Error> {
        if x0.is_empty() {
            return Err(pcrm_geom::Error::NoneGiven("coordinate").into());
        }
        let mut projections = vec![0.0; sets.len() * x0.len()];
        cut_each(call.context.pool, sets, x0, &mut projections);
        let lengths: Vec<f64> = projections.chunks(x0.len()).map(norm).collect();
        if let Some(set) = lengths.iter().position(|length| !length.is_finite()) {
            return Err(Error::Projection(set));
        }
        let set_size = lengths.into_iter().fold(0.0, f64::max);
        let size = set_size.max(norm(x0));
        // A power of two, so that dividing by it changes no digit.
        let is_ordinary = size == 0.0 || ORDINARY_SIZES.contains(&size);
        let unit = if is_ordinary { 1.0 } else { size.log2().floor().exp2() };
        let mut point = x0.to_vec();
        divide(&mut point, unit);
        divide(&mut projections, unit);
        // The origin gives no length to go by, and its projections may be mere rounding.
        let probe_size = if norm(x0) == 0.0 { size.max(1.0) } else { size };
        for (number, (set, nearest)) in
            sets.iter_mut().zip(projections.chunks(x0.len())).enumerate()
        {
            set.unit = unit;
            if set.structure().is_users_own() {
                audit(number, set, &point, nearest, probe_size / unit)?;
            }
            audit_gradient(number, set, &point, size / unit)?;
        }
        Ok(Self { unit, point, projections, set_size: set_size / unit })
    }

    pub(super) fn task<'a, 'c: 'a>(
        &'a self,
        sets: &'a [Watched<'a>],
        wanted: Wanted,
        call: &Call<'c>,
    ) -> Task<'a> {
        let family = Family::new(sets, call.context.pool, &self.point, self.set_size);
        Task::new(family, wanted, self.projections.clone())
    }

    pub(super) fn drive(
        &self,
        task: &Task<'_>,
        call: &mut Call<'_>,
        stages: impl FnOnce(&mut Driver<'_>) -> Result<Evidence, Error>,
    ) -> Result<Answer, Error> {
        plan::drive(call, &self.point, self.unit, task.family.data_size, stages)
    }
}
