//! An ellipsoid in the coordinates of its own axes, where it is Σ (z_j / s_j)² ≤ 1.

use crate::linalg::norm;

/// Newton's steps rise to the root without passing it, and need a few dozen at the very most.
const MOST_NEWTON_STEPS: usize = 200;

/// The projection of an outside point, which divides its coordinate j by 1 + t / s_j².
pub(super) struct Shrunk {
    /// Each coordinate of the projection over its semi-axis.
    pub(super) shares: Vec<f64>,
    /// t over the square of `unit`, in which it is neither huge nor tiny.
    multiplier: f64,
    unit: f64,
}

impl Shrunk {
    /// Finds the t that puts the point on the boundary. `None` if the point is inside.
    pub(super) fn new(coordinates: &[f64], semi_axes: &[f64]) -> Option<Self> {
        let mut shares: Vec<f64> =
            coordinates.iter().zip(semi_axes).map(|(value, axis)| value / axis).collect();
        if norm(&shares) <= 1.0 {
            return None;
        }
        let unit = norm(coordinates);
        let pairs =
            || coordinates.iter().zip(semi_axes).map(|(value, axis)| (value / unit, axis / unit));
        // No single coordinate may be outside, which bounds t from below.
        let mut t = pairs().map(|(value, axis)| axis * (value.abs() - axis)).fold(0.0, f64::max);
        for _ in 0..MOST_NEWTON_STEPS {
            for (share, (value, axis)) in shares.iter_mut().zip(pairs()) {
                *share = value / (axis + t / axis);
            }
            // Newton's method on 1 / length, which is concave and nearly linear in t.
            let length = norm(&shares);
            let slope: f64 = (shares.iter().zip(pairs()))
                .map(|(share, (_, axis))| (share / length).powi(2) / (axis * axis + t))
                .sum();
            let raised = t + (length - 1.0) / slope;
            if length <= 1.0 + f64::EPSILON || !raised.gt(&t) {
                break;
            }
            t = raised;
        }
        Some(Self { shares, multiplier: t, unit })
    }

    /// What coordinate `j` loses. This takes no difference, so a very long `semi_axis` costs no digit.
    pub(super) fn loss(&self, j: usize, semi_axis: f64) -> f64 {
        self.shares[j] * (self.multiplier / (semi_axis / self.unit)) * self.unit
    }
}

/// The curvature along each axis, at the boundary point with these `coordinates`.
pub(super) fn curvatures(coordinates: &[f64], semi_axes: &[f64]) -> Option<Vec<f64>> {
    // Relative to the shortest semi-axis, no square overflows.
    let shortest = semi_axes.iter().copied().fold(f64::INFINITY, f64::min);
    let mut values: Vec<f64> = semi_axes.iter().map(|axis| (shortest / axis).powi(2)).collect();
    let gradient: Vec<f64> =
        coordinates.iter().zip(&values).map(|(value, weight)| value * weight).collect();
    let slope = norm(&gradient);
    values.iter_mut().for_each(|value| *value /= slope);
    norm(&values).is_finite().then_some(values)
}
