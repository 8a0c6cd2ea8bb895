//! Wide systems whose two blocks meet at a chosen angle.

use super::{Entries, Problem, add_scaled, dot, gaussian, length};
use std::f64::consts::FRAC_PI_2;

/// Two blocks of `block_rows` rows each, in four times as many columns.
///
/// Their principal angles are evenly spread from `angle`, the Friedrichs angle, towards π/2.
pub fn prescribed_angle(block_rows: usize, angle: f64, seed: u64) -> Problem {
    let (columns, mut normal) = (4 * block_rows, gaussian(seed));
    let mut random = || (0..columns).map(|_| normal()).collect::<Vec<f64>>();
    let mut frame: Vec<Vec<f64>> = Vec::new();
    for _ in 0..2 * block_rows {
        let mut axis = random();
        for earlier in frame.iter().chain(&frame) {
            let along = dot(earlier, &axis);
            add_scaled(&mut axis, -along, earlier);
        }
        let size = length(&axis);
        frame.push(axis.iter().map(|value| value / size).collect());
    }
    let mut values = frame[..block_rows].concat();
    for i in 0..block_rows {
        let (sin, cos) = (angle + (FRAC_PI_2 - angle) * i as f64 / block_rows as f64).sin_cos();
        values.extend(
            frame[i]
                .iter()
                .zip(&frame[block_rows + i])
                .map(|(first, second)| cos * first + sin * second),
        );
    }
    // The start leaves the solution along the normals alone, so the solution is its projection.
    let solution = random();
    let mut start = solution.clone();
    frame.iter().zip(random()).for_each(|(axis, amount)| add_scaled(&mut start, amount, axis));
    let b = values.chunks(columns).map(|row| dot(row, &solution)).collect();
    Problem { entries: Entries::Dense(values), b, start, solution: Some(solution) }
}
