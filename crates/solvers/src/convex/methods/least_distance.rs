//! Whether the sets meet, by minimizing the summed squares of the distances to them.
//!
//! Each set is probed at a point z_i of its own, and x is the mean of the projections p_i. The
//! normals n_i = z_i − p_i have ⟨n_i, s − p_i⟩ ≤ 0 for every common point s, which therefore lies
//! at least Σ ⟨n_i, x − p_i⟩ / ‖Σ n_i‖ from x. Normals that cancel thus prove a gap.
//!
//! The probes move by the Douglas–Rachford method with Anderson acceleration, and settle at a
//! multiple of x − p_i from their sets. At a multiple of 1 they all stay at x, and the method is
//! Cimmino's. That sees little of the sets' curvature across a narrow gap, and gets normals that
//! are mostly rounding, so the multiple grows whenever progress is slow.

use super::family::Family;
use super::residuals::distances;
use crate::driver::anderson::{Anderson, Merit};
use crate::driver::{Iteration, ROUNDING};
use pcrm_geom::linalg::{add_scaled, distance, divide, dot, norm};

/// Normals cancel if their sum is at most this share of their length, or else is rounding.
const CANCELLED_NORMALS: f64 = 1e-10;
/// A proof must rule out every common point within this multiple of the sets' size.
const LEAST_CLEARANCE: f64 = 1e3;
/// Offsets that match the normals to this share give the gap to about its square.
const SETTLED: f64 = 1e-6;
/// The probes go this many times farther out if so many sweeps do not halve their speed.
const OUTWARD: (f64, usize) = (10.0, 12);

pub(crate) struct LeastDistance<'a> {
    family: &'a Family<'a>,
    probes: Vec<f64>,
    /// The p_i and n_i of those probes.
    contacts: Vec<f64>,
    normals: Vec<f64>,
    /// The multiple of x − p_i that n_i tends to.
    reach: f64,
    anderson: Anderson,
    /// The probes' speed when it last halved, and the sweeps since.
    gain: (f64, usize),
    /// The most sweeps without such a gain, once the probes are as far out as the sets are large.
    patience: usize,
}

impl<'a> LeastDistance<'a> {
    /// Begins at `point`, whose projections are `nearest`.
    pub(crate) fn new(
        family: &'a Family<'a>,
        (point, nearest): (&[f64], &[f64]),
        memory: usize,
        patience: usize,
    ) -> Self {
        let probes = point.repeat(family.sets.len());
        let mut normals = probes.clone();
        add_scaled(&mut normals, -1.0, nearest);
        Self {
            family,
            probes,
            contacts: nearest.to_vec(),
            normals,
            reach: 1.0,
            anderson: Anderson::new(memory),
            gain: (f64::INFINITY, 0),
            patience,
        }
    }

    fn mean(&self, vectors: &[f64]) -> Vec<f64> {
        let mut mean = vec![0.0; self.family.dimension()];
        vectors.chunks(mean.len()).for_each(|vector| add_scaled(&mut mean, 1.0, vector));
        divide(&mut mean, self.family.sets.len() as f64);
        mean
    }

    /// x − p_i for each set.
    fn offsets(&self, point: &[f64]) -> Vec<f64> {
        let mut offsets = point.repeat(self.family.sets.len());
        add_scaled(&mut offsets, -1.0, &self.contacts);
        offsets
    }

    /// The length of the normals' sum, and its rounding error, as shares of the normals' length.
    pub(crate) fn imbalance(&self, point: &[f64]) -> (f64, f64) {
        let count = self.family.sets.len() as f64;
        let length = norm(&self.normals);
        let size = norm(point).max(self.family.set_size);
        (
            count * norm(&self.mean(&self.normals)) / length,
            count.sqrt() * ROUNDING * (size / length + 1.0),
        )
    }

    /// Whether the last sweep shows that the sets do not meet, and that `point` is least far.
    pub(crate) fn proves_gap(&self, point: &[f64]) -> bool {
        let size = norm(point).max(self.family.set_size);
        let length = norm(&self.normals);
        let (imbalance, rounding) = self.imbalance(point);
        let noise = ROUNDING * (size + length);
        let mut offsets = self.offsets(point);
        let separation = dot(&self.normals, &offsets) - noise * length;
        let misfit = norm(&offsets);
        add_scaled(&mut offsets, -self.reach.recip(), &self.normals);
        imbalance <= CANCELLED_NORMALS.max(rounding)
            && separation > LEAST_CLEARANCE * size * (imbalance * length + noise)
            && norm(&offsets) <= (SETTLED * misfit).max(rounding * length)
    }

    /// Chooses the next probes, after a sweep whose projections have the mean `point`.
    fn advance(&mut self, point: &[f64]) {
        // With the reflections w_i = p_i − n_i, the image of z_i is n_i + (w_i + r w̄) / (1 + r).
        let (mut image, mut mean) = (self.contacts.clone(), point.to_vec());
        add_scaled(&mut mean, -1.0, &self.mean(&self.normals));
        image.chunks_mut(point.len()).for_each(|each| add_scaled(each, self.reach, &mean));
        add_scaled(&mut image, self.reach, &self.normals);
        divide(&mut image, 1.0 + self.reach);

        let (speed, length) = (distance(&image, &self.probes), norm(&self.normals));
        self.gain =
            if speed < 0.5 * self.gain.0 { (speed, 0) } else { (self.gain.0, self.gain.1 + 1) };
        let room = norm(point).max(self.family.set_size) / length;
        if self.gain.1 >= OUTWARD.1 && room > OUTWARD.0.sqrt() && self.reach < ROUNDING.recip() {
            let factor = room.min(OUTWARD.0);
            self.reach *= factor;
            self.probes.copy_from_slice(&self.contacts);
            add_scaled(&mut self.probes, factor, &self.normals);
            self.anderson.forget();
            self.gain = (f64::INFINITY, 0);
        } else {
            // The plain step never speeds up. A leap is judged by that alone, and may double it.
            self.anderson.advance(&mut self.probes, &image, Merit { value: speed, noise: speed });
        }
    }
}

impl Iteration for LeastDistance<'_> {
    /// The contacts lie in the sets, so this errs on the large side.
    fn residual(&mut self, point: &[f64]) -> f64 {
        let uncertainty = self.family.rounding_of_distant(norm(&self.normals));
        self.family.discounting_growth(norm(&distances(&self.contacts, point)) + uncertainty, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        if self.gain.1 > self.patience || self.proves_gap(point) {
            return None;
        }
        self.advance(&self.mean(&self.contacts));
        self.family.project_each(&self.probes, &mut self.contacts);
        self.normals.copy_from_slice(&self.probes);
        add_scaled(&mut self.normals, -1.0, &self.contacts);
        let mean = self.mean(&self.contacts);
        let length = distance(&mean, point);
        point.copy_from_slice(&mean);
        Some(length)
    }
}
