//! Craig's method: each row is a block, and their offsets are added up. One pass over A a sweep.

use super::products::Products;
use crate::driver::Iteration;
use crate::methods::Conjugate;
use crate::system::System;
use pcrm_kernels::internal::add_scaled;

pub(crate) struct Craig<'a, P = System<'a>> {
    system: P,
    rhs: &'a [f64],
    residual: Vec<f64>,
    direction: Vec<f64>,
    height: f64,
    conjugate: Conjugate,
}

impl<'a, P: Products> Craig<'a, P> {
    pub(crate) fn new(system: P, rhs: &'a [f64]) -> Self {
        let (residual, direction) = (system.per_row(), system.per_column());
        let conjugate = Conjugate::new(direction.len());
        Self { system, rhs, residual, direction, height: 0.0, conjugate }
    }
}

impl<P: Products> Iteration for Craig<'_, P> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Self { system, rhs, .. } = *self;
        let length =
            system.residual_and_gradient(point, rhs, &mut self.residual, &mut self.direction);
        self.height = length * length;
        length
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let system = self.system;
        let (direction, factor, length) =
            self.conjugate.next(system.pool(), &self.direction, self.height)?;
        add_scaled(system.pool(), point, factor, direction);
        Some(length)
    }

    fn forget(&mut self) {
        self.conjugate.forget();
    }
}
