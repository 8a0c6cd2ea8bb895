//! A primal-dual interior-point method, with Mehrotra's and Gondzio's correctors.
//!
//! It finds the active set where Newton's method would change it a few constraints at a time. Its
//! point is never the answer: Newton's method starts from its multipliers and makes them exact.
//!
//! Each row is a little soft: it holds for C x + δ y. That problem always has an interior, so its
//! multipliers stay bounded where the polyhedron is flat or empty.
//!
//! Each step takes the entropy for the sum of squares that agrees with it at the current point.

use super::barrier::{Barrier, Lengths};
use super::{Guess, equilibration};
use crate::factors::normal::{LEFT_OUT, Normal, Resources};
use crate::polyhedron::data::{Duals, Polyhedron};
use pcrm_geom::linalg::{add_scaled, norm};

/// The share of the way to the boundary that a step takes.
const FRACTION: f64 = 0.995;
/// The relative residual that a corrected direction may have.
const ACCURACY: f64 = 1e-3;
/// Steps shorter than this get Gondzio's correctors, up to this many.
const SHORT: f64 = 0.5;
const MOST_CORRECTORS: usize = 2;
/// After a predictor shorter than this, its second-order term misleads.
const POOR_PREDICTOR: f64 = 0.1;
/// Two steps shorter than this, while the multipliers grow, show that the start was too small.
const CRAWL: f64 = 0.3;
/// The slacks and duals are then multiplied by this, up to this many times.
const INFLATION: f64 = 10.0;
const MOST_INFLATIONS: usize = 6;
/// Below this ambiguity, short steps come from rounding and not from the start.
const NEARLY_DECIDED: f64 = 1e-5;
/// Multipliers also grow wherever a polyhedron has no interior, so below this infeasibility it takes more short steps.
const NEARLY_FEASIBLE: f64 = 1e-2;
const LONG_CRAWL: usize = 4;
/// The stiffness of a value with no side near, relative to one whose side is a first move away.
/// Without it such values would swamp the others in the normal equations.
const LEAST_STIFFNESS: f64 = 1e-6;
/// The curvature that stands in for an unmeasured value's, relative to its natural one.
const UNMEASURED_CURVATURE: f64 = 1e-7;
/// It is divided by this, down to this, whenever a whole step fails to halve the ambiguity.
const LOOSENING: f64 = 30.0;
const LEAST_CURVATURE: f64 = 1e-16;
/// Multipliers that could move x by this many times its length are summed in twice the precision.
const CANCELLING: f64 = 1e3;

pub(crate) struct Interior<'a> {
    polyhedron: &'a Polyhedron<'a>,
    normal: Normal<'a>,
    barriers: Vec<Barrier>,
    /// x, and then C x + δ y. The next four are laid out alike.
    values: Vec<f64>,
    units: Vec<f64>,
    /// What stationarity lacks, and for an equation what it lacks itself.
    defects: Vec<f64>,
    /// Σ dual / slack.
    stiffness: Vec<f64>,
    change: Vec<f64>,
    pub(crate) duals: Duals,
    pub(crate) last_change: Vec<f64>,
    /// The distance, as a sum of squares.
    centers: Vec<f64>,
    variances: Vec<f64>,
    /// δ.
    softness: Vec<f64>,
    theta: Vec<f64>,
    /// The size of the moves to expect, in `units`.
    reach: f64,
    inflations: usize,
    short_steps: usize,
    unmeasured_curvature: f64,
    /// The share of the last direction that could be taken.
    pub(crate) last_share: f64,
    /// The relative violation of the constraints.
    pub(crate) infeasibility: f64,
    /// The relative distance from complementarity and stationarity.
    pub(crate) ambiguity: f64,
}

