//! A Newton direction for the multipliers that keeps their signs.

use super::line_search::{Line, Step};
use crate::factors::normal::{LEFT_OUT, Normal};
use crate::polyhedron::data::Polyhedron;
use pcrm_geom::linalg::dot;

/// The relative residual that a Newton direction may have.
const ACCURACY: f64 = 1e-3;
/// The share of the gain that ignoring the signs promises, with which a path is good enough.
const ENOUGH: f64 = 0.3;
/// How often the path is shortened before it ends at the first multiplier that reaches zero.
const MOST_SHORTENINGS: usize = 5;

/// A change of the multipliers, with Cᵀ times it and the best step along it.
pub(super) struct Direction {
    pub(super) change: Vec<f64>,
    pub(super) pull: Vec<f64>,
    pub(super) step: Step,
    /// The share of a Newton step that this amounts to.
    pub(super) share: f64,
}

/// The dual function near the current multipliers.
pub(super) struct Model<'a> {
    pub(super) polyhedron: &'a Polyhedron<'a>,
    pub(super) multipliers: &'a [f64],
    pub(super) unclipped: &'a [f64],
    pub(super) variances: &'a [f64],
    pub(super) theta: &'a [f64],
    pub(super) gradient: Vec<f64>,
    /// The proximal weights of the active rows.
    pub(super) added: Vec<f64>,
    /// Whether those are so large that the factor needs no check.
    pub(super) is_damped: bool,
}

impl Model<'_> {
    /// `None` if the dual function cannot be raised.
    pub(super) fn direction(mut self, normal: &mut Normal<'_>) -> Option<Direction> {
        loop {
            let (mut change, mut pull) = (vec![0.0; self.added.len()], vec![0.0; self.theta.len()]);
            normal.set(self.theta, &self.added);
            normal.solve(
                &self.gradient,
                if self.is_damped { 1.0 } else { ACCURACY },
                &mut change,
                &mut pull,
            );
            let step = self.search(&change, &pull, f64::INFINITY)?;
            let rooms: Vec<f64> =
                change.iter().enumerate().map(|(i, &change)| self.room(i, change)).collect();
            let found = self.follow(Direction { change, pull, step, share: step.length }, &rooms);
            if found.is_some() || !rooms.contains(&0.0) {
                return found;
            }
            // These rows were to enter, but the others satisfy them.
            for i in (0..rooms.len()).filter(|&i| rooms[i] == 0.0) {
                (self.gradient[i], self.added[i]) = (0.0, LEFT_OUT);
            }
        }
    }

    /// The step along `change` after which the multiplier of row `i` would have the wrong sign.
    fn room(&self, i: usize, change: f64) -> f64 {
        let multiplier = self.multipliers[i];
        let sign = if multiplier == 0.0 { self.gradient[i] } else { multiplier };
        let is_shrinking = change != 0.0 && (change > 0.0) != (sign > 0.0);
        if is_shrinking && !self.polyhedron.sides.are_equal(i) {
            (multiplier / change).abs()
        } else {
            f64::INFINITY
        }
    }

    fn search(&self, change: &[f64], pull: &[f64], longest: f64) -> Option<Step> {
        let moving = change.iter().zip(&self.added).filter(|row| *row.0 != 0.0);
        let line = Line {
            bounds: &self.polyhedron.bounds,
            unclipped: self.unclipped,
            variances: self.variances,
            pull,
            slope: dot(&self.gradient, change),
            curvature: moving.map(|(change, added)| added * change * change).sum(),
        };
        let is_uphill = line.slope > 0.0 && (line.slope + line.curvature).is_finite();
        let maximize = || match self.polyhedron.is_entropy {
            true => line.maximize_entropy(&self.polyhedron.start, longest),
            false => line.maximize(longest),
        };
        is_uphill.then(maximize).filter(|step| step.length.is_normal())
    }

    /// A good point on the path that follows `newton` but stops each multiplier at zero.
    fn follow(&self, newton: Direction, rooms: &[f64]) -> Option<Direction> {
        let first_stop = rooms.iter().copied().fold(f64::INFINITY, f64::min);
        let mut length = newton.step.length;
        if length < first_stop {
            return Some(newton);
        }
        for shortenings in 0.. {
            let stopped = |i: usize| {
                if rooms[i] <= length { -self.multipliers[i] } else { length * newton.change[i] }
            };
            let change: Vec<f64> = (0..rooms.len()).map(stopped).collect();
            let mut pull = vec![0.0; self.theta.len()];
            self.polyhedron.constraints.rows.apply_transpose(&change, &mut pull);
            // Only a whole step releases the rows that it stops.
            let is_good = |step: &Step| {
                step.gain > ENOUGH * newton.step.gain || (step.length == 1.0 && first_stop > 0.0)
            };
            if let Some(step) = self.search(&change, &pull, 1.0).filter(is_good) {
                return Some(Direction { change, pull, step, share: length * step.length });
            }
            if length <= first_stop || first_stop == 0.0 {
                break;
            }
            length = if shortenings < MOST_SHORTENINGS {
                first_stop.max(length / 3.0)
            } else {
                first_stop
            };
        }
        None
    }
}
