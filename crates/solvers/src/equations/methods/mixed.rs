//! Refinement whose corrections come from conjugate gradients on a 16-bit copy of the matrix.
//!
//! Residuals come from A itself. So does each step of a wide system, from the copy's multipliers,
//! which keeps the point among the combinations of A's own rows.

use crate::driver::Iteration;
use crate::system::System;
use pcrm_geom::linalg::{add_scaled, divide, dot, norm};
use pcrm_kernels::internal::Compact;

/// The copy's rounding allows a well-conditioned solve to shrink the error by this at best.
const GAIN: f64 = 3e-5;
/// A step that leaves more than this share shows that the copy is too rough for the matrix.
const USEFUL: f64 = 0.05;
/// A step aims this far below what would just do.
const MARGIN: f64 = 0.5;

/// What a fit needs to know.
#[derive(Clone, Copy)]
pub(crate) struct Fitting {
    pub(crate) matrix_norm: f64,
    /// The gradient's length, per length of the point, at which the error is small enough.
    pub(crate) slope_per_size: f64,
}

pub(crate) struct MixedPrecision<'a> {
    pub(crate) system: System<'a>,
    pub(crate) rhs: &'a [f64],
    pub(crate) copy: &'a Compact,
    /// Only for a matrix with independent columns, where any step is among the rows' combinations.
    pub(crate) fitting: Option<Fitting>,
    pub(crate) tolerance: f64,
    pub(crate) data_size: f64,
    /// The most passes over the copy in one step.
    pub(crate) most_passes: usize,
    pub(crate) state: State,
}

#[derive(Default)]
pub(crate) struct State {
    residual: Vec<f64>,
    gradient: Vec<f64>,
    pub(crate) misfit: f64,
    /// The length of the residual, or for a fit of the gradient, now and before the last step.
    pub(crate) length: f64,
    before: Option<f64>,
    pub(crate) is_optimal: bool,
}

impl MixedPrecision<'_> {
    fn pass(&self, vector: &[f64], added: Option<&[f64]>, image: &mut [f64], back: &mut [f64]) {
        self.copy.there_and_back(self.system.pool, vector, added, image, back);
        self.system.exchange.sum(back);
    }

    /// Conjugate gradients on the normal equations, for a `gradient` of unit length.
    fn fit(&self, gradient: &mut [f64], share: f64) -> Vec<f64> {
        let (mut step, mut image, mut back) =
            (self.system.per_column(), self.system.per_row(), self.system.per_column());
        let (mut direction, mut squared) = (gradient.to_vec(), 1.0);
        for _ in 0..self.most_passes {
            self.pass(&direction, None, &mut image, &mut back);
            let amount = squared / dot(&direction, &back);
            add_scaled(&mut step, amount, &direction);
            add_scaled(gradient, -amount, &back);
            let before = std::mem::replace(&mut squared, dot(gradient, gradient));
            if !squared.gt(&(share * share)) {
                break;
            }
            direction
                .iter_mut()
                .zip(&*gradient)
                .for_each(|(own, new)| *own = new + squared / before * *own);
        }
        step
    }

    /// Craig's method, for a `residual` of unit length. Returns the multipliers.
    fn multipliers(&self, residual: &mut [f64], share: f64) -> Vec<f64> {
        let system = self.system;
        let (mut multipliers, mut image, mut back) =
            (system.per_row(), system.per_row(), system.per_column());
        let (mut gradient, mut along_rows, mut squared) =
            (system.per_column(), residual.to_vec(), 1.0);
        self.pass(&back, Some(residual), &mut image, &mut gradient);
        let mut direction = gradient.clone();
        for _ in 0..self.most_passes {
            self.pass(&direction, None, &mut image, &mut back);
            let amount = squared / dot(&direction, &direction);
            add_scaled(&mut multipliers, amount, &along_rows);
            add_scaled(residual, -amount, &image);
            add_scaled(&mut gradient, -amount, &back);
            let before = std::mem::replace(&mut squared, system.norm_of_rows(residual).powi(2));
            if !squared.gt(&(share * share)) {
                break;
            }
            for (own, new) in [(&mut direction, &gradient[..]), (&mut along_rows, residual)] {
                own.iter_mut().zip(new).for_each(|(own, new)| *own = new + squared / before * *own);
            }
        }
        multipliers
    }
}

impl Iteration for MixedPrecision<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Self { system, rhs, ref mut state, .. } = *self;
        state.residual.resize(rhs.len(), 0.0);
        let Some(fitting) = self.fitting else {
            state.length = system.residual(point, rhs, &mut state.residual);
            return state.length;
        };
        state.gradient.resize(point.len(), 0.0);
        state.misfit =
            system.residual_and_gradient(point, rhs, &mut state.residual, &mut state.gradient);
        state.length = norm(&state.gradient);
        state.length / fitting.matrix_norm
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let (size, length) = (norm(point), self.state.length);
        let mut enough = self.tolerance * size.max(self.data_size);
        if let Some(Fitting { matrix_norm, slope_per_size }) = self.fitting {
            enough = (enough * matrix_norm).min(slope_per_size * size);
        }
        self.state.is_optimal = length <= enough;
        if self.state.is_optimal
            || self.state.before.replace(length).is_some_and(|before| length > USEFUL * before)
        {
            return None;
        }
        // Steps of equal gain need the fewest passes.
        let remaining = (MARGIN * enough / length).max(f64::EPSILON);
        let share = remaining.powf((remaining.ln() / GAIN.ln()).ceil().recip());
        let mut own = std::mem::take(if self.fitting.is_some() {
            &mut self.state.gradient
        } else {
            &mut self.state.residual
        });
        divide(&mut own, length);
        let step = if self.fitting.is_some() {
            self.fit(&mut own, share)
        } else {
            let mut step = self.system.per_column();
            self.system.apply_transpose(&self.multipliers(&mut own, share), &mut step);
            step
        };
        let moved = Some(length * norm(&step)).filter(|moved| moved.is_finite())?;
        add_scaled(point, length, &step);
        Some(moved)
    }
}