impl<'a> Interior<'a> {
    /// `softness` is δ relative to each row's diagonal.
    pub(crate) fn new(
        polyhedron: &'a Polyhedron<'a>,
        resources: Resources<'a>,
        softness: f64,
    ) -> Self {
        let constraints = polyhedron.constraints;
        let (m, n) = (constraints.nrows(), constraints.ncols());
        let units = equilibration::units(polyhedron);
        // The largest curvature of the distance in those units, by which multipliers may exceed moves.
        let curvatures =
            (0..n).filter(|&j| units[j] > 0.0).map(|j| units[j].powi(2) / constraints.variances[j]);
        let stretch = curvatures.fold(1.0, f64::max);
        let diagonal = |i: usize| (units[n + i].powi(2) / stretch).min(constraints.weights[i]);
        let mut interior = Self {
            polyhedron,
            normal: Normal::new(&constraints.rows, resources),
            barriers: Vec::new(),
            values: [polyhedron.clipped_start(), vec![0.0; m]].concat(),
            softness: (0..m).map(|i| softness * diagonal(i)).collect(),
            units,
            defects: vec![0.0; n + m],
            stiffness: vec![0.0; n + m],
            change: vec![0.0; n + m],
            duals: Duals::zeros(m),
            last_change: vec![0.0; m],
            centers: polyhedron.start.clone(),
            variances: constraints.variances.clone(),
            theta: vec![0.0; n],
            reach: 0.0,
            inflations: 0,
            short_steps: 0,
            unmeasured_curvature: UNMEASURED_CURVATURE,
            last_share: 1.0,
            infeasibility: f64::INFINITY,
            ambiguity: f64::INFINITY,
        };
        interior.approach();
        interior.raise_barriers(stretch.sqrt());
        interior.evaluate();
        interior
    }

    pub(crate) fn x(&self) -> &[f64] {
        &self.values[..self.theta.len()]
    }

    /// Moves x onto the equations, and half-way to the sides of the inequalities that it violates.
    fn approach(&mut self) {
        /// Keeps dependent equations that contradict each other from throwing the start far.
        const EQUATION_SOFTNESS: f64 = 1e-6;
        let Polyhedron { constraints, sides, .. } = self.polyhedron;
        let (x, rows) = self.values.split_at_mut(self.theta.len());
        constraints.rows.apply(x, rows);
        self.theta.iter_mut().zip(&self.units).for_each(|(theta, unit)| *theta = unit * unit);
        let (mut gaps, mut added) = (vec![0.0; rows.len()], vec![LEFT_OUT; rows.len()]);
        for i in (0..rows.len()).filter(|&i| self.polyhedron.is_effective(i)) {
            gaps[i] = sides.clip(i, rows[i]) - rows[i];
            added[i] = self.units[x.len() + i].powi(2)
                * if sides.are_equal(i) { EQUATION_SOFTNESS } else { 1.0 };
        }
        let pull = &mut self.change[..x.len()];
        self.normal.set(&self.theta, &added);
        self.normal.solve(&gaps, 1.0, &mut self.last_change, pull);
        x.iter_mut()
            .zip(&self.theta)
            .zip(pull)
            .for_each(|((value, theta), pull)| *value += theta * *pull);
        constraints.rows.apply(x, rows);
    }

    /// Gives every side a slack and a dual with one product, on the scale of the moves to come.
    fn raise_barriers(&mut self, dual_scale: f64) {
        /// The least slack, as a share of the longest move.
        const LEAST_SLACK: f64 = 0.3;
        let Polyhedron { bounds, sides, start, .. } = self.polyhedron;
        let n = start.len();
        for (place, (lower, upper)) in bounds.pairs().chain(sides.pairs()).enumerate() {
            if lower < upper && self.units[place] > 0.0 {
                self.barriers.extend(Barrier::around(place, self.values[place], lower, upper));
            }
        }
        let moves = (0..n)
            .filter(|&j| self.units[j] > 0.0)
            .map(|j| (self.values[j] - start[j]).abs() / self.units[j]);
        let violations =
            self.barriers.iter().map(|barrier| -barrier.slack / self.units[barrier.place]);
        let reach = moves.chain(violations).fold(0.0, f64::max);
        self.reach = if reach > 0.0 { reach } else { 1.0 };
        for barrier in &mut self.barriers {
            barrier.slack = barrier.slack.max(LEAST_SLACK * self.reach * self.units[barrier.place]);
            barrier.dual = LEAST_SLACK * dual_scale * self.reach * self.reach / barrier.slack;
            if let Some(i) = barrier.place.checked_sub(n) {
                self.duals.add(i, barrier.sign * barrier.dual);
            }
        }
    }

