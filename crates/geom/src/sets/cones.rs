//! The second-order cone and the cone of positive semidefinite matrices.

use super::eigen::Eigen;
use super::set::{ConvexSet, Structure};
use crate::Error;
use crate::linalg::norm;
use faer::{MatMut, MatRef};

/// The points (t, v) with ‖v‖ ≤ t, where t is the first value and v is the rest.
#[derive(Clone, Debug)]
pub struct SecondOrderCone {
    dimension: usize,
}

impl SecondOrderCone {
    /// The cone in ℝ^`dimension`, which counts t.
    pub fn new(dimension: usize) -> Result<Self, Error> {
        if dimension == 0 {
            return Err(Error::NoneGiven("coordinate of a second-order cone"));
        }
        Ok(Self { dimension })
    }
}

impl ConvexSet for SecondOrderCone {
    fn ambient_dimension(&self) -> usize {
        self.dimension
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        let (height, radius) = (point[0], norm(&point[1..]));
        if radius <= height {
            return;
        }
        if radius <= -height {
            return nearest.fill(0.0);
        }
        nearest[0] = height.midpoint(radius);
        let share = nearest[0] / radius;
        nearest[1..].iter_mut().for_each(|value| *value *= share);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}

/// The symmetric matrices with no negative eigenvalue.
///
/// A point holds all the entries of a square matrix, row after row, so that distances are in the
/// Frobenius norm. It need not be symmetric; its projection is.
#[derive(Clone, Debug)]
pub struct PsdCone {
    order: usize,
}

impl PsdCone {
    /// The cone of matrices with `order` rows and columns.
    pub fn new(order: usize) -> Result<Self, Error> {
        order.checked_mul(order).map(|_| Self { order }).ok_or(Error::Overflow)
    }
}

impl ConvexSet for PsdCone {
    fn ambient_dimension(&self) -> usize {
        self.order * self.order
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        let order = self.order;
        let matrix = MatRef::from_column_major_slice(point, order, order);
        match Eigen::new(matrix) {
            Ok(eigen) => eigen
                .positive_part(matrix, MatMut::from_column_major_slice_mut(nearest, order, order)),
            Err(_) => nearest.fill(f64::NAN),
        }
    }

    fn cost(&self) -> usize {
        self.ambient_dimension().saturating_mul(8 * self.order)
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}
