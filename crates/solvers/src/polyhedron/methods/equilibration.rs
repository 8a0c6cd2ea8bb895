//! Units in which every row and column of C has an entry near 1, for an interior point to start in.

use crate::polyhedron::data::Polyhedron;

/// Further passes change little.
const PASSES: usize = 2;
/// A column of tiny entries may be noise, so no unit is more than this many standard deviations.
const LONGEST: f64 = 1e6;

/// The unit of each value, and then that of each row. A value that cannot move has 0.
pub(super) fn units(polyhedron: &Polyhedron<'_>) -> Vec<f64> {
    let Polyhedron { constraints, bounds, .. } = polyhedron;
    let sigma = |j: usize| if bounds.are_equal(j) { 0.0 } else { constraints.variances[j].sqrt() };
    let mut of_values: Vec<f64> = (0..constraints.ncols()).map(sigma).collect();
    let mut of_rows: Vec<f64> = constraints.weights.iter().map(|weight| weight.sqrt()).collect();
    for _ in 0..PASSES {
        let mut largest = vec![0.0; of_values.len()];
        for i in (0..of_rows.len()).filter(|&i| polyhedron.is_effective(i)) {
            let scale = of_rows[i].recip();
            constraints
                .rows
                .row(i)
                .for_each(|(j, value)| largest[j] = (value.abs() * scale).max(largest[j]));
        }
        for (j, unit) in of_values.iter_mut().enumerate().filter(|(j, _)| largest[*j] > 0.0) {
            *unit = largest[j].recip().min(LONGEST * sigma(j));
        }
        for (i, unit) in of_rows.iter_mut().enumerate() {
            *unit = constraints
                .rows
                .row(i)
                .map(|(j, value)| value.abs() * of_values[j])
                .fold(0.0, f64::max);
        }
    }
    [of_values, of_rows].concat()
}
