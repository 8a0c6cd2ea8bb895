//! Removes the rows that say nothing, or no more than bounds do, and finds their multipliers afterwards.
//!
//! A row with one free value is a bound on it. A row that its values can only just meet forces them
//! all onto their bounds. Either may make other rows like that, or leave them with no way to be violated.

use crate::polyhedron::data::{Duals, Polyhedron, Sides};

/// Later passes find little.
const MOST_PASSES: usize = 8;
/// A bound is not taken from a difference that has lost more digits than this factor stands for.
const MOST_CANCELLATION: f64 = 100.0;

/// A bound that a row has put on a value.
struct Tightening {
    row: usize,
    /// 1 for the row's lower side, and −1 for its upper one.
    sign: f64,
    value: usize,
    entry: f64,
    bound: f64,
}

pub(crate) struct Presolved {
    /// The rows that remain.
    pub(crate) rows: Vec<usize>,
    pub(crate) bounds: Sides,
    tightenings: Vec<Tightening>,
}

/// What a row's values can add up to within their bounds.
#[derive(Default)]
struct Activity {
    /// The sum of the fixed values' terms, and of their magnitudes.
    fixed: f64,
    magnitude: f64,
    /// How many values are free, and the least and the most that their terms add.
    free: usize,
    range: [f64; 2],
    /// The magnitudes of the terms in each end of that range.
    spread: [f64; 2],
}

impl Presolved {
    pub(crate) fn new(polyhedron: &Polyhedron<'_>) -> Self {
        let mut rows: Vec<usize> = (0..polyhedron.constraints.nrows()).collect();
        let mut own =
            Self { rows: Vec::new(), bounds: polyhedron.bounds.clone(), tightenings: Vec::new() };
        for _ in 0..MOST_PASSES {
            let before = own.tightenings.len();
            rows.retain(|&i| !own.absorb(polyhedron, i));
            if own.tightenings.len() == before {
                break;
            }
        }
        Self { rows, ..own }
    }

    fn activity(&self, row: impl Iterator<Item = (usize, f64)>) -> Activity {
        let mut sums = Activity::default();
        for (j, entry) in row.filter(|entry| entry.1 != 0.0) {
            let [low, high] = [entry * self.bounds.lower[j], entry * self.bounds.upper[j]];
            if self.bounds.are_equal(j) {
                (sums.fixed, sums.magnitude) = (sums.fixed + low, sums.magnitude + low.abs());
                continue;
            }
            sums.free += 1;
            for (k, term) in
                (if entry > 0.0 { [low, high] } else { [high, low] }).into_iter().enumerate()
            {
                (sums.range[k], sums.spread[k]) =
                    (sums.range[k] + term, sums.spread[k] + term.abs());
            }
        }
        sums
    }

    /// Returns whether the bounds, tightened if need be, now imply row `i`. One that contradicts them stays.
    fn absorb(&mut self, polyhedron: &Polyhedron<'_>, i: usize) -> bool {
        let row = polyhedron.constraints.rows.row(i);
        let Activity { fixed, magnitude, free, range: [least, most], spread } =
            self.activity(row.clone());
        let [lower, upper] = [polyhedron.sides.lower[i] - fixed, polyhedron.sides.upper[i] - fixed];
        let is_exact = |side: f64| magnitude <= MOST_CANCELLATION * side.abs();
        // Only terms that are all zero are sure to leave no room.
        let is_forcing = (upper == 0.0 && spread[0] == 0.0) || (lower == 0.0 && spread[1] == 0.0);
        if lower <= least && most <= upper {
            return true;
        } else if !((free == 1 || is_forcing) && is_exact(lower) && is_exact(upper))
            || upper < least
            || most < lower
        {
            return false;
        }
        for (value, entry) in row.filter(|entry| entry.1 != 0.0) {
            for (sign, side, is_needed) in
                [(1.0, lower, least < lower), (-1.0, upper, upper < most)]
            {
                if is_needed && !self.bounds.are_equal(value) {
                    let bound = self.bounds.clip(value, side / entry + 0.0);
                    let Sides { lower, upper } = &mut self.bounds;
                    (if sign * entry > 0.0 { lower } else { upper })[value] = bound;
                    self.tightenings.push(Tightening { row: i, sign, value, entry, bound });
                }
            }
        }
        true
    }

    /// Gives the removed rows the multipliers that their bounds have at `x`. The others have their `duals`.
    pub(crate) fn restore(&self, polyhedron: &Polyhedron<'_>, x: &[f64], duals: &mut Duals) {
        let constraints = polyhedron.constraints;
        let mut pulls = constraints.transpose_accurately(&duals.values, &duals.low).0;
        for group in self.tightenings.chunk_by(|a, b| (a.row, a.sign) == (b.row, b.sign)).rev() {
            let needed = |own: &Tightening| {
                let j = own.value;
                let moved =
                    if constraints.unmeasured[j] { 0.0 } else { x[j] - polyhedron.start[j] };
                own.sign * (moved / constraints.variances[j] - pulls[j]) / own.entry
            };
            let held = group.iter().filter(|own| x[own.value] == own.bound);
            let multiplier = group[0].sign * held.map(needed).fold(0.0, f64::max);
            duals.add(group[0].row, multiplier);
            constraints
                .rows
                .row(group[0].row)
                .for_each(|(j, entry)| pulls[j] += entry * multiplier);
        }
    }
}
