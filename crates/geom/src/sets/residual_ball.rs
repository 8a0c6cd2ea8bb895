//! The points at which a system of equations is missed by at most a radius.

use super::axes::{Shrunk, curvatures};
use super::set::{ConvexSet, Curvature, Structure, check_extent};
use crate::Error;
use crate::error::{check_finite, check_size};
use crate::linalg::{Svd, add_scaled, dot, norm};
use faer::{Mat, MatRef};

/// The points with ‖`matrix` · x − `target`‖ ≤ `radius`, for a matrix of any shape.
///
/// It is an ellipsoid, or a cylinder along the matrix's null space. A projection costs the number of
/// columns times the rank.
///
/// ```
/// use pcrm_geom::ConvexSet;
/// use pcrm_geom::faer::mat;
/// use pcrm_geom::sets::ResidualBall;
///
/// // The sum of the two values lies between 3 and 5.
/// let strip = ResidualBall::new(mat![[1.0, 1.0]].as_ref(), &[4.0], 1.0)?;
/// assert!((strip.projection(&[0.0, 0.0])[0] - 1.5).abs() < 1e-14);
/// # Ok::<(), pcrm_geom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ResidualBall {
    /// The right singular vectors, as far as the rank.
    directions: Mat<f64>,
    /// The best fit's coordinates along those.
    center: Vec<f64>,
    /// All zero if only the best fits belong to the set.
    semi_axes: Vec<f64>,
}

impl ResidualBall {
    /// Takes one singular value decomposition, which costs what the smaller side of `matrix` does.
    ///
    /// # Errors
    /// Besides bad arguments, a `radius` below the least residual that any point has.
    pub fn new(matrix: MatRef<'_, f64>, target: &[f64], radius: f64) -> Result<Self, Error> {
        check_size("the residual ball's target", matrix.nrows(), target.len())?;
        check_finite("the residual ball's target", target)?;
        check_extent("the residual ball's radius", radius)?;
        if !matrix.is_all_finite() {
            return Err(Error::NotFinite("the residual ball's matrix"));
        }
        let (rows, columns) = matrix.shape();
        let (unit, scales) = column_scales(matrix);
        let even = Mat::from_fn(rows, columns, |i, j| matrix[(i, j)] / unit / scales[j]);
        let svd = Svd::new(even.as_ref())?;
        let rounding = f64::EPSILON * rows.max(columns) as f64;
        let rank = svd.rank(rounding * svd.values.first().unwrap_or(&0.0));

        let mut unreached = target.to_vec();
        let mut axes = Vec::with_capacity(rank);
        for (k, value) in svd.values[..rank].iter().enumerate() {
            let height = dot(svd.left.col_as_slice(k), &unreached);
            add_scaled(&mut unreached, -height, svd.left.col_as_slice(k));
            let entries = svd.right.col_as_slice(k).iter().zip(&scales);
            axes.push(Row {
                entries: entries.map(|(v, scale)| value * v * scale).collect(),
                height,
            });
        }
        if scales.iter().any(|&scale| scale != 1.0) {
            orthogonalize(&mut axes);
        }
        let values: Vec<f64> = axes.iter().map(|row| norm(&row.entries)).collect();
        let center: Vec<f64> =
            axes.iter().zip(&values).map(|(row, value)| row.height / value / unit).collect();
        let least = if rank == rows { 0.0 } else { norm(&unreached) };
        if least > radius + 4.0 * rounding * norm(target) {
            return Err(Error::InvalidSet(format!(
                "the residual ball is empty: its radius is {radius}, but no point has a residual below {least}"
            )));
        }
        if !norm(&center).is_finite() {
            return Err(Error::Overflow);
        }
        let room = (radius - least).max(0.0).sqrt() * (radius + least).sqrt();
        let semi_axes = values.iter().map(|value| room / value / unit).collect();
        let directions = Mat::from_fn(columns, rank, |j, k| axes[k].entries[j] / values[k]);
        Ok(Self { directions, center, semi_axes })
    }

