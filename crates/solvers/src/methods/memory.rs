//! P-CRM with memory, an extension of the paper.
//!
//! After a step the error is orthogonal to every direction just used. Keeping those directions,
//! and stepping orthogonally to them, projects the solution onto a larger set than the paper's
//! W_x; with room for all of them the method ends in finitely many steps.

use super::{Conjugate, Step, rounding_at};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef};
use pcrm_geom::internal::{ShortestStep, add_scaled, divide, multiply, norm};
use pcrm_kernels::{Crew, Team};

/// Orthonormal directions, one after another.
struct Kept {
    values: Vec<f64>,
    dimension: usize,
    count: usize,
    coefficients: Vec<f64>,
}

impl Kept {
    /// Subtracts from each of `columns` its part along the kept directions.
    fn remove_from(&mut self, mut columns: MatMut<'_, f64>) {
        let kept = MatRef::from_column_major_slice(&self.values, self.dimension, self.count);
        self.coefficients.resize(self.count * columns.ncols(), 0.0);
        let mut along = MatMut::from_column_major_slice_mut(
            &mut self.coefficients,
            self.count,
            columns.ncols(),
        );
        multiply(along.rb_mut(), Accum::Replace, kept.transpose(), columns.rb(), 1.0);
        multiply(columns.rb_mut(), Accum::Add, kept, along.rb(), -1.0);
    }
}

pub(super) struct RememberingCrm {
    bisectors: ShortestStep,
    kept: Kept,
    /// The most directions in `kept`; one more is the summed form's last step.
    room: usize,
    summed: Conjugate,
}

impl RememberingCrm {
    pub(super) fn new(dimension: usize, groups: usize, memory: usize) -> Self {
        let kept = Kept { values: Vec::new(), dimension, count: 0, coefficients: Vec::new() };
        Self {
            bisectors: ShortestStep::new(dimension, groups),
            kept,
            room: memory - 1,
            summed: Conjugate::new(dimension),
        }
    }

    fn step_and_remember(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        let noise = rounding_at(point);
        let offsets = sets.offsets(point, self.bisectors.heights.len());
        for group in 0..offsets.count() {
            self.bisectors.set(group, offsets.direction(group), offsets.reach(group), noise);
        }
        // The heights stay as they are, since the error has no part along what is removed.
        // The second round removes what rounding left of the first.
        self.kept.remove_from(self.bisectors.normals.as_mut());
        self.kept.remove_from(self.bisectors.normals.as_mut());
        let step = self.bisectors.solve(noise)?;
        add_scaled(point, 1.0, step);
        let length = norm(step);

        let dimension = point.len();
        let mut fresh = self.bisectors.basis();
        // Nearly parallel normals magnify what is left along the kept directions.
        self.kept.remove_from(fresh.rb_mut());
        for column in fresh.rb().col_iter().take(self.room - self.kept.count) {
            self.kept.values.extend(column.iter());
            let added = &mut self.kept.values[self.kept.count * dimension..];
            divide(added, norm(added));
            self.kept.count += 1;
        }
        Some(length)
    }

    /// Emptying a full memory stalls on hard problems, so it stays, and the sets are added up.
    fn step_summed(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        let sum = sets.weighted_offset(point, None);
        self.bisectors.set(0, sum.direction(0), sum.reach(0), rounding_at(point));
        self.kept.remove_from(self.bisectors.normals.subcols_mut(0, 1));
        self.kept.remove_from(self.bisectors.normals.subcols_mut(0, 1));
        let normal = self.bisectors.normals.col_as_slice(0);
        if norm(normal) < 1e-12 {
            return None;
        }
        self.summed.advance(&Crew::alone(), point, normal, self.bisectors.heights[0])
    }
}

impl Step for RememberingCrm {
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        if self.kept.count < self.room {
            self.step_and_remember(sets, point)
        } else {
            self.step_summed(sets, point)
        }
    }

    fn forget(&mut self) {
        self.kept.values.clear();
        self.kept.count = 0;
        self.summed.forget();
    }
}
