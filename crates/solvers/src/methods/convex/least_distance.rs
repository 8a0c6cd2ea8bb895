//! Whether the sets meet, by minimizing the summed squares of the distances to them.
//!
//! The step is Cimmino's, to the mean of the projections, with Anderson acceleration. With
//! d_i = P_i(x) − x, every common point s has ⟨d_i, s − x⟩ ≥ ‖d_i‖², and so lies at least
//! Σ ‖d_i‖² / ‖Σ d_i‖ away. Offsets that cancel, though they are not small, thus prove a gap.

use super::anderson::{Anderson, Merit};
use super::family::Family;
use super::residuals::Projections;
use crate::driver::{Iteration, ROUNDING};
use pcrm_geom::linalg::{add_scaled, distance, norm};

/// Offsets cancel if their sum is at most this share of their length, or else is rounding.
const CANCELLED: f64 = 1e-10;
/// Where rounding hides the sum, a proof must still rule out every common point within this
/// multiple of the sets' size.
const LEAST_CLEARANCE: f64 = 1e3;

pub(crate) struct LeastDistance<'a> {
    family: &'a Family<'a>,
    projections: &'a mut Projections,
    anderson: Anderson,
    /// The least ‖Σ d_i‖ so far, which falls whether or not the sets meet.
    pub(crate) lowest_pull: f64,
}

impl<'a> LeastDistance<'a> {
    pub(crate) fn new(
        family: &'a Family<'a>,
        projections: &'a mut Projections,
        memory: usize,
    ) -> Self {
        Self { family, projections, anderson: Anderson::new(memory), lowest_pull: f64::INFINITY }
    }

    /// Σ d_i at the latest point.
    fn pull(&self) -> Vec<f64> {
        let Projections { point, nearest } = &*self.projections;
        let mut pull = vec![0.0; point.len()];
        for nearest in nearest.chunks(point.len()) {
            pull.iter_mut().zip(nearest.iter().zip(point)).for_each(|(sum, (p, x))| *sum += p - x);
        }
        pull
    }

    fn size(&self) -> f64 {
        norm(&self.projections.point).max(self.family.set_size)
    }

    /// Whether the offsets at the latest point prove that the sets do not meet.
    pub(crate) fn proves_gap(&self) -> bool {
        let distances = self.projections.distances();
        let (misfit, pull) = (norm(&distances), norm(&self.pull()));
        let outside = distances.iter().filter(|&&distance| distance > 0.0).count();
        let noise = ROUNDING * self.size() * (outside as f64).sqrt();
        pull <= (CANCELLED * misfit).max(noise)
            && misfit * misfit > LEAST_CLEARANCE * self.size() * (pull + noise)
    }
}

impl Iteration for LeastDistance<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.projections.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.projections.move_to(self.family, point);
        if self.proves_gap() {
            return None;
        }
        let (mut mean, pull) = (point.to_vec(), self.pull());
        self.lowest_pull = self.lowest_pull.min(norm(&pull));
        add_scaled(&mut mean, (self.family.sets.len() as f64).recip(), &pull);
        let misfit = norm(&self.projections.distances());
        let merit = Merit { value: misfit * misfit, noise: 2.0 * ROUNDING * self.size() * misfit };
        self.anderson.advance(point, &mean, merit);
        Some(distance(point, &self.projections.point))
    }
}