    /// The variance of a value or a row, which turns its dual into a move.
    fn variance(&self, place: usize) -> f64 {
        let constraints = self.polyhedron.constraints;
        place
            .checked_sub(self.theta.len())
            .map_or_else(|| self.variances[place], |i| constraints.weights[i])
    }

    /// The curvature that a step assumes for value `j`.
    fn curvature(&self, j: usize) -> f64 {
        let constraints = self.polyhedron.constraints;
        (if constraints.unmeasured[j] { self.unmeasured_curvature } else { 1.0 })
            / self.variances[j]
    }

    /// Approximates the entropy at each value's slack from its bound nearest zero, which keeps the sign.
    fn approximate_entropy(&mut self) {
        let Polyhedron { constraints, start, .. } = self.polyhedron;
        let keeps_sign = |barrier: &&Barrier| {
            start.get(barrier.place).is_some_and(|start| start * barrier.sign > 0.0)
        };
        for &Barrier { place: j, sign, side, slack, .. } in self.barriers.iter().filter(keeps_sign)
        {
            let value = side + sign * slack;
            let ratio = value / start[j];
            (self.centers[j], self.variances[j]) =
                (value * (1.0 - ratio.ln()), constraints.variances[j] * ratio);
        }
    }

    /// Measures the defects of the current point.
    fn evaluate(&mut self) {
        if self.polyhedron.is_entropy {
            self.approximate_entropy();
        }
        let Polyhedron { constraints, sides, start, data_size, .. } = self.polyhedron;
        let (n, multipliers) = (start.len(), &self.duals.values);
        let (x, rows) = self.values.split_at_mut(n);
        let forces =
            multipliers.iter().zip(&constraints.weights).map(|(y, weight)| (y * weight).powi(2));
        let mut pulls = vec![0.0; n];
        if forces.sum::<f64>().sqrt() > CANCELLING * norm(x) {
            pulls = constraints.transpose_accurately(multipliers, &self.duals.low).0;
        } else {
            constraints.rows.apply_transpose(multipliers, &mut pulls);
        }
        constraints.rows.apply(x, rows);
        for j in (0..n).filter(|&j| self.units[j] > 0.0) {
            let moved = if constraints.unmeasured[j] { 0.0 } else { x[j] - self.centers[j] };
            self.defects[j] = pulls[j] - moved / self.variances[j];
        }
        let (mut violation, mut undecided) = (0.0, 0.0);
        for i in (0..rows.len()).filter(|&i| self.polyhedron.is_effective(i)) {
            rows[i] += self.softness[i] * multipliers[i];
            self.defects[n + i] = -multipliers[i];
            if sides.are_equal(i) {
                self.defects[n + i] = sides.lower[i] - rows[i];
                violation += self.defects[n + i].powi(2);
            }
        }
        self.stiffness.fill(0.0);
        for k in 0..self.barriers.len() {
            let variance = self.variance(self.barriers[k].place);
            let barrier = &mut self.barriers[k];
            barrier.defect =
                barrier.sign * (self.values[barrier.place] - barrier.side) - barrier.slack;
            self.stiffness[barrier.place] += barrier.dual / barrier.slack;
            self.defects[barrier.place] += barrier.sign * barrier.dual;
            // A distant side's slack has rounding errors of its own size, which do no harm.
            violation +=
                (barrier.defect.abs() - 4.0 * f64::EPSILON * barrier.slack).max(0.0).powi(2);
            undecided += barrier.slack.min(variance * barrier.dual).powi(2);
        }
        let moves = (0..n)
            .filter(|&j| self.units[j] > 0.0)
            .map(|j| self.defects[j] / (self.curvature(j) + self.stiffness[j]));
        undecided += moves.map(|length| length * length).sum::<f64>();
        // A distant x0 must not make the active set look decided while x is still vague.
        let size = norm(self.x()).max(1e-3 * data_size);
        (self.infeasibility, self.ambiguity) = (violation.sqrt() / size, undecided.sqrt() / size);
    }

