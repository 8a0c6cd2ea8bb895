//! P-CRM with memory, an extension of the paper.
//!
//! After a step the error is orthogonal to every direction just used. Keeping those directions,
//! and stepping orthogonally to them, projects the solution onto a larger set than the paper's
//! W_x; with room for all of them the method ends in finitely many steps.

use super::conjugate::Conjugate;
use super::step::{Step, disagreement_at, rounding_at};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef};
use pcrm_geom::internal::ShortestStep;
use pcrm_geom::linalg::{add_scaled, divide, multiply, norm, scattered};
use pcrm_kernels::{Offsets, Team, ThreadPool};

/// Extra coordinates that start at the size of rounding errors and undergo all that the real ones
/// do. They show when little but rounding is left of a direction; a step along that would leave
/// the normals of the sets, and end at a common point that is not the nearest.
const TRACERS: usize = 3;
const TRACER_SIZE: f64 = 4.0 * f64::EPSILON;
/// The largest share of rounding in a direction that is used.
const BLURRIEST: f64 = 1e-8;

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
    has_room: bool,
    summed: Conjugate,
    /// An offset with its tracers, or a step.
    traced: Vec<f64>,
    tracers_used: usize,
    /// The most that a height may have been off since the memory was empty.
    height_error: f64,
}

/// How much of a direction, tracers included, is rounding error.
fn blur(direction: &[f64]) -> f64 {
    norm(&direction[direction.len() - TRACERS..]) / norm(direction)
}

/// Whether a step of `amount` along `direction` is within the error of its own computation.
fn is_noise(amount: f64, direction: &[f64], height_error: f64) -> bool {
    // A fresh direction has a blur of at most √3 tracers, and is always used.
    amount.abs() <= (blur(direction) / TRACER_SIZE - 2.0) * height_error
}

impl RememberingCrm {
    pub(super) fn new(dimension: usize, groups: usize, memory: usize) -> Self {
        let extended = dimension + TRACERS;
        Self {
            bisectors: ShortestStep::new(extended, groups),
            kept: Kept {
                values: Vec::new(),
                dimension: extended,
                count: 0,
                coefficients: Vec::new(),
            },
            room: memory - 1,
            has_room: memory > 1,
            summed: Conjugate::new(extended),
            traced: vec![0.0; extended],
            tracers_used: 0,
            height_error: 0.0,
        }
    }

    /// Makes the offsets the first normals, without their parts along the kept directions.
    fn take_normals(&mut self, offsets: Offsets<'_>, noise: f64) {
        for group in 0..offsets.count() {
            let direction = offsets.direction(group);
            let (copy, tracers) = self.traced.split_at_mut(direction.len());
            copy.copy_from_slice(direction);
            let size = TRACER_SIZE * norm(direction);
            (self.tracers_used..)
                .zip(tracers)
                .for_each(|(index, tracer)| *tracer = size * scattered(index));
            self.tracers_used += TRACERS;
            self.bisectors.set(group, &self.traced, offsets.reach(group), noise);
        }
        // The heights stay as they are, since the error has no part along what is removed.
        // The second round removes what rounding left of the first.
        (0..2).for_each(|_| {
            self.kept.remove_from(self.bisectors.normals.subcols_mut(0, offsets.count()))
        });
    }

    fn step_and_remember(
        &mut self,
        sets: &mut Team<'_>,
        point: &mut [f64],
        size: f64,
    ) -> Option<f64> {
        let noise = rounding_at(size);
        self.take_normals(sets.offsets(point, self.bisectors.heights.len()), noise);
        self.bisectors.solve(disagreement_at(sets, size))?;
        let (mut fresh, amounts) = self.bisectors.basis();
        // Nearly parallel normals magnify what is left along the kept directions.
        self.kept.remove_from(fresh.rb_mut());
        self.traced.fill(0.0);
        for (column, &amount) in fresh.rb().col_iter().zip(amounts) {
            let direction = column.try_as_col_major()?.as_slice();
            if !blur(direction).le(&BLURRIEST) {
                break;
            }
            if amount == 0.0 || is_noise(amount, direction, self.height_error) {
                continue;
            }
            add_scaled(&mut self.traced, amount, direction);
            if self.kept.count < self.room {
                self.kept.values.extend(direction);
                divide(&mut self.kept.values[self.kept.count * direction.len()..], norm(direction));
                self.kept.count += 1;
            }
        }
        let step = &self.traced[..point.len()];
        add_scaled(point, 1.0, step);
        Some(norm(step)).filter(|&length| length > 0.0)
    }

    /// Emptying a full memory stalls on hard problems, so it stays, and the sets are added up.
    fn step_summed(&mut self, sets: &mut Team<'_>, point: &mut [f64], size: f64) -> Option<f64> {
        self.take_normals(sets.weighted_offset(point, None), rounding_at(size));
        let (direction, factor, length) = self.summed.next(
            &ThreadPool::alone(),
            self.bisectors.normals.col_as_slice(0),
            self.bisectors.heights[0],
        )?;
        if !blur(direction).le(&BLURRIEST) || is_noise(length, direction, self.height_error) {
            return None;
        }
        add_scaled(point, factor, &direction[..point.len()]);
        Some(length)
    }
}

impl Step for RememberingCrm {
    fn step(&mut self, sets: &mut Team<'_>, point: &mut [f64]) -> Option<f64> {
        let size = norm(point);
        self.height_error = self.height_error.max(disagreement_at(sets, size));
        let length = if self.has_room {
            self.step_and_remember(sets, point, size)
        } else {
            self.step_summed(sets, point, size)
        };
        // The processes' memories may differ by rounding, so the first one's decides.
        let mut outcome = [length.unwrap_or(-1.0), f64::from(self.kept.count < self.room)];
        sets.share(point);
        sets.share(&mut outcome);
        self.has_room = outcome[1] > 0.0;
        Some(outcome[0]).filter(|&length| length >= 0.0)
    }

    fn forget(&mut self) {
        self.kept.values.clear();
        (self.kept.count, self.has_room) = (0, self.room > 0);
        self.height_error = 0.0;
        self.summed.forget();
    }
}
