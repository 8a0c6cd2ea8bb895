//! Making a velocity field divergence-free, on a closed staggered grid.

use super::{Entries, Problem, gaussian};
use std::f64::consts::PI;

/// One equation for each cell of a box with these `sides`, and one unknown for each inner face.
///
/// Nothing flows through the walls, so one equation depends on the others. The start is a random
/// circulation, which is the solution, plus the gradient of a pressure with rough and smooth parts.
pub fn divergence_free(sides: &[usize], seed: u64) -> Problem {
    let (cells, axes, mut normal) = (sides.iter().product::<usize>(), sides.len(), gaussian(seed));
    let strides: Vec<usize> = (0..axes).map(|axis| sides[..axis].iter().product()).collect();
    let place = |cell: usize, axis: usize| cell / strides[axis] % sides[axis];
    let has_face = |cell: usize, axis: usize| place(cell, axis) + 1 < sides[axis];
    let faces = || {
        (0..cells)
            .flat_map(|cell| (0..axes).map(move |axis| (cell, axis)))
            .filter(|&(cell, axis)| has_face(cell, axis))
    };

    // A flow around the four cells at an inner edge leaves each of them in balance.
    let mut circulation = vec![0.0; cells * axes];
    for (cell, first) in faces() {
        for second in (first + 1..axes).filter(|&second| has_face(cell, second)) {
            let flow = normal();
            circulation[cell * axes + first] += flow;
            circulation[(cell + strides[first]) * axes + second] += flow;
            circulation[(cell + strides[second]) * axes + first] -= flow;
            circulation[cell * axes + second] -= flow;
        }
    }
    let wave = |cell: usize, axis: usize| {
        sides[axis] as f64 / PI * (PI * (place(cell, axis) as f64 + 0.5) / sides[axis] as f64).cos()
    };
    let pressure: Vec<f64> = (0..cells)
        .map(|cell| normal() + (0..axes).map(|axis| wave(cell, axis)).sum::<f64>())
        .collect();

    let (mut entries, mut start, mut solution) = (Vec::new(), Vec::new(), Vec::new());
    for (face, (cell, axis)) in faces().enumerate() {
        let (next, flow) = (cell + strides[axis], circulation[cell * axes + axis]);
        entries.extend([(cell, face, 1.0), (next, face, -1.0)]);
        solution.push(flow);
        start.push(flow + pressure[cell] - pressure[next]);
    }
    Problem {
        entries: Entries::Sparse(entries),
        b: vec![0.0; cells],
        start,
        solution: Some(solution),
    }
}