    fn factor(&mut self, gap: f64) {
        let n = self.theta.len();
        for j in (0..n).filter(|&j| self.units[j] > 0.0) {
            let least = LEAST_STIFFNESS * gap / (self.reach * self.units[j]).powi(2);
            self.theta[j] = (self.curvature(j) + self.stiffness[j].max(least)).recip();
        }
        let added = |i: usize| match (
            self.polyhedron.is_effective(i),
            self.polyhedron.sides.are_equal(i),
        ) {
            (false, _) => LEFT_OUT,
            (true, true) => self.softness[i],
            (true, false) => self.softness[i] + self.stiffness[n + i].recip(),
        };
        let added: Vec<f64> = (0..self.softness.len()).map(added).collect();
        self.normal.set(&self.theta, &added);
    }

    /// Finds the direction that removes the defects and gives each barrier what it wants.
    fn solve(&mut self, accuracy: f64) {
        let Polyhedron { constraints, sides, .. } = self.polyhedron;
        let n = self.theta.len();
        let mut forces = self.defects.clone();
        for barrier in &self.barriers {
            forces[barrier.place] +=
                barrier.sign * (barrier.wanted - barrier.dual * barrier.defect) / barrier.slack;
        }
        let unforced: Vec<f64> =
            self.theta.iter().zip(&forces).map(|(theta, force)| theta * force).collect();
        let mut rhs = vec![0.0; self.softness.len()];
        constraints.rows.apply(&unforced, &mut rhs);
        for (i, value) in rhs.iter_mut().enumerate() {
            *value = match (sides.are_equal(i), self.stiffness[n + i]) {
                (true, _) => forces[n + i] - *value,
                (false, 0.0) => 0.0,
                (false, stiffness) => forces[n + i] / stiffness - *value,
            };
        }
        let (of_values, of_rows) = self.change.split_at_mut(n);
        self.normal.solve(&rhs, accuracy, &mut self.last_change, of_values);
        (0..n).for_each(|j| of_values[j] = unforced[j] + self.theta[j] * of_values[j]);
        // A solve errs, and each row puts the error where it is harmless: a stiff row into its
        // slack, and a loose one into its dual.
        for i in (0..rhs.len()).filter(|&i| self.stiffness[n + i] > 0.0) {
            of_rows[i] = if self.normal.is_mostly_added(i) {
                constraints.rows.row_times(i, of_values) + self.softness[i] * self.last_change[i]
            } else {
                (forces[n + i] - self.last_change[i]) / self.stiffness[n + i]
            };
        }
        for barrier in &mut self.barriers {
            barrier.slack_change = barrier.sign * self.change[barrier.place] + barrier.defect;
            barrier.dual_change =
                (barrier.wanted - barrier.dual * barrier.slack_change) / barrier.slack;
        }
    }

    /// Gondzio's corrector: draws the products that block a longer step to within a factor of ten
    /// of `gap`. Returns whether the step became longer.
    fn recenter(&mut self, gap: f64) -> bool {
        let old = Lengths::within(&self.barriers, 1.0);
        if old.shorter() > SHORT {
            return false;
        }
        let kept = (self.barriers.clone(), self.change.clone(), self.last_change.clone());
        let longer = |length: f64| (1.5 * length + 0.2).min(1.0);
        for barrier in &mut self.barriers {
            let product = barrier
                .product_after(Lengths { primal: longer(old.primal), dual: longer(old.dual) });
            barrier.wanted += (product.max(0.1 * gap).min(10.0 * gap) - product).max(-10.0 * gap);
        }
        self.solve(ACCURACY);
        let new = Lengths::within(&self.barriers, 1.0);
        let is_longer = new.primal + new.dual > 1.01 * (old.primal + old.dual);
        if !is_longer {
            (self.barriers, self.change, self.last_change) = kept;
        }
        is_longer
    }

