//! How far a point is from being in all the sets, and from being the nearest such point.

use super::family::{Family, cut_each};
use pcrm_geom::linalg::{add_scaled, distance, norm};

/// Normals that are longer than the way from x0 cancel, which shows that the sets meet at a narrow
/// angle and that the error exceeds the residual by that factor. Past this factor the residual
/// grows with it, so that sets which only touch do not converge far from their common point.
const MOST_AMPLIFICATION: f64 = 1e4;

/// The projections of one point onto every set, or onto the tangents of those that are known by a function.
pub(crate) struct Projections {
    pub(crate) point: Vec<f64>,
    pub(crate) nearest: Vec<f64>,
}

impl Projections {
    /// Makes these the projections of `point`, at the cost of a sweep unless they already are.
    pub(crate) fn move_to(&mut self, family: &Family<'_>, point: &[f64]) {
        if self.point != point {
            self.point.copy_from_slice(point);
            cut_each(family.pool, family.sets, point, &mut self.nearest);
        }
    }

    /// Likewise, with true projections onto all the sets.
    pub(crate) fn move_exactly_to(&mut self, family: &Family<'_>, point: &[f64]) {
        if !family.has_sublevel_sets() {
            return self.move_to(family, point);
        }
        self.point.copy_from_slice(point);
        family.project_each(point, &mut self.nearest);
    }

    /// The distance to each set.
    pub(crate) fn distances(&self) -> Vec<f64> {
        distances(&self.nearest, &self.point)
    }

    /// The root of the summed squares of the distances from `point` to the sets.
    pub(crate) fn residual(&mut self, family: &Family<'_>, point: &[f64]) -> f64 {
        self.move_to(family, point);
        family.discounting_growth(norm(&self.distances()), point)
    }
}

/// A point p_i of each set, with an outward normal n_i of the set at that point.
///
/// x is the nearest point if and only if there are such pairs, in the limit, with every p_i = x
/// and x0 − x = Σ n_i. A projection p = P(z) yields a pair, with any multiple of z − p for n.
#[derive(Clone)]
pub(crate) struct Supports {
    pub(crate) points: Vec<f64>,
    pub(crate) normals: Vec<f64>,
    /// How far the points may be off, if they are the projections of very distant ones.
    pub(super) uncertainty: f64,
}

impl Supports {
    /// Points of the sets, with normals of zero.
    pub(crate) fn at(points: Vec<f64>) -> Self {
        Self { normals: vec![0.0; points.len()], points, uncertainty: 0.0 }
    }

    /// How far `point` and these pairs are from the optimality conditions.
    pub(crate) fn residual(&self, family: &Family<'_>, point: &[f64]) -> f64 {
        let infeasibility = norm(&distances(&self.points, point)) + self.uncertainty;
        let mut rest = family.start.to_vec();
        add_scaled(&mut rest, -1.0, point);
        let (way, pull) = (norm(&rest), norm(&self.normals));
        self.normals.chunks(point.len()).for_each(|normal| add_scaled(&mut rest, -1.0, normal));
        // A sum is only as accurate as its terms are long.
        let imbalance = norm(&rest) / (pull / family.scale(point)).max(1.0);
        let amplification = pull / way.max(infeasibility).max(f64::MIN_POSITIVE);
        let penalty = (amplification / MOST_AMPLIFICATION).max(1.0);
        family.discounting_growth(infeasibility.hypot(imbalance) * penalty, point)
    }
}

/// The distance from each of `points` to `from`.
pub(super) fn distances(points: &[f64], from: &[f64]) -> Vec<f64> {
    points.chunks(from.len()).map(|point| distance(point, from)).collect()
}
