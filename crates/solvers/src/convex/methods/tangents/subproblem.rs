//! The model's minimum over the half-spaces, by the dual active-set method.
//!
//! With x = point + T u, the model is ‖u + Tᵀ gradient‖² and a constant, so its minimum is the
//! shortest way into the half-spaces from −Tᵀ gradient. Only those that were active before, or that
//! are found violated, are multiplied by Tᵀ.

use super::contact::Contact;
use super::faces::Faces;
use super::hessian::Root;
use crate::methods::cuts::Cuts;
use crate::system::sparse::row_times;
use pcrm_geom::linalg::{add_scaled, divide, dot, norm};
use std::collections::HashMap;

/// A round takes in at most this many violated half-spaces for each unknown, the worst first.
const CANDIDATES: usize = 2;
/// The method ends after about two changes for each active half-space. Far more are a cycle of rounding errors.
const MOST_CHANGES_PER_CANDIDATE: usize = 20;
/// Dependent half-spaces whose conflict is within this multiple of the noise are one and the same.
const ROUNDED_CONFLICT: f64 = 1e3;

/// A set's tangent, or one side of a row of its faces.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Side {
    pub(super) set: usize,
    row: usize,
    is_lower: bool,
}

impl Side {
    /// Adds `factor` times the outward unit normal to `sum`.
    pub(super) fn add_normal(
        self,
        contacts: &[Contact<'_>],
        faces: &[Option<Faces>],
        factor: f64,
        sum: &mut [f64],
    ) {
        let Some(faces) = &faces[self.set] else {
            return add_scaled(sum, factor, &contacts[self.set].normal);
        };
        let factor = if self.is_lower { -factor } else { factor };
        faces.rows.row(self.row).for_each(|(j, entry)| sum[j] += factor * entry);
    }

    fn violation(self, contacts: &[Contact<'_>], faces: &[Option<Faces>], point: &[f64]) -> f64 {
        let Some(faces) = &faces[self.set] else { return contacts[self.set].violation(point) };
        let value = row_times(&faces.rows, self.row, point);
        if self.is_lower {
            faces.sides.lower[self.row] - value
        } else {
            value - faces.sides.upper[self.row]
        }
    }
}

/// A half-space in the coordinates u.
struct Candidate {
    side: Side,
    /// Of unit length.
    normal: Vec<f64>,
    /// The violation at u = 0.
    depth: f64,
    /// A violation up to this is rounding.
    noise: f64,
    /// What Tᵀ made of the normal's length.
    length: f64,
    /// The candidate that is the other side of the same row.
    opposite: Option<usize>,
}

pub(super) struct Minimum {
    pub(super) point: Vec<f64>,
    /// Those of the active half-spaces.
    pub(super) multipliers: Vec<(Side, f64)>,
}

pub(super) struct Subproblem<'s> {
    contacts: &'s [Contact<'s>],
    faces: &'s [Option<Faces>],
    root: &'s Root,
    point: &'s [f64],
    noise: f64,
    candidates: Vec<Candidate>,
    /// Those that were taken in, with their places among the candidates.
    taken: HashMap<Side, Option<usize>>,
    cuts: Cuts,
}

