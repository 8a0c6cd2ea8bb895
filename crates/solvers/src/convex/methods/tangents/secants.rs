//! A set's curvature, learnt from its last tangents by the BFGS formula with limited memory.
//!
//! Let s be the change of the point of contact between two sweeps, and y that of the normal. One such
//! pair gives K = y yᵀ / yᵀs + γ (I − s sᵀ / sᵀs), and each further one corrects K in the same way.
//! γ is the last pair's mean curvature yᵀs / sᵀs. A smaller γ suits sets that bend in only one
//! direction a little better, but lets x swing from side to side where they bend in several.

use faer::MatRef;
use pcrm_geom::internal::Curvature;
use pcrm_geom::linalg::{add_scaled, divide, dot, norm};
use std::collections::VecDeque;

/// Two tangents that differ by less than this, relatively, show rounding rather than curvature.
const LEAST_CHANGE: f64 = 1e-12;
/// A normal that has turned by less than this has not turned, and the set is flat there.
const LEAST_TURN: f64 = 1e-13;
/// The curvature of a corner, in units of one over the problem's size.
const MOST_CURVATURE: f64 = 1e8;

struct Pair {
    step: Vec<f64>,
    turn: Vec<f64>,
}

pub(super) struct Secants {
    most: usize,
    pairs: VecDeque<Pair>,
    /// K, as in a [`Curvature`], with one direction after another.
    isotropic: f64,
    directions: Vec<f64>,
    values: Vec<f64>,
}

impl Secants {
    /// Keeps the last so many pairs.
    pub(super) fn new(most: usize) -> Self {
        Self {
            most: most.max(1),
            pairs: VecDeque::new(),
            isotropic: 0.0,
            directions: Vec::new(),
            values: Vec::new(),
        }
    }

    pub(super) fn curvature(&self) -> Curvature<'_> {
        let count = self.values.len();
        let directions = (count > 0).then(|| {
            MatRef::from_column_major_slice(&self.directions, self.directions.len() / count, count)
        });
        Curvature { isotropic: self.isotropic, directions, values: self.values.clone() }
    }

    /// Takes a pair s and y. `scale` is the problem's size, and `slope` the length of the normals.
    pub(super) fn learn(&mut self, mut step: Vec<f64>, turn: Vec<f64>, scale: f64, slope: f64) {
        let angle = norm(&turn) / slope;
        if angle + norm(&step) / scale <= LEAST_CHANGE {
            return;
        }
        // At an edge the normal turns while the contact does not move across it.
        add_scaled(&mut step, scale / (MOST_CURVATURE * slope), &turn);
        if angle <= LEAST_TURN || dot(&turn, &step) <= 0.0 {
            return *self = Self::new(self.most);
        }
        if self.pairs.len() == self.most {
            self.pairs.pop_front();
        }
        self.isotropic = dot(&turn, &step) / dot(&step, &step);
        self.pairs.push_back(Pair { step, turn });
        self.unroll();
    }

    /// Applies each pair in turn to γ I: K becomes K + y yᵀ / yᵀs − K s sᵀ K / sᵀK s.
    fn unroll(&mut self) {
        self.directions.clear();
        self.values.clear();
        for Pair { step, turn } in &self.pairs {
            let mut image: Vec<f64> = step.iter().map(|value| self.isotropic * value).collect();
            for (direction, value) in self.directions.chunks(step.len()).zip(&self.values) {
                add_scaled(&mut image, value * dot(direction, step), direction);
            }
            if !dot(&image, step).gt(&0.0) {
                continue;
            }
            for (mut vector, sign) in [(turn.clone(), 1.0), (image, -1.0)] {
                let length = norm(&vector);
                divide(&mut vector, length);
                self.values.push(sign * length / dot(&vector, step));
                self.directions.extend(vector);
            }
        }
    }
}
