//! The paper's random matrices.

use super::{Entries, Problem, add_scaled, dot, gaussian, length};

/// A = (1 − c) N(0, 1) + c, whose rows grow more alike with the `coherence` c.
///
/// The solution is Aᵀw for a random w, scaled to unit length; the start is 0.
pub fn coherent(rows: usize, columns: usize, coherence: f64, seed: u64) -> Problem {
    let mut normal = gaussian(seed);
    let values: Vec<f64> =
        (0..rows * columns).map(|_| (1.0 - coherence) * normal() + coherence).collect();
    let mut solution = vec![0.0; columns];
    values.chunks(columns).for_each(|row| add_scaled(&mut solution, normal(), row));
    let size = length(&solution);
    solution.iter_mut().for_each(|value| *value /= size);
    let b = values.chunks(columns).map(|row| dot(row, &solution)).collect();
    Problem {
        entries: Entries::Dense(values),
        b,
        start: vec![0.0; columns],
        solution: Some(solution),
    }
}