impl<'s> Subproblem<'s> {
    pub(super) fn new(
        contacts: &'s [Contact<'s>],
        faces: &'s [Option<Faces>],
        root: &'s Root,
        point: &'s [f64],
        noise: f64,
    ) -> Self {
        Self {
            contacts,
            faces,
            root,
            point,
            noise,
            candidates: Vec::new(),
            taken: HashMap::new(),
            cuts: Cuts::default(),
        }
    }

    /// `None` if the half-spaces have no common point.
    /// Those that were `active` last time are enforced first.
    pub(super) fn solve(mut self, gradient: Vec<f64>, active: &[Side]) -> Option<Minimum> {
        let mut u = gradient;
        self.root.whiten(&mut u);
        u.iter_mut().for_each(|value| *value = -*value);
        self.take_in(active);
        for number in 0..self.candidates.len() {
            self.enforce(number, &mut u)?;
        }
        loop {
            self.enforce_worst_in_turn(&mut u)?;
            let mut next = u.clone();
            self.root.colour(&mut next);
            add_scaled(&mut next, 1.0, self.point);
            let violated = self.violated(&next);
            if violated.is_empty() {
                let of = |(number, multiplier): (usize, f64)| {
                    (self.candidates[number].side, multiplier / self.candidates[number].length)
                };
                return norm(&next).is_finite().then(|| Minimum {
                    point: next,
                    multipliers: self.cuts.multipliers().map(of).collect(),
                });
            }
            self.take_in(&violated);
        }
    }

    /// The half-spaces that `point` violates most, among those not yet taken in.
    fn violated(&self, point: &[f64]) -> Vec<Side> {
        let mut violated = Vec::new();
        for (set, (contact, faces)) in self.contacts.iter().zip(self.faces).enumerate() {
            let mut consider = |side: Side, violation: f64| {
                if violation > self.noise && !self.taken.contains_key(&side) {
                    violated.push((side, violation));
                }
            };
            let Some(faces) = faces else {
                if contact.has_tangent() {
                    consider(Side { set, row: 0, is_lower: false }, contact.violation(point));
                }
                continue;
            };
            for (row, (lower, upper)) in faces.sides.pairs().enumerate() {
                let value = row_times(&faces.rows, row, point);
                consider(
                    Side { set, row, is_lower: value < lower },
                    (lower - value).max(value - upper),
                );
            }
        }
        violated.sort_by(|a, b| b.1.total_cmp(&a.1));
        violated.into_iter().take(CANDIDATES * point.len()).map(|(side, _)| side).collect()
    }

    fn take_in(&mut self, sides: &[Side]) {
        let dimension = self.point.len();
        let mut normals = vec![0.0; sides.len() * dimension];
        for (side, normal) in sides.iter().zip(normals.chunks_mut(dimension)) {
            side.add_normal(self.contacts, self.faces, 1.0, normal);
        }
        self.root.whiten(&mut normals);
        for (&side, normal) in sides.iter().zip(normals.chunks_mut(dimension)) {
            // Without a length, the set has lost its tangent, or only fixed values can meet the half-space.
            let length = norm(normal);
            let number = self.candidates.len();
            self.taken.insert(side, (length > 0.0).then_some(number));
            if length > 0.0 {
                let opposite =
                    self.taken.get(&Side { is_lower: !side.is_lower, ..side }).copied().flatten();
                opposite.iter().for_each(|&other| self.candidates[other].opposite = Some(number));
                divide(normal, length);
                let depth = side.violation(self.contacts, self.faces, self.point) / length;
                self.candidates.push(Candidate {
                    side,
                    normal: normal.to_vec(),
                    depth,
                    noise: self.noise / length,
                    length,
                    opposite,
                });
            }
        }
    }

    fn enforce_worst_in_turn(&mut self, u: &mut [f64]) -> Option<()> {
        for _ in 0..MOST_CHANGES_PER_CANDIDATE * self.candidates.len() {
            let mut is_active = vec![false; self.candidates.len()];
            for (number, _) in self.cuts.multipliers() {
                is_active[number] = true;
                // Only rounding can violate the other side of an active row.
                self.candidates[number].opposite.iter().for_each(|&other| is_active[other] = true);
            }
            let inactive =
                self.candidates.iter().enumerate().filter(|(number, _)| !is_active[*number]);
            let excess = |(number, each): (usize, &Candidate)| {
                (number, each.depth + dot(&each.normal, u) - each.noise)
            };
            match inactive.map(excess).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((number, excess)) if excess > 0.0 => self.enforce(number, u)?,
                _ => break,
            }
        }
        Some(())
    }

    /// Moves `u` onto a candidate, if it violates that.
    fn enforce(&mut self, number: usize, u: &mut [f64]) -> Option<()> {
        let candidate = &mut self.candidates[number];
        let violation = candidate.depth + dot(&candidate.normal, u);
        if violation > candidate.noise
            && self.cuts.enforce(number, &candidate.normal, violation, u).is_err()
        {
            if violation > ROUNDED_CONFLICT * candidate.noise {
                return None;
            }
            candidate.noise = f64::INFINITY;
        }
        Some(())
    }
}