    fn coordinates(&self, point: &[f64]) -> Vec<f64> {
        let along =
            |(j, center): (usize, &f64)| dot(self.directions.col_as_slice(j), point) - center;
        self.center.iter().enumerate().map(along).collect()
    }

    fn is_flat(&self) -> bool {
        self.semi_axes.first() == Some(&0.0)
    }
}

/// The largest entry, and a divisor for each column that is far smaller, so that its units do not
/// make it count as rounding.
fn column_scales(matrix: MatRef<'_, f64>) -> (f64, Vec<f64>) {
    /// A column within this share of the largest loses too few digits to be worth the rotations.
    const EVEN: f64 = 1e-3;
    /// The square of a smaller share would underflow.
    const LEAST: f64 = 1e-130;
    let unit = matrix.norm_max().max(f64::MIN_POSITIVE);
    let shares = matrix.col_iter().map(|column| column.norm_max() / unit);
    (unit, shares.map(|share| if (LEAST..EVEN).contains(&share) { share } else { 1.0 }).collect())
}

/// One equation: `entries` · x = `height`.
struct Row {
    entries: Vec<f64>,
    height: f64,
}

/// Rotates pairs of `rows` until all are orthogonal. That is Jacobi's method for singular values,
/// whose rounding in each column is relative to that column (Demmel and Veselić, 1992).
fn orthogonalize(rows: &mut [Row]) {
    /// It converges quadratically, mostly within ten sweeps.
    const MOST_SWEEPS: usize = 60;
    for _ in 0..MOST_SWEEPS {
        let mut has_rotated = false;
        for k in 1..rows.len() {
            let (earlier, rest) = rows.split_at_mut(k);
            for other in earlier {
                has_rotated |= rotate(other, &mut rest[0]);
            }
        }
        if !has_rotated {
            return;
        }
    }
}

/// Makes two rows orthogonal, and returns whether they were not already.
fn rotate(first: &mut Row, second: &mut Row) -> bool {
    let product = dot(&first.entries, &second.entries);
    let (first_length, second_length) = (norm(&first.entries), norm(&second.entries));
    let rounding = f64::EPSILON * (first.entries.len() as f64).sqrt();
    if product.abs() <= rounding * first_length * second_length {
        return false;
    }
    let cotangent = (second_length.powi(2) - first_length.powi(2)) / (2.0 * product);
    let tangent = cotangent.signum() / (cotangent.abs() + cotangent.hypot(1.0));
    let cosine = tangent.hypot(1.0).recip();
    let heights = [(&mut first.height, &mut second.height)];
    for (a, b) in first.entries.iter_mut().zip(&mut second.entries).chain(heights) {
        (*a, *b) = (cosine * (*a - tangent * *b), cosine * (*b + tangent * *a));
    }
    true
}

impl ConvexSet for ResidualBall {
    fn ambient_dimension(&self) -> usize {
        self.directions.nrows()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        let mut losses = self.coordinates(point);
        if !self.is_flat() {
            let Some(shrunk) = Shrunk::new(&losses, &self.semi_axes) else { return };
            for (j, (loss, &axis)) in losses.iter_mut().zip(&self.semi_axes).enumerate() {
                *loss = shrunk.loss(j, axis);
            }
        }
        for (j, loss) in losses.iter().enumerate() {
            add_scaled(nearest, -loss, self.directions.col_as_slice(j));
        }
    }

    fn cost(&self) -> usize {
        self.directions.nrows() * (2 * self.center.len() + 2) + 64 * self.center.len()
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }

    fn curvature(&self, contact: &[f64]) -> Option<Curvature<'_>> {
        let values = curvatures(&self.coordinates(contact), &self.semi_axes)?;
        Some(Curvature { isotropic: 0.0, directions: Some(self.directions.as_ref()), values })
    }
}
