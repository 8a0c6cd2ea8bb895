//! Steps from preconditioned conjugate gradients: on the multipliers of the rows, or on the normal
//! equations of differences along a network's links.
//!
//! A step is several cycles, because turning their result into a point and measuring it costs
//! about as much as a cycle does.

use crate::driver::Iteration;
use crate::factors::{Laplacian, Solver};
use crate::system::System;
use pcrm_kernels::internal::{add_scaled, norm};

/// The most cycles in a step.
pub(crate) const CYCLES: usize = 8;
/// A step aims this far below the goal, since its own residual weighs the nodes differently.
const MARGIN: f64 = 0.7;
/// The error after a cycle is at most about this many times that cycle's step.
const ERROR_PER_STEP: f64 = 2.0;
/// A fit goes on until its error is this many times the tolerance.
const FIT_ERROR: f64 = 300.0;

pub(crate) struct Preconditioned<'a> {
    system: System<'a>,
    rhs: &'a [f64],
    solver: Solver<'a>,
    /// The network, if the rows are differences along its links.
    differences: Option<&'a Laplacian>,
    /// If set, the driver is shown the gradient's length over this, rather than the misfit.
    matrix_norm: Option<f64>,
    tolerance: f64,
    data_size: f64,
    per_row: Vec<f64>,
    per_column: Vec<f64>,
    measured: f64,
    /// What the last cycle suggests, for differences.
    pub(crate) error: Option<f64>,
    pub(crate) is_optimal: bool,
}

impl<'a> Preconditioned<'a> {
    pub(crate) fn new(
        system: System<'a>,
        rhs: &'a [f64],
        (solver, differences): (Solver<'a>, Option<&'a Laplacian>),
        matrix_norm: Option<f64>,
        tolerance: f64,
        data_size: f64,
    ) -> Self {
        Self {
            system,
            rhs,
            solver,
            differences,
            matrix_norm,
            tolerance,
            data_size,
            per_row: system.per_row(),
            per_column: system.per_column(),
            measured: f64::INFINITY,
            error: None,
            is_optimal: false,
        }
    }
}

impl Iteration for Preconditioned<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Self { system, rhs, .. } = *self;
        self.measured = system.residual(point, rhs, &mut self.per_row);
        if self.differences.is_some() {
            system.apply_transpose(&self.per_row, &mut self.per_column);
        }
        self.measured = self
            .matrix_norm
            .map_or(self.measured, |matrix_norm| norm(system.pool, &self.per_column) / matrix_norm);
        self.measured
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let (pool, size) = (self.system.pool, norm(self.system.pool, point));
        let mut share = self.tolerance * size.max(self.data_size) / self.measured;
        if let Some(network) = self.differences {
            // The gradient of a fit says little about its error, and a misfit may never vanish.
            let accuracy =
                self.error.map_or(0.0, |error| FIT_ERROR * self.tolerance * size / error);
            self.is_optimal = self.measured == 0.0
                || (accuracy >= 1.0 && (share >= 1.0 || self.matrix_norm.is_none()));
            if self.is_optimal && (self.matrix_norm.is_some() || accuracy >= 1e4) {
                return None;
            }
            share = if self.matrix_norm.is_some() { share.min(accuracy) } else { share };
            network.balance(&mut self.per_column);
            let last = self.solver.solve(pool, &mut self.per_column, MARGIN * share, CYCLES)?;
            network.balance(&mut self.per_column);
            self.error = Some(ERROR_PER_STEP * last * norm(pool, &self.per_column));
        } else {
            self.solver.solve(pool, &mut self.per_row, MARGIN * share, CYCLES)?;
            self.system.apply_transpose(&self.per_row, &mut self.per_column);
        }
        add_scaled(pool, point, 1.0, &self.per_column);
        Some(norm(pool, &self.per_column))
    }

    fn forget(&mut self) {
        self.solver.forget();
    }
}
