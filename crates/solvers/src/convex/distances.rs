//! The residual of a method on a list of sets.

use super::methods::Family;
use crate::methods::{ResidualNorm, Sets};
use pcrm_geom::linalg::{distance, norm};

/// With so few sets, a glance at one saves too little.
const FEW_SETS: usize = 4;

/// The root of the summed squares of the distances to the sets.
pub(super) struct Distances<'a> {
    pub(super) values: Vec<f64>,
    /// Given unless all the sets are affine, where a point cannot run far away unnoticed.
    family: Option<&'a Family<'a>>,
    nearest: Vec<f64>,
}

impl<'a> Distances<'a> {
    pub(super) fn new(family: Option<&'a Family<'a>>) -> Self {
        Self { values: Vec::new(), family, nearest: Vec::new() }
    }
}

impl ResidualNorm for Distances<'_> {
    fn residual(&mut self, sets: &Sets<'_>, point: &[f64]) -> f64 {
        self.values.resize(sets.count(), 0.0);
        if sets.is_simultaneous {
            // The sets keep these offsets for the next step.
            sets.team.distances(point, &mut self.values);
        } else {
            // Near an affine set of the caller's own, an offset would take a second projection.
            self.nearest.resize(point.len(), 0.0);
            for (set, value) in self.values.iter_mut().enumerate() {
                sets.project(set, point, &mut self.nearest);
                *value = distance(&self.nearest, point);
            }
        }
        let residual = norm(&self.values);
        self.family.map_or(residual, |family| family.discounting_growth(residual, point))
    }

    fn residual_at_least(&mut self, sets: &Sets<'_>, point: &[f64]) -> Option<f64> {
        if sets.is_simultaneous || sets.count() <= FEW_SETS {
            return None;
        }
        self.nearest.resize(point.len(), 0.0);
        sets.project(0, point, &mut self.nearest);
        Some(distance(&self.nearest, point))
    }
}
