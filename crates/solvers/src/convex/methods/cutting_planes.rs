//! The nearest point, by projecting x0 onto all the half-spaces that still hold it back.
//!
//! This is Haugazeau's method with memory. It needs only tangents, and converges whatever kinks the
//! sets have: in finitely many sweeps on polyhedra, and slowly on curved sets.

use super::family::Family;
use super::residuals::Projections;
use crate::driver::{Iteration, ROUNDING};
use crate::methods::cuts::{Cuts, into_normals};
use pcrm_geom::linalg::{add_scaled, distance, dot, norm};

pub(crate) struct CuttingPlanes<'a> {
    family: &'a Family<'a>,
    projections: &'a mut Projections,
    cuts: Cuts,
}

impl<'a> CuttingPlanes<'a> {
    /// The first point must be x0.
    pub(crate) fn new(family: &'a Family<'a>, projections: &'a mut Projections) -> Self {
        Self { family, projections, cuts: Cuts::default() }
    }
}

impl Iteration for CuttingPlanes<'_> {
    /// Each point is the nearest one of a set that contains the intersection, so only its distances count.
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.projections.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.projections.move_to(self.family, point);
        let (before, noise) = (point.to_vec(), ROUNDING * norm(point));
        let mut normals = point.repeat(self.family.sets.len());
        let depths = into_normals(&mut normals, &self.projections.nearest, point.len(), noise);
        let mut step = vec![0.0; point.len()];
        for (normal, depth) in normals.chunks(point.len()).zip(depths) {
            let violation = depth + dot(normal, &step);
            if violation > noise {
                self.cuts.enforce(0, normal, violation, &mut step).ok()?;
            }
        }
        add_scaled(point, 1.0, &step);
        Some(distance(point, &before)).filter(|&length| length > 0.0)
    }
}
