//! Farkas rays: multipliers with Cᵀy + w = 0 whose products with their sides have a positive sum.
//!
//! On an empty polyhedron a method's multipliers diverge along such a ray. Here their direction is
//! made one to rounding, for verification to check.

use crate::factors::normal::{LEFT_OUT, Normal, Resources};
use crate::polyhedron::data::{Polyhedron, cancels, nearly_cancels};
use pcrm_geom::linalg::norm;

/// Small enough to leave a projection, and large enough to be factored.
const DAMPING: f64 = 1e-14;
/// Two projections this accurate reach rounding.
const ACCURACY: f64 = 1e-10;
/// What this many projections leave in a column is the data's own rounding.
const FULL_EFFORT: usize = 4;
/// A multiplier that one projection shrinks by this much was only noise.
const VANISHED: f64 = 1e-7;
/// Below this, a multiplier's square leaves the range in which it can weigh its row.
const NEGLIGIBLE: f64 = 1e-100;

/// The rays of a polyhedron, seen from a point that sets the scale.
pub(crate) struct Rays<'a> {
    pub(crate) polyhedron: &'a Polyhedron<'a>,
    pub(crate) resources: Resources<'a>,
    pub(crate) x: &'a [f64],
}

impl Rays<'_> {
    /// `ray` with a largest entry of 1, less the entries up to `cutoff` or with no side.
    pub(crate) fn admissible(&self, ray: &[f64], cutoff: f64) -> Vec<f64> {
        let has_side = |i: usize| self.polyhedron.sides.of(i, ray[i]).is_finite();
        let largest =
            (0..ray.len()).filter(|&i| has_side(i)).map(|i| ray[i].abs()).fold(0.0, f64::max);
        let is_kept = |i: usize| has_side(i) && ray[i].abs() > cutoff.max(NEGLIGIBLE) * largest;
        (0..ray.len()).map(|i| if is_kept(i) { ray[i] / largest } else { 0.0 }).collect()
    }

    /// How far from the point an admissible `ray` shows every solution to be, relative to its size.
    pub(crate) fn promise(&self, ray: &[f64]) -> f64 {
        let mut pulls = vec![0.0; self.x.len()];
        self.polyhedron.constraints.rows.apply_transpose(ray, &mut pulls);
        let mut value: f64 = self.polyhedron.side_products(ray).sum();
        for (j, pull) in pulls.iter_mut().enumerate() {
            let bound = self.polyhedron.bounds.of(j, -*pull);
            value -=
                if bound.is_finite() { std::mem::take(pull) * bound } else { *pull * self.x[j] };
        }
        if value > 0.0 { value / (norm(&pulls) * self.polyhedron.size(self.x)) } else { 0.0 }
    }

    /// Projects `ray` onto those that cancel in every column that no bound can answer for.
    ///
    /// Changes are weighed relative to each entry, so small ones keep their digits, and those that
    /// belong at zero get there. Rows only leave and columns only join, so this soon ends.
    pub(crate) fn purify(&self, mut ray: Vec<f64>, most_projections: usize) -> Option<Vec<f64>> {
        let Polyhedron { constraints, bounds, sides, .. } = self.polyhedron;
        let (m, n) = (ray.len(), self.x.len());
        let mut normal = Normal::new(&constraints.rows, self.resources);
        let mut must_cancel = vec![false; n];
        let (mut change, mut unused) = (vec![0.0; m], vec![0.0; n]);
        for projections in 0..=most_projections {
            let (pulls, magnitudes) = constraints.transpose_accurately(&ray, &[]);
            let is_open = |j: usize| {
                !cancels(pulls[j], magnitudes[j]) && bounds.of(j, -pulls[j]).is_infinite()
            };
            let weight = if projections < FULL_EFFORT { 0.0 } else { norm(&ray) };
            if !(0..n).any(|j| is_open(j) && !nearly_cancels(pulls[j], magnitudes[j], weight)) {
                return Some(ray);
            } else if projections == most_projections
                || (projections > 0 && self.promise(&ray) == 0.0)
            {
                break;
            }
            (0..n).for_each(|j| must_cancel[j] |= is_open(j));
            let weight = |j: usize| {
                if must_cancel[j] && magnitudes[j] > 0.0 { magnitudes[j].powi(-2) } else { 0.0 }
            };
            let theta: Vec<f64> = (0..n).map(weight).collect();
            let added: Vec<f64> =
                ray.iter().map(|&y| if y == 0.0 { LEFT_OUT } else { DAMPING / (y * y) }).collect();
            let excess: Vec<f64> =
                theta.iter().zip(&pulls).map(|(theta, pull)| -theta * pull).collect();
            let rhs: Vec<f64> = (0..m)
                .map(|i| if ray[i] == 0.0 { 0.0 } else { constraints.rows.row_times(i, &excess) })
                .collect();
            normal.set(&theta, &added);
            normal.solve(&rhs, ACCURACY, &mut change, &mut unused);
            for (i, (y, change)) in ray.iter_mut().zip(&change).enumerate() {
                let next = *y + change;
                let is_kept = next.abs() > (VANISHED * y.abs()).max(NEGLIGIBLE)
                    && sides.of(i, next).is_finite();
                *y = if is_kept { next } else { 0.0 };
            }
        }
        None
    }
}
