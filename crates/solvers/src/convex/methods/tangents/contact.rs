//! One set's latest tangent, and its curvature there.

use super::secants::Secants;
use crate::ConvexSet;
use crate::driver::ROUNDING;
use crate::methods::cuts::into_normals;
use crate::methods::{Tangent, Watched};
use pcrm_geom::internal::Curvature;
use pcrm_geom::linalg::{add_scaled, dot, norm};

/// A set is probed from outside, since a point on it shows no normal. The probe is at most this share
/// of the problem's size away,
const FARTHEST_PROBE: f64 = 0.1;
/// and this share of the set's least radius, where it still tells more of x than of the direction that it was sent in.
const FARTHEST_PROBE_IN_RADII: f64 = 0.3;

/// The half-space of the x with `depth` + ⟨`normal`, x − `anchor`⟩ ≤ 0, which contains the set.
pub(super) struct Contact<'a> {
    set: &'a Watched<'a>,
    /// The point of contact, or the point at which a function gave its gradient.
    pub(super) anchor: Vec<f64>,
    /// Of unit length, or zero if there is no tangent.
    pub(super) normal: Vec<f64>,
    /// A projection gives a depth of 0 and a slope of 1, or a slope of 0 if the probe was inside.
    tangent: Tangent,
    /// λ over the slope, which is what stays the same when a function's gradient changes.
    multiplier: f64,
    known: Option<Curvature<'a>>,
    learnt: Secants,
    /// A polyhedron's edges must not be taken for curvature, which would shorten its probes to rounding.
    pub(super) is_polyhedral: bool,
}

impl<'a> Contact<'a> {
    /// The tangent at `start`, whose projection is `nearest`.
    pub(super) fn first(
        set: &'a Watched<'a>,
        start: &[f64],
        nearest: &[f64],
        noise: f64,
        secants: usize,
    ) -> Self {
        let mut normal = start.to_vec();
        let (anchor, tangent) = match set.tangent(start, &mut normal) {
            Some(tangent) => (start.to_vec(), tangent),
            None => (nearest.to_vec(), into_tangent(&mut normal, nearest, noise)),
        };
        Self {
            set,
            anchor,
            normal,
            tangent,
            multiplier: 0.0,
            known: None,
            learnt: Secants::new(secants),
            is_polyhedral: set.structure().is_polyhedral(),
        }
    }

    pub(super) fn has_tangent(&self) -> bool {
        self.tangent.slope > 0.0
    }

    /// How far `point` is outside the half-space.
    pub(super) fn violation(&self, point: &[f64]) -> f64 {
        self.tangent.depth + (dot(&self.normal, point) - dot(&self.normal, &self.anchor))
    }

    pub(super) fn set_multiplier(&mut self, multiplier: f64) {
        self.multiplier = if self.has_tangent() { multiplier / self.tangent.slope } else { 0.0 };
    }

    fn curvature(&self) -> Curvature<'_> {
        self.known.clone().unwrap_or_else(|| self.learnt.curvature())
    }

    /// λ K, unless λ is zero.
    pub(super) fn weighted_curvature(&self) -> Option<Curvature<'_>> {
        if self.multiplier == 0.0 || !self.has_tangent() {
            return None;
        }
        let mut curvature = self.curvature();
        curvature.scale(self.multiplier);
        Some(curvature)
    }

    /// Takes the tangent near `point`, where the set is expected to have the normal `outward`.
    /// Writes to `nearest` the point that stands for the set in the optimality conditions.
    pub(super) fn renew(
        &mut self,
        point: &[f64],
        outward: &[f64],
        scale: f64,
        nearest: &mut [f64],
    ) {
        let mut normal = point.to_vec();
        let (anchor, tangent) = match self.set.tangent(point, &mut normal) {
            Some(tangent) => {
                nearest.copy_from_slice(point);
                if tangent.depth > 0.0 || self.multiplier > 0.0 {
                    add_scaled(nearest, -tangent.depth, &normal);
                }
                (point, tangent)
            }
            None => {
                let length = norm(outward);
                if length > 0.0 {
                    add_scaled(&mut normal, (self.reach(scale) / length).min(1.0), outward);
                }
                self.set.project(&normal, nearest);
                (&*nearest, into_tangent(&mut normal, nearest, ROUNDING * norm(point)))
            }
        };
        self.move_to(anchor, normal, tangent, scale);
    }

    /// Takes the tangent at `nearest`, the projection of `point`, with this `multiplier`.
    pub(super) fn take_projection(
        &mut self,
        point: &[f64],
        nearest: &[f64],
        multiplier: f64,
        scale: f64,
    ) {
        let mut normal = point.to_vec();
        let tangent = into_tangent(&mut normal, nearest, ROUNDING * norm(point));
        self.multiplier = multiplier;
        self.move_to(nearest, normal, tangent, scale);
    }

    fn move_to(&mut self, anchor: &[f64], normal: Vec<f64>, tangent: Tangent, scale: f64) {
        let has_tangent = tangent.slope > 0.0;
        // A set that holds nothing back has no part in the model, and its formula is not needed yet.
        let is_needed = has_tangent && (self.multiplier > 0.0 || self.known.is_none());
        if is_needed && !self.is_polyhedral {
            self.known = self.set.curvature(anchor);
            if self.known.is_none() && self.has_tangent() {
                let step = anchor.iter().zip(&self.anchor).map(|(new, old)| new - old).collect();
                let turn =
                    |(new, old): (&f64, &f64)| tangent.slope * new - self.tangent.slope * old;
                self.learnt.learn(
                    step,
                    normal.iter().zip(&self.normal).map(turn).collect(),
                    scale,
                    tangent.slope,
                );
            }
        }
        self.anchor.copy_from_slice(anchor);
        (self.normal, self.tangent) = (normal, tangent);
    }

    fn reach(&self, scale: f64) -> f64 {
        (FARTHEST_PROBE * scale).min(FARTHEST_PROBE_IN_RADII / self.curvature().sharpest())
    }
}

/// Turns a `probe` into the normal at its projection `nearest`.
fn into_tangent(probe: &mut [f64], nearest: &[f64], noise: f64) -> Tangent {
    let distances = into_normals(probe, nearest, nearest.len(), noise);
    Tangent { depth: 0.0, slope: f64::from(distances[0] > 0.0) }
}
