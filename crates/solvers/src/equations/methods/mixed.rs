//! Refinement whose corrections come from conjugate gradients on a 16-bit copy of the matrix.
//!
//! Residuals come from A itself. So does each step of a wide system, from the copy's multipliers,
//! which keeps the point among the combinations of A's own rows.

use crate::driver::Iteration;
use crate::factors::{ConjugateGradients, PositiveSystem};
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

/// The copy's normal equations, for a right-hand side of unit length. On the rows' side this is Craig's method.
struct RoughNormal<'r> {
    system: System<'r>,
    copy: &'r Compact,
    share: f64,
    /// On the rows' side, Aᵀ times the residual and the direction, so that one pass serves a step.
    across: Option<[Vec<f64>; 2]>,
    /// The product of a pass that is not the image.
    other: Vec<f64>,
}

impl PositiveSystem for RoughNormal<'_> {
    fn multiply(&mut self, direction: &[f64], kept: f64, image: &mut [f64]) -> f64 {
        let System { pool, exchange, .. } = self.system;
        let Some([gradient, along]) = &mut self.across else {
            self.copy.there_and_back(pool, direction, None, &mut self.other, image);
            exchange.sum(image);
            return dot(direction, image);
        };
        along.iter_mut().zip(&*gradient).for_each(|(own, new)| *own = new + kept * *own);
        self.copy.there_and_back(pool, along, None, image, &mut self.other);
        exchange.sum(&mut self.other);
        dot(along, along)
    }

    fn is_solved(&mut self, length: f64, residual: &[f64]) -> bool {
        self.across.iter_mut().for_each(|[gradient, _]| add_scaled(gradient, -length, &self.other));
        !self.total(dot(residual, residual)).gt(&(self.share * self.share))
    }

    fn total(&self, own: f64) -> f64 {
        if self.across.is_some() { self.system.total(own) } else { own }
    }
}

impl MixedPrecision<'_> {
    /// The step that shrinks a residual or a gradient of unit length to `share`.
    fn correction(&self, unit: &mut [f64], share: f64) -> Vec<f64> {
        let Self { system, copy, .. } = *self;
        let mut normal = RoughNormal { system, copy, share, across: None, other: system.per_row() };
        if self.fitting.is_some() {
            return ConjugateGradients::solution(&mut normal, unit, self.most_passes);
        }
        let (mut step, mut gradient) = (system.per_column(), system.per_column());
        copy.there_and_back(system.pool, &step, Some(unit), &mut normal.other, &mut gradient);
        system.exchange.sum(&mut gradient);
        (normal.across, normal.other) = (Some([gradient, step.clone()]), step.clone());
        let multipliers = ConjugateGradients::solution(&mut normal, unit, self.most_passes);
        system.apply_transpose(&multipliers, &mut step);
        step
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
        let step = self.correction(&mut own, share);
        let moved = Some(length * norm(&step)).filter(|moved| moved.is_finite())?;
        add_scaled(point, length, &step);
        Some(moved)
    }
}
