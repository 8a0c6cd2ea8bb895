//! The nearest point, by Dykstra's method with Anderson acceleration.
//!
//! Each set in turn gets back the correction y_i that it made before, and projects again. That is
//! block descent on the dual function ½‖x0 − Σ y_i‖² + Σ σ_i(y_i), where σ_i is the support
//! function of set i. The function's value costs no projection, and safeguards the acceleration.

use super::family::Family;
use super::residuals::Supports;
use crate::driver::anderson::{Anderson, Merit};
use crate::driver::{Iteration, ROUNDING};
use crate::methods::dykstra_sweep;
use pcrm_geom::linalg::{add_scaled, distance, dot, norm};

/// The dual function's rounding error, relative to the products that it is the sum of.
const MERIT_ROUNDING: f64 = 8.0 * ROUNDING;

pub(crate) struct Dykstra<'a> {
    family: &'a Family<'a>,
    supports: &'a mut Supports,
    /// What the next sweep starts from. The first set's correction follows from the others.
    corrections: Vec<f64>,
    anderson: Anderson,
}

impl<'a> Dykstra<'a> {
    /// Takes the normals of `supports` for its first corrections. Zero is Dykstra's own start.
    pub(crate) fn new(family: &'a Family<'a>, supports: &'a mut Supports, memory: usize) -> Self {
        let corrections = supports.normals[family.dimension()..].to_vec();
        Self { family, supports, corrections, anderson: Anderson::new(memory) }
    }

    /// Projects onto each set in turn, and returns the last projection.
    fn sweep(&mut self) -> Vec<f64> {
        let dimension = self.family.dimension();
        let mut point = self.family.start.to_vec();
        self.corrections.chunks(dimension).for_each(|each| add_scaled(&mut point, -1.0, each));
        let Supports { points, normals, uncertainty } = &mut *self.supports;
        normals[..dimension].fill(0.0);
        normals[dimension..].copy_from_slice(&self.corrections);
        dykstra_sweep(self.family.sets, &mut point, normals, points);
        *uncertainty = self.family.rounding_of_distant(norm(normals));
        point
    }

    /// The dual function, less a constant, after a sweep that ended at `point`.
    fn dual_value(&self, point: &[f64]) -> Merit {
        let Supports { points, normals, .. } = &*self.supports;
        let (way, pull) = (distance(point, self.family.start), norm(normals));
        let mut offsets = points.clone();
        offsets.chunks_mut(point.len()).for_each(|offset| add_scaled(offset, -1.0, point));
        let noise = MERIT_ROUNDING * self.family.scale(point) * (way + pull);
        Merit { value: dot(normals, &offsets) - 0.5 * way * way, noise }
    }
}

impl Iteration for Dykstra<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.supports.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let next = self.sweep();
        let merit = self.dual_value(&next);
        self.anderson.advance(&mut self.corrections, &self.supports.normals[next.len()..], merit);
        let length = distance(&next, point);
        point.copy_from_slice(&next);
        Some(length)
    }
}
