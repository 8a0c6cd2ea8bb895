//! Newton's method on the dual of the projection onto a polyhedron.
//!
//! Multipliers y give the point x(y) = clip(x0 + Σ Cᵀy), which meets its bounds exactly and is
//! stationary. The dual function is concave and piecewise quadratic, and a Newton step on it is a
//! projection that uses only the free columns and the active rows. A proximal term on y, which
//! shrinks from round to round, takes care of dependent rows.
//!
//! For the entropy x(y) = clip(x0 exp(±Cᵀy)), and |x| takes the place of Σ in each step.

use super::direction::{Direction, Model};
use super::unmeasured::Ties;
use crate::factors::normal::{LEFT_OUT, Normal, Resources};
use crate::polyhedron::data::{Duals, Polyhedron, clip, spread};
use pcrm_geom::linalg::{add_scaled, vectorized};

/// The relative violation that rounding explains, and for which no row becomes active.
const NOISE: f64 = 2.0 * f64::EPSILON;
/// The proximal weight of a start from nothing, relative to each row's diagonal.
const COLD_DAMPING: f64 = 1e-5;
/// The same near a solution.
const WARM_DAMPING: f64 = 1e-10;
/// The least for the entropy: enough to keep dependent rows from chasing their rounding.
const LEAST_ENTROPY_DAMPING: f64 = 1e-14;
/// From rows whose free entries are 1e-16 of the others, to where steps are nearly gradient steps.
const DAMPINGS: std::ops::RangeInclusive<f64> = 1e-32..=1e-2;
/// What the damping is divided by after a slow round, and multiplied by after a blocked step.
const DAMPING_CHANGE: f64 = 100.0;
/// A round that leaves less than this share of the residual was not held back by its damping.
const FAST_ROUND: f64 = 1e-3;
/// A step that leaves less than this share of the residual has nearly the right active set.
const FAST_STEP: f64 = 0.1;
/// A step cut to this share ran along dependent rows. More damping frees many values at once.
const BLOCKED: f64 = 1e-2;
/// The least damping of a row with unmeasured values, relative to its diagonal. Below the factor's
/// own shift, steps would chase rounding errors along dependent rows, and the ties magnify those.
const TIED_DAMPING: f64 = 3e-14;
/// The relative error that updates of Cᵀy may leave in x before the sum is taken anew.
const DRIFT: f64 = 1e-14;

/// The relative residual of the step from an interior point, which must undo errors that ties have magnified.
const CROSSOVER_ACCURACY: f64 = 1e-8;

/// Multipliers to start from, and a point near theirs, which places the unmeasured values.
#[derive(Clone)]
pub(crate) struct Guess {
    pub(crate) duals: Duals,
    pub(crate) x: Vec<f64>,
}

impl Guess {
    /// The guess for `count` rows, of which this one's are `rows`.
    pub(crate) fn spread(&self, rows: &[usize], count: usize) -> Self {
        let [values, low] =
            [&self.duals.values, &self.duals.low].map(|part| spread(part, rows, count));
        Self { duals: Duals { values, low }, x: self.x.clone() }
    }
}

/// What a step did.
#[derive(Clone, Copy)]
pub(crate) struct Stride {
    /// How far x moved.
    pub(crate) distance: f64,
    /// The share of the Newton step that could be taken.
    pub(crate) share: f64,
    pub(crate) factorizations: usize,
    /// Whether the distance may be only the jitter of unmeasured values.
    pub(crate) is_noise: bool,
}

