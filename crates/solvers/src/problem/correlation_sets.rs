//! The two sets whose intersection is the correlation matrices. A matrix is held row after row.

use crate::ConvexSet;
use faer::{MatMut, MatRef};
use pcrm_geom::internal::{Eigen, Structure};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) fn diagonal(entries: &mut [f64], order: usize) -> impl Iterator<Item = &mut f64> {
    entries.iter_mut().step_by(order + 1)
}

/// The square matrices of this order with ones on their diagonal.
pub(crate) struct UnitDiagonal(pub(crate) usize);

impl ConvexSet for UnitDiagonal {
    fn ambient_dimension(&self) -> usize {
        self.0 * self.0
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        diagonal(nearest, self.0).for_each(|entry| *entry = 1.0);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}

/// The symmetric matrices with no eigenvalue below `floor`.
pub(crate) struct AboveFloor {
    pub(crate) order: usize,
    pub(crate) floor: f64,
    latest: Mutex<Latest>,
}

/// What the latest projection computed, for those who would otherwise decompose again.
#[derive(Default)]
pub(crate) struct Latest {
    /// Of the point less `floor` times the identity; `None` if that failed.
    pub(crate) eigen: Option<Eigen>,
    /// The projection less the same.
    pub(crate) excess: Vec<f64>,
}

impl AboveFloor {
    pub(crate) fn new(order: usize, floor: f64) -> Self {
        Self { order, floor, latest: Mutex::default() }
    }

    pub(crate) fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ConvexSet for AboveFloor {
    fn ambient_dimension(&self) -> usize {
        self.order * self.order
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        let (order, Latest { eigen, excess }) = (self.order, &mut *self.latest());
        nearest.copy_from_slice(point);
        diagonal(nearest, order).for_each(|entry| *entry -= self.floor);
        let lowered = MatRef::from_column_major_slice(nearest, order, order);
        *eigen = Eigen::new(lowered).ok();
        excess.clear();
        excess.resize(point.len(), f64::NAN);
        if let Some(eigen) = eigen {
            eigen.positive_part(lowered, MatMut::from_column_major_slice_mut(excess, order, order));
        }
        nearest.copy_from_slice(excess);
        diagonal(nearest, order).for_each(|entry| *entry += self.floor);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}
