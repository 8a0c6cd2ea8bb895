//! The nearest point, by projecting x0 onto the sets' tangent half-spaces.
//!
//! Half-spaces alone let x slide too far along a curved set. So each set is modelled as a ball,
//! with the curvature κ_i seen between its last two tangents. If p_i is the point of contact and
//! λ_i the half-space's multiplier, the next x minimizes ‖x − x0‖² + Σ λ_i κ_i ‖x − p_i‖² over the
//! half-spaces. That is sequential quadratic programming, and converges superlinearly for balls
//! and half-spaces. At edges and corners it soon stalls, and leaves good multipliers to Dykstra.

use super::family::Family;
use super::residuals::Supports;
use crate::driver::{Iteration, ROUNDING};
use crate::methods::cuts::{Cuts, into_normals};
use pcrm_geom::linalg::{add_scaled, distance, divide, dot, norm};

/// A set is probed from outside, since a point on it shows no normal: from at most these shares
/// of the problem's size and of the set's radius, where the probe still tells more of x than of
/// the direction that it was sent in.
const FARTHEST_PROBE: (f64, f64) = (0.1, 0.3);
/// Two tangents that differ by less than this, relatively, show rounding rather than curvature.
const LEAST_TURN: f64 = 1e-10;
/// The curvature of a corner, in units of one over the problem's size.
const MOST_CURVATURE: f64 = 1e8;

pub(crate) struct Tangents<'a> {
    family: &'a Family<'a>,
    supports: Supports,
    /// For each set, its unit normal at its support, or zero if the probe was inside it.
    normals: Vec<f64>,
    /// λ_i.
    multipliers: Vec<f64>,
    /// κ_i.
    curvatures: Vec<f64>,
    /// The lowest residual so far, and the supports that went with it.
    best: Option<(f64, Supports)>,
}

impl<'a> Tangents<'a> {
    /// Begins with the tangents at `nearest`, the projections of x0.
    pub(crate) fn new(family: &'a Family<'a>, nearest: &[f64]) -> Self {
        let count = family.sets.len();
        let mut normals = family.start.repeat(count);
        into_normals(&mut normals, nearest, family.dimension(), ROUNDING * family.data_size);
        let supports = Supports::at(nearest.to_vec());
        let (multipliers, curvatures) = (vec![0.0; count], vec![0.0; count]);
        Self { family, supports, normals, multipliers, curvatures, best: None }
    }

    /// The residual and the supports of the best step, if any step was made.
    pub(crate) fn into_best(self) -> Option<(f64, Supports)> {
        self.best
    }

    /// Minimizes the model, and returns the point with each set's share of x0 − x.
    fn solve_model(&mut self, noise: f64) -> Option<(Vec<f64>, Vec<f64>)> {
        let dimension = self.family.dimension();
        let tangents =
            || self.supports.points.chunks(dimension).zip(self.normals.chunks(dimension));
        let weights: Vec<f64> = (tangents().zip(&self.multipliers).zip(&self.curvatures))
            .map(|(((_, normal), multiplier), curvature)| norm(normal) * multiplier * curvature)
            .collect();
        let total = 1.0 + weights.iter().sum::<f64>();
        let mut point = self.family.start.to_vec();
        for ((contact, _), &weight) in tangents().zip(&weights) {
            add_scaled(&mut point, weight, contact);
        }
        divide(&mut point, total);
        let depths: Vec<f64> = tangents()
            .map(|(contact, normal)| dot(normal, &point) - dot(normal, contact))
            .collect();
        let mut cuts = Cuts::default();
        add_scaled(&mut point, 1.0, &cuts.shortest_step(&self.normals, &depths, noise).ok()?);

        self.multipliers.fill(0.0);
        cuts.multipliers().for_each(|(set, multiplier)| self.multipliers[set] = total * multiplier);
        let mut corrections = point.repeat(weights.len());
        for (set, (correction, (contact, normal))) in
            corrections.chunks_mut(dimension).zip(tangents()).enumerate()
        {
            add_scaled(correction, -1.0, contact);
            correction.iter_mut().for_each(|value| *value *= weights[set]);
            add_scaled(correction, self.multipliers[set], normal);
        }
        Some((point, corrections))
    }

    /// Finds new tangents near `point`, from outside each set in the direction of its correction.
    fn probe(&mut self, point: &[f64], corrections: &[f64]) {
        let (dimension, scale) = (point.len(), self.family.scale(point));
        let mut normals = point.repeat(self.multipliers.len());
        let mut lengths = Vec::new();
        for ((probe, correction), curvature) in
            normals.chunks_mut(dimension).zip(corrections.chunks(dimension)).zip(&self.curvatures)
        {
            let reach = (FARTHEST_PROBE.0 * scale).min(FARTHEST_PROBE.1 / curvature);
            lengths.push(norm(correction));
            add_scaled(probe, (reach / norm(correction)).min(1.0), correction);
        }
        let mut contacts = self.family.vectors();
        self.family.project_each(&normals, &mut contacts);
        into_normals(&mut normals, &contacts, dimension, ROUNDING * norm(point));

        for (set, curvature) in self.curvatures.iter_mut().enumerate() {
            let own = || set * dimension..(set + 1) * dimension;
            let turn = distance(&normals[own()], &self.normals[own()]);
            let shift = distance(&contacts[own()], &self.supports.points[own()]);
            let are_tangents = norm(&normals[own()]) > 0.0 && norm(&self.normals[own()]) > 0.0;
            if are_tangents && turn + shift / scale > LEAST_TURN {
                *curvature = (turn / shift).min(MOST_CURVATURE / scale);
            }
        }
        self.supports.normals.fill(0.0);
        for ((scaled, normal), length) in
            self.supports.normals.chunks_mut(dimension).zip(normals.chunks(dimension)).zip(lengths)
        {
            add_scaled(scaled, length, normal);
        }
        (self.supports.points, self.normals) = (contacts, normals);
    }
}

impl Iteration for Tangents<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.supports.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let (next, corrections) = self.solve_model(ROUNDING * norm(point))?;
        self.probe(&next, &corrections);
        let (residual, length) = (self.residual(&next), distance(&next, point));
        if self.best.as_ref().is_none_or(|best| residual < best.0) {
            self.best = Some((residual, self.supports.clone()));
        }
        point.copy_from_slice(&next);
        Some(length)
    }
}