pub(crate) struct Newton<'a> {
    polyhedron: &'a Polyhedron<'a>,
    normal: Normal<'a>,
    pub(crate) duals: Duals,
    /// Cᵀy, which the steps update, and a bound on the error that this has left in x.
    pull: Vec<f64>,
    drift: f64,
    ties: Ties,
    unclipped: Vec<f64>,
    pub(crate) x: Vec<f64>,
    previous: Vec<f64>,
    /// Θ: the variances of the values that no bound holds.
    theta: Vec<f64>,
    magnitudes: Vec<f64>,
    pub(crate) size: f64,
    /// C x.
    values: Vec<f64>,
    pub(crate) residual: f64,
    /// The part of the residual that comes from unmeasured values.
    unbalanced: f64,
    pub(crate) damping: f64,
    /// The diagonal that the damping is relative to.
    weights: Vec<f64>,
    /// How far the multipliers have come in this round, and the residual at its start.
    travelled: Vec<f64>,
    round_residual: f64,
    /// The last change of the multipliers, which tends to a proof if the polyhedron is empty.
    pub(crate) last_change: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub(crate) fn new(
        polyhedron: &'a Polyhedron<'a>,
        resources: Resources<'a>,
        guess: Option<Guess>,
    ) -> Self {
        let constraints = polyhedron.constraints;
        let (m, n) = (constraints.nrows(), constraints.ncols());
        let ties =
            Ties::new(polyhedron, guess.as_ref().map_or(&polyhedron.start, |guess| &guess.x));
        let (damping, pull, duals) = match guess {
            Some(Guess { duals, .. }) => {
                (WARM_DAMPING, constraints.transpose_accurately(&duals.values, &duals.low).0, duals)
            }
            None => (COLD_DAMPING, vec![0.0; n], Duals::zeros(m)),
        };
        let mut newton = Self {
            polyhedron,
            normal: Normal::new(&constraints.rows, resources),
            duals,
            pull,
            drift: 0.0,
            ties,
            unclipped: vec![0.0; n],
            x: vec![0.0; n],
            previous: Vec::new(),
            theta: vec![0.0; n],
            magnitudes: vec![0.0; n],
            size: 0.0,
            values: vec![0.0; m],
            residual: f64::INFINITY,
            unbalanced: 0.0,
            damping,
            weights: constraints.weights.clone(),
            travelled: vec![0.0; m],
            round_residual: f64::INFINITY,
            last_change: vec![0.0; m],
        };
        newton.evaluate();
        newton.round_residual = newton.residual;
        newton
    }

    /// Takes a whole step for the active set that an interior point has found, if that helps.
    ///
    /// The ties magnify its multipliers' errors, so x(y) alone would show another set.
    pub(crate) fn cross_over(&mut self, held: &[Option<f64>]) {
        let (Polyhedron { constraints, sides, .. }, m) = (self.polyhedron, self.values.len());
        let kept = (self.duals.clone(), self.pull.clone(), self.residual);
        let theta: Vec<f64> = held
            .iter()
            .zip(&self.ties.variances)
            .map(|(held, &variance)| held.map_or(variance, |_| 0.0))
            .collect();
        let is_active = |i: usize| {
            self.polyhedron.is_effective(i) && (kept.0.values[i] != 0.0 || sides.are_equal(i))
        };
        let added: Vec<f64> = (0..m)
            .map(|i| {
                if is_active(i) {
                    WARM_DAMPING * self.weights[i]
                        + TIED_DAMPING * constraints.rows.weighted_square(i, &theta)
                } else {
                    LEFT_OUT
                }
            })
            .collect();
        let x: Vec<f64> =
            held.iter().zip(&self.unclipped).map(|(held, &free)| held.unwrap_or(free)).collect();
        let gaps: Vec<f64> = (0..m)
            .map(|i| {
                if is_active(i) {
                    sides.of(i, kept.0.values[i]) - constraints.rows.row_times(i, &x)
                } else {
                    0.0
                }
            })
            .collect();
        let (mut change, mut pull) = (vec![0.0; m], vec![0.0; x.len()]);
        self.normal.set(&theta, &added);
        self.normal.solve(&gaps, CROSSOVER_ACCURACY, &mut change, &mut pull);
        for (i, &change) in change.iter().enumerate() {
            self.duals.add(i, change);
            if !sides.are_equal(i) && self.duals.values[i] * kept.0.values[i] <= 0.0 {
                self.duals.release(i);
            }
        }
        self.pull = constraints.transpose_accurately(&self.duals.values, &self.duals.low).0;
        self.evaluate();
        if self.residual.is_nan() || self.residual >= kept.2 {
            (self.duals, self.pull) = (kept.0, kept.1);
            self.evaluate();
        }
        self.round_residual = self.residual;
    }

    /// Brings the point and its residual up to date.
    fn evaluate(&mut self) {
        let polyhedron = self.polyhedron;
        let n = self.x.len();
        // Slices of one known length let the loop be vectorized.
        let [center, variances, pull, lower, upper, start] = [
            &self.ties.centers,
            &self.ties.variances,
            &self.pull,
            &polyhedron.bounds.lower,
            &polyhedron.bounds.upper,
            &polyhedron.start,
        ]
        .map(|values| &values[..n]);
        let [unclipped, x, theta, magnitudes] =
            [&mut self.unclipped, &mut self.x, &mut self.theta, &mut self.magnitudes]
                .map(|values| &mut values[..n]);
        if polyhedron.is_entropy {
            for j in 0..n {
                unclipped[j] = polyhedron.scaled_start(j, pull[j]);
                x[j] = clip(unclipped[j], lower[j], upper[j]);
                theta[j] = if lower[j] < upper[j] { variances[j] * (x[j] / start[j]) } else { 0.0 };
                magnitudes[j] = x[j].abs().max(polyhedron.start_share() * start[j].abs());
            }
            for (i, weight) in self.weights.iter_mut().enumerate() {
                *weight = polyhedron
                    .constraints
                    .rows
                    .weighted_square(i, theta)
                    .max(f64::MIN_POSITIVE / WARM_DAMPING);
            }
            (0..n).filter(|&j| x[j] != unclipped[j]).for_each(|j| theta[j] = 0.0);
        } else {
            vectorized(
                #[inline(always)]
                || {
                    for j in 0..n {
                        let value = center[j] + variances[j] * pull[j];
                        let clipped = clip(value, lower[j], upper[j]);
                        (unclipped[j], x[j]) = (value, clipped);
                        theta[j] = if (clipped == value) & (lower[j] < upper[j]) {
                            variances[j]
                        } else {
                            0.0
                        };
                        magnitudes[j] = clipped.abs().max(start[j].abs());
                    }
                },
            );
        }
        self.size = polyhedron.size(&self.x);
        let excess = |&j: &usize| polyhedron.balance(j, self.x[j], self.pull[j]).1.powi(2);
        self.unbalanced = self.ties.unmeasured.iter().map(excess).sum::<f64>().sqrt() / self.size;
        polyhedron.constraints.rows.apply(&self.x, &mut self.values);
        let rows =
            polyhedron.row_residual(&self.values, &self.duals.values, &self.magnitudes, self.size);
        self.residual = rows.hypot(self.unbalanced);
    }

    /// The proximal weight of row `i`.
    fn damping_of(&self, i: usize) -> f64 {
        self.damping * self.weights[i]
    }

    /// The slope of the dual function in multiplier `i`, if that has `travelled` in this round.
    fn slope(&self, i: usize, travelled: f64) -> f64 {
        let value = self.values[i] + self.damping_of(i) * travelled;
        self.polyhedron.sides.target(i, self.duals.values[i], value) - value
    }

    /// The gradient on the active rows, and the diagonal that leaves the others out.
    fn active_rows(&self) -> (Vec<f64>, Vec<f64>) {
        let Polyhedron { constraints, sides, .. } = self.polyhedron;
        let (m, n) = (self.values.len(), self.x.len());
        let (mut gradient, mut added) = (vec![0.0; m], vec![LEFT_OUT; m]);
        let (mut entering, mut active) = (Vec::new(), 0);
        for i in (0..m).filter(|&i| self.polyhedron.is_effective(i)) {
            let slope = self.slope(i, self.travelled[i]);
            let exceeds =
                |noise: f64| slope.abs() > noise * constraints.rows.magnitude(i, &self.magnitudes);
            if self.duals.values[i] != 0.0 || sides.are_equal(i) {
                // A row with no free entry answers noise with a huge step, which would block all others.
                let can_move = constraints.rows.row(i).any(|(j, _)| self.theta[j] > 0.0);
                gradient[i] = if can_move || exceeds(4.0 * NOISE) { slope } else { 0.0 };
                added[i] = self.damping_of(i);
                active += 1;
            } else if slope != 0.0 && exceeds(NOISE) {
                entering.push((i, slope));
            }
        }
        // More rows than unknowns cannot be independent, so only the most violated enter.
        let room = (n.saturating_sub(active) / 2).max(n / 10).max(4);
        if entering.len() > room {
            let violation = |&(i, slope): &(usize, f64)| slope * slope / constraints.weights[i];
            entering.select_nth_unstable_by(room, |a, b| violation(b).total_cmp(&violation(a)));
            entering.truncate(room);
        }
        entering
            .into_iter()
            .for_each(|(i, slope)| (gradient[i], added[i]) = (slope, self.damping_of(i)));
        (gradient, added)
    }

    fn direction(&mut self) -> Option<Direction> {
        let (gradient, mut added) = self.active_rows();
        if self.ties.magnify_noise() {
            for (i, added) in added.iter_mut().enumerate().filter(|row| *row.1 != LEFT_OUT) {
                *added +=
                    TIED_DAMPING * self.polyhedron.constraints.rows.weighted_square(i, &self.theta);
            }
        }
        let model = Model {
            polyhedron: self.polyhedron,
            multipliers: &self.duals.values,
            unclipped: &self.unclipped,
            variances: &self.ties.variances,
            theta: &self.theta,
            gradient,
            added,
            is_damped: self.damping >= WARM_DAMPING,
        };
        model.direction(&mut self.normal)
    }

    fn advance(&mut self, Direction { change, pull, step, .. }: Direction) {
        let Polyhedron { constraints, sides, .. } = self.polyhedron;
        let mut squares = 0.0;
        for (i, &change) in change.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let (old, change) = (self.duals.values[i], step.length * change);
            if !sides.are_equal(i) && old != 0.0 && (old + change) * old.signum() <= 0.0 {
                self.duals.release(i);
            } else {
                self.duals.add(i, change);
            }
            squares += (change * constraints.weights[i]).powi(2);
        }
        add_scaled(&mut self.travelled, step.length, &change);
        add_scaled(&mut self.pull, step.length, &pull);
        self.drift += f64::EPSILON * squares.sqrt();
        // Far from the solution, a drift that is tiny beside the residual can wait.
        if self.drift > DRIFT.max(1e-6 * self.residual) * self.size {
            self.pull = constraints.transpose_accurately(&self.duals.values, &self.duals.low).0;
            self.drift = 0.0;
        }
        self.last_change = change;
        self.evaluate();
    }

    /// Whether the proximal term, and not the active set, is what keeps the residual up.
    fn is_round_over(&self) -> bool {
        let (mut with_term, mut without) = (0.0, 0.0);
        for i in (0..self.values.len()).filter(|&i| self.polyhedron.is_effective(i)) {
            let weight = self.polyhedron.constraints.weights[i];
            with_term += self.slope(i, self.travelled[i]).powi(2) / weight;
            without += self.slope(i, 0.0).powi(2) / weight;
        }
        4.0 * with_term <= without
    }

    fn begin_round(&mut self, damping: f64) {
        self.damping = damping.clamp(*DAMPINGS.start(), *DAMPINGS.end());
        self.travelled.fill(0.0);
        self.round_residual = self.residual;
    }

    fn end_round(&mut self) {
        let was_fast = self.residual <= FAST_ROUND * self.round_residual;
        self.begin_round(if was_fast { self.damping } else { self.damping / DAMPING_CHANGE });
    }

    /// Takes one step. `None` if no direction is left.
    pub(crate) fn step(&mut self) -> Option<Stride> {
        let (before, count) = (self.residual, self.normal.count);
        self.previous.clone_from(&self.x);
        let is_recentered = self.unbalanced > 0.99 * self.residual;
        let mut is_noise = false;
        if is_recentered {
            is_noise = !self.ties.recenter(&self.x);
            self.evaluate();
            self.begin_round(self.damping);
        }
        let direction = self.direction().or_else(|| {
            self.end_round();
            self.direction()
        });
        let share = direction.as_ref().map(|found| found.share).or(is_recentered.then_some(1.0))?;
        if let Some(direction) = direction {
            self.advance(direction);
        }
        // Where steps converge fast, damping would only hold them back.
        let harmless = self.residual.powi(2).max(WARM_DAMPING / DAMPING_CHANGE);
        if self.polyhedron.is_entropy {
            // The weights change with every step, so no round outlasts one.
            self.begin_round(
                (COLD_DAMPING * self.residual).clamp(LEAST_ENTROPY_DAMPING, COLD_DAMPING),
            );
        } else if self.residual < FAST_STEP * before && harmless < self.damping / DAMPING_CHANGE {
            self.begin_round(harmless);
        } else if self.is_round_over() {
            self.end_round();
        } else if share < BLOCKED {
            self.begin_round(self.damping * DAMPING_CHANGE);
        }
        let distance = pcrm_geom::linalg::distance(&self.previous, &self.x);
        Some(Stride { distance, share, factorizations: self.normal.count - count, is_noise })
    }
}
