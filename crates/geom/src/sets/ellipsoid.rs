//! The ellipsoid, whose projection needs the root of one equation in one multiplier.

use super::eigen::Eigen;
use super::set::{ConvexSet, Structure};
use crate::Error;
use crate::error::{check_finite, check_size};
use crate::linalg::{add_scaled, dot, norm};
use faer::{Mat, MatRef};

/// Newton's steps rise to the root without passing it, and need a few dozen at the very most.
const MOST_NEWTON_STEPS: usize = 200;

/// The points with (x − `center`)ᵀ M (x − `center`) ≤ 1.
#[derive(Clone, Debug)]
pub struct Ellipsoid {
    center: Vec<f64>,
    semi_axes: Vec<f64>,
    /// The directions of the axes, one a column, unless they are the coordinates' own.
    directions: Option<Mat<f64>>,
}

impl Ellipsoid {
    /// M is the symmetric part of `matrix`, and has no negative eigenvalue. A singular M gives a
    /// cylinder. For a confidence region, M is the inverse covariance divided by the χ² quantile.
    pub fn new(center: &[f64], matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        check_finite("the ellipsoid's center", center)?;
        check_size("the ellipsoid's matrix", center.len(), matrix.nrows())?;
        check_size("a row of the ellipsoid's matrix", center.len(), matrix.ncols())?;
        let Eigen { values, vectors } = Eigen::new(matrix)?;
        let rounding = 4.0 * f64::EPSILON * values.len() as f64 * norm(&values);
        if let Some(lowest) = values.first().filter(|&&lowest| lowest < -rounding) {
            return Err(Error::InvalidSet(format!(
                "the ellipsoid's matrix must be positive semidefinite, \
                 but it has the eigenvalue {lowest:.3e}"
            )));
        }
        let semi_axis =
            |&value: &f64| if value > 0.0 { value.sqrt().recip() } else { f64::INFINITY };
        let semi_axes = values.iter().map(semi_axis).collect();
        Ok(Self { center: center.to_vec(), semi_axes, directions: Some(vectors) })
    }

    /// The points with Σ ((x − `center`) / `semi_axes`)² ≤ 1. A semi-axis may be infinite.
    pub fn axis_aligned(center: &[f64], semi_axes: &[f64]) -> Result<Self, Error> {
        check_finite("the ellipsoid's center", center)?;
        check_size("the list of semi-axes", center.len(), semi_axes.len())?;
        if let Some(j) = semi_axes.iter().position(|length| !length.gt(&0.0)) {
            return Err(Error::InvalidSet(format!(
                "the ellipsoid's semi-axis {j} (counting from 0) must be positive, not {}",
                semi_axes[j]
            )));
        }
        Ok(Self { center: center.to_vec(), semi_axes: semi_axes.to_vec(), directions: None })
    }

    /// Projects coordinates along the axes, and returns whether they were outside.
    ///
    /// The projection divides coordinate j by 1 + t / s_j², for the t that puts it on the boundary.
    fn shrink(&self, coordinates: &mut [f64]) -> bool {
        let mut shares: Vec<f64> =
            coordinates.iter().zip(&self.semi_axes).map(|(value, axis)| value / axis).collect();
        if norm(&shares) <= 1.0 {
            return false;
        }
        // In this unit t is neither huge nor tiny.
        let unit = norm(coordinates);
        let pairs = || {
            let pairs = coordinates.iter().zip(&self.semi_axes);
            pairs.map(|(value, axis)| (value / unit, axis / unit))
        };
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
        for ((value, share), axis) in coordinates.iter_mut().zip(shares).zip(&self.semi_axes) {
            if axis.is_finite() {
                *value = share * axis;
            }
        }
        true
    }
}

impl ConvexSet for Ellipsoid {
    fn ambient_dimension(&self) -> usize {
        self.center.len()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        add_scaled(nearest, -1.0, &self.center);
        let mut coordinates = match &self.directions {
            Some(axes) => (0..point.len()).map(|j| dot(axes.col_as_slice(j), nearest)).collect(),
            None => nearest.to_vec(),
        };
        if !self.shrink(&mut coordinates) {
            return nearest.copy_from_slice(point);
        }
        nearest.copy_from_slice(&self.center);
        match &self.directions {
            Some(axes) => {
                for (j, &value) in coordinates.iter().enumerate() {
                    add_scaled(nearest, value, axes.col_as_slice(j));
                }
            }
            None => add_scaled(nearest, 1.0, &coordinates),
        }
    }

    fn cost(&self) -> usize {
        let rotations = self.directions.as_ref().map_or(0, |axes| 2 * axes.ncols());
        self.center.len() * (rotations + 64)
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}
