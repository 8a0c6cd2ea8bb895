//! The dual active-set method on a polyhedron with few unknowns and dense rows.
//!
//! In the coordinates u = Σ^(−1/2) (x − x0) every side is a cut, and the answer is the shortest u.

use super::Guess;
use crate::methods::cuts::Cuts;
use crate::polyhedron::data::{Duals, Polyhedron};
use pcrm_geom::linalg::{add_scaled, divide, dot, norm};

/// The most violated sides that a sweep works on, for each unknown.
const CANDIDATES: usize = 2;
/// A sweep ends when they are this much less violated, since by then others are worse.
const SETTLED: f64 = 0.1;
/// Newton's method repairs a violation of this share of the step's length.
const NEGLIGIBLE: f64 = 1e-11;

/// A violated side of a row or of a bound.
struct Side {
    /// Twice the row's number, plus 1 for its upper side. The bounds follow the rows.
    number: usize,
    /// Of unit length, and pointing out of the polyhedron.
    normal: Vec<f64>,
    /// The violation at u = 0.
    depth: f64,
}

pub(crate) struct ActiveSet<'a> {
    polyhedron: &'a Polyhedron<'a>,
    deviations: Vec<f64>,
    /// Those of the rows and the bounds in the coordinates u.
    lengths: Vec<f64>,
    cuts: Cuts,
    step: Vec<f64>,
    pub(crate) x: Vec<f64>,
    /// Whether some sides seem to contradict each other.
    is_empty: bool,
}

impl<'a> ActiveSet<'a> {
    pub(crate) fn new(polyhedron: &'a Polyhedron<'a>) -> Self {
        let constraints = polyhedron.constraints;
        let deviations: Vec<f64> =
            constraints.variances.iter().map(|variance| variance.sqrt()).collect();
        let of_rows = (0..constraints.nrows())
            .map(|i| constraints.rows.weighted_square(i, &constraints.variances).sqrt());
        Self {
            polyhedron,
            lengths: of_rows.chain(deviations.iter().copied()).collect(),
            step: vec![0.0; deviations.len()],
            deviations,
            cuts: Cuts::default(),
            x: polyhedron.start.clone(),
            is_empty: false,
        }
    }

    /// The most violated sides.
    fn candidates(&self, noise: f64) -> Vec<Side> {
        let Polyhedron { constraints, sides, bounds, .. } = self.polyhedron;
        let mut values = vec![0.0; constraints.nrows()];
        constraints.rows.apply(&self.x, &mut values);
        let lines = values.iter().chain(&self.x).zip(sides.pairs().chain(bounds.pairs()));
        let mut violations: Vec<(usize, f64)> = (lines.zip(&self.lengths).enumerate())
            .map(|(line, ((value, (lower, upper)), length))| {
                (
                    2 * line + usize::from(*value > upper),
                    (lower - value).max(value - upper) / length,
                )
            })
            .filter(|side| side.1 > noise && side.1.is_finite())
            .collect();
        violations.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        violations.truncate(CANDIDATES * self.x.len());
        let side = |(number, violation): (usize, f64)| {
            let (line, mut normal) = (number / 2, vec![0.0; self.x.len()]);
            match line.checked_sub(constraints.nrows()) {
                Some(j) => normal[j] = self.deviations[j],
                None => constraints
                    .rows
                    .row(line)
                    .for_each(|(j, entry)| normal[j] = entry * self.deviations[j]),
            }
            divide(&mut normal, outward(number) * self.lengths[line]);
            Side { number, depth: violation - dot(&normal, &self.step), normal }
        };
        violations.into_iter().map(side).collect()
    }

    /// Enforces the worst sides in turn. Returns the worst relative violation before that, or
    /// `None` if there is nothing more to do.
    pub(crate) fn sweep(&mut self) -> Option<f64> {
        let noise = NEGLIGIBLE * norm(&self.step);
        let mut sides = self.candidates(noise);
        let violation = |side: &Side, step: &[f64]| side.depth + dot(&side.normal, step);
        let first = violation(sides.first().filter(|_| !self.is_empty)?, &self.step);
        while let Some((place, worst)) =
            (sides.iter().map(|side| violation(side, &self.step)).enumerate())
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|worst| worst.1 > noise.max(SETTLED * first) && !self.is_empty)
        {
            let side = sides.swap_remove(place);
            self.is_empty =
                self.cuts.enforce(side.number, &side.normal, worst, &mut self.step).is_err();
        }
        self.x
            .iter_mut()
            .zip(self.step.iter().zip(&self.deviations))
            .for_each(|(x, (u, deviation))| *x = u * deviation);
        add_scaled(&mut self.x, 1.0, &self.polyhedron.start);
        Some(first / norm(&self.step).max(first))
    }

    /// `None` if the polyhedron seems empty, which is for other methods to prove.
    pub(crate) fn guess(self) -> Option<Guess> {
        let mut duals = Duals::zeros(self.polyhedron.constraints.nrows());
        for (number, multiplier) in self.cuts.multipliers() {
            if let Some(dual) = duals.values.get_mut(number / 2) {
                *dual -= outward(number) * multiplier / self.lengths[number / 2];
            }
        }
        (!self.is_empty).then_some(Guess { duals, x: self.x })
    }
}

/// The sign of the direction in which a line's value violates the side with this number.
fn outward(number: usize) -> f64 {
    if number % 2 == 1 { 1.0 } else { -1.0 }
}
