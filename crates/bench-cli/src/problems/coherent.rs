//! The paper's random matrices, and its way to give a matrix a known solution.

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

/// The same solution and start for the matrix with these `entries`, of which some must not be zero.
pub fn for_matrix(
    rows: usize,
    columns: usize,
    entries: &[(usize, usize, f64)],
    seed: u64,
) -> Problem {
    let mut normal = gaussian(seed);
    let weights: Vec<f64> = (0..rows).map(|_| normal()).collect();
    let mut solution = vec![0.0; columns];
    entries.iter().for_each(|&(i, j, value)| solution[j] += weights[i] * value);
    let size = pcrm_solvers::geom::linalg::norm(&solution);
    solution.iter_mut().for_each(|value| *value /= size);
    let mut b = vec![0.0; rows];
    entries.iter().for_each(|&(i, j, value)| b[i] += value * solution[j]);
    // From a third on, a list of the entries takes more room than they do in full.
    let entries = if 3 * entries.len() >= rows.saturating_mul(columns) {
        let mut values = vec![0.0; rows * columns];
        entries.iter().for_each(|&(i, j, value)| values[i * columns + j] += value);
        Entries::Dense(values)
    } else {
        Entries::Sparse(entries.to_vec())
    };
    Problem { entries, b, start: vec![0.0; columns], solution: Some(solution) }
}