    fn find_direction(&mut self, gap: f64) {
        self.barriers.iter_mut().for_each(|barrier| barrier.wanted = -barrier.slack * barrier.dual);
        self.solve(1.0);
        let predicted = Lengths::within(&self.barriers, 1.0);
        let goal = if gap > 0.0 {
            gap * (predicted.gap(&self.barriers) / gap).powi(3).min(1.0)
        } else {
            0.0
        };
        let trust = if predicted.shorter() < POOR_PREDICTOR { predicted.shorter() } else { 1.0 };
        for barrier in &mut self.barriers {
            barrier.wanted += goal - trust * barrier.slack_change * barrier.dual_change;
        }
        self.solve(ACCURACY);
        for _ in 0..MOST_CORRECTORS {
            if !self.recenter(goal) {
                break;
            }
        }
    }

    /// Starts over on a larger scale without losing the point or its centrality.
    fn inflate(&mut self) {
        for barrier in &mut self.barriers {
            (barrier.slack, barrier.dual) = (INFLATION * barrier.slack, INFLATION * barrier.dual);
        }
        self.duals.scale(INFLATION);
        self.reach *= INFLATION;
        (self.inflations, self.short_steps, self.last_share) = (self.inflations + 1, 0, 1.0);
    }

    /// Takes one step, and returns how far x moved. `None` if rounding has taken over.
    pub(crate) fn step(&mut self) -> Option<f64> {
        let (n, gap) = (self.theta.len(), Lengths::ZERO.gap(&self.barriers));
        self.factor(gap);
        self.find_direction(gap);
        let lengths = Lengths::within(&self.barriers, FRACTION);
        let (moved, new_gap) =
            (lengths.primal * norm(&self.change[..n]), lengths.gap(&self.barriers));
        let growth = lengths.dual * norm(&self.last_change);
        if !(moved + new_gap + growth).is_finite() {
            return None;
        }
        add_scaled(&mut self.values[..n], lengths.primal, &self.change[..n]);
        self.last_change
            .iter()
            .enumerate()
            .for_each(|(i, change)| self.duals.add(i, lengths.dual * change));
        for barrier in &mut self.barriers {
            barrier.slack += lengths.primal * barrier.slack_change;
            barrier.dual += lengths.dual * barrier.dual_change;
        }
        self.short_steps = if lengths.shorter() < CRAWL { self.short_steps + 1 } else { 0 };
        let is_crawling = self.short_steps
            >= if self.infeasibility > NEARLY_FEASIBLE { 2 } else { LONG_CRAWL }
            && new_gap > 0.5 * gap
            && growth > 0.1 * norm(&self.duals.values);
        self.last_share = lengths.shorter();
        if is_crawling && self.ambiguity > NEARLY_DECIDED && self.inflations < MOST_INFLATIONS {
            self.inflate();
        }
        let before = self.ambiguity;
        self.evaluate();
        if lengths.shorter() > FRACTION * FRACTION && self.ambiguity > 0.5 * before {
            self.unmeasured_curvature =
                (self.unmeasured_curvature / LOOSENING).max(LEAST_CURVATURE);
        }
        Some(moved)
    }

    /// For each value the bound that seems to hold it, if one does.
    pub(crate) fn held(&self) -> Vec<Option<f64>> {
        let mut held: Vec<_> = self
            .polyhedron
            .bounds
            .pairs()
            .map(|(lower, upper)| (lower == upper).then_some(lower))
            .collect();
        for barrier in self.barriers.iter().filter(|barrier| barrier.place < self.theta.len()) {
            if barrier.dual * self.variance(barrier.place) > barrier.slack {
                held[barrier.place] = Some(barrier.side);
            }
        }
        held
    }

    /// The multipliers, with those of the inequalities that look inactive at zero.
    pub(crate) fn guess(&self) -> Guess {
        let (n, mut duals) = (self.theta.len(), self.duals.clone());
        let mut is_active: Vec<bool> =
            self.polyhedron.sides.pairs().map(|(lower, upper)| lower == upper).collect();
        for barrier in self.barriers.iter().filter(|barrier| barrier.place >= n) {
            let i = barrier.place - n;
            is_active[i] |=
                barrier.sign * duals.values[i] * self.variance(barrier.place) > barrier.slack;
        }
        (0..is_active.len()).filter(|&i| !is_active[i]).for_each(|i| duals.release(i));
        Guess { duals, x: self.x().to_vec() }
    }
}
