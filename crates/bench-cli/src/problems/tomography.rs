//! Parallel-beam tomography.

use super::{Entries, Problem};
use std::f64::consts::PI;

/// Discs as (x, y, radius, added density), in a square from −1 to 1.
const PHANTOM: [[f64; 4]; 4] = [
    [0.0, 0.0, 0.85, 1.0],
    [-0.3, 0.25, 0.3, -0.6],
    [0.35, -0.1, 0.2, 0.8],
    [-0.05, -0.5, 0.12, 1.2],
];

/// The rays through `side` × `side` pixels from `views` directions, one pixel apart.
///
/// Each entry is a ray's length within a pixel. Rays that miss the picture are zero rows. The
/// right-hand side comes from a picture of discs, and the start is 0.
pub fn tomography(side: usize, views: usize) -> Problem {
    let (half, rays) = (side as f64 / 2.0, (side as f64 * 2.0_f64.sqrt()).ceil() as usize);
    let mut entries = Vec::new();
    for row in 0..views * rays {
        let (sin, cos) = (PI * ((row / rays) as f64 + 0.5) / views as f64).sin_cos();
        let shift = (row % rays) as f64 - (rays - 1) as f64 / 2.0;
        let (origin, direction) = ([half - shift * sin, half + shift * cos], [cos, sin]);
        let crossings = (0..2).flat_map(|axis| {
            (0..=side).map(move |line| (line as f64 - origin[axis]) / direction[axis])
        });
        let mut crossings: Vec<f64> = crossings.filter(|time| time.abs() <= side as f64).collect();
        crossings.sort_by(f64::total_cmp);
        for pair in crossings.windows(2).filter(|pair| pair[1] - pair[0] > 1e-9) {
            let middle =
                [0, 1].map(|axis| origin[axis] + direction[axis] * (pair[0] + pair[1]) / 2.0);
            if middle.iter().all(|place| (0.0..side as f64).contains(place)) {
                entries.push((
                    row,
                    middle[1] as usize * side + middle[0] as usize,
                    pair[1] - pair[0],
                ));
            }
        }
    }
    let density = |pixel: usize| {
        let [x, y] = [pixel % side, pixel / side].map(|place| (place as f64 + 0.5) / half - 1.0);
        PHANTOM
            .iter()
            .filter(|disc| (x - disc[0]).hypot(y - disc[1]) < disc[2])
            .map(|disc| disc[3])
            .sum::<f64>()
    };
    let mut b = vec![0.0; views * rays];
    entries.iter().for_each(|&(row, pixel, length)| b[row] += length * density(pixel));
    Problem { entries: Entries::Sparse(entries), b, start: vec![0.0; side * side], solution: None }
}
