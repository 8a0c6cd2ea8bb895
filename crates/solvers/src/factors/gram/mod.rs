//! A Cholesky factor of the smaller Gram matrix, shifted so that dependent lines do no harm.
//!
//! The shift δ makes every solve approximate. Steps still lie in the range of Āᵀ, so repeating
//! them leads to the nearest point.

mod dense;
mod ordering;
mod probe;
mod sparse;

pub(super) use dense::Triangle;
pub(crate) use ordering::{Ordering, Side};

use super::inverse::{Inverse, SolveWork, Work, sized};
use crate::system::System;
use faer::MatMut;
use probe::{Probe, RESOLVED};
use sparse::SparseFactor;

/// Shifts are relative to the Gram matrix's norm. This is the least that keeps its pivots positive.
const SOLVING_SHIFT: f64 = 16.0 * f64::EPSILON;
/// The part of a residual that no step removes is divided by the shift, and its rounding with it.
const FITTING_SHIFT: f64 = 1e-10;
/// With dependent columns a step takes two solves, which would magnify rounding beyond any less.
const COLUMNS_SHIFT: f64 = 1e-12;
/// The shift's multiples that are tried in turn while the factorization breaks down.
const SHIFT_GROWTH: [f64; 3] = [1.0, 1e3, 3e5];
/// From this shift on, eliminating a singular sparse part before its border keeps some digits.
const SAFE_BESIDE_BORDER: f64 = 1e-9;

/// What a factor is for, which decides its shift.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Consistent equations, to as high a condition number as possible.
    Solving,
    /// Residuals with a part that no step can remove, which a tiny shift would amplify.
    Fitting,
}

enum Cholesky {
    Dense(Triangle),
    Sparse(Box<SparseFactor>),
}

pub(crate) struct Gram {
    pub(crate) side: Side,
    cholesky: Cholesky,
    shift: f64,
    /// Whether the lines that are not zero are clearly independent.
    pub(crate) has_full_rank: bool,
    /// Their number, if so.
    pub(crate) rank: Option<usize>,
    /// An estimate of Ā's smallest nonzero singular value.
    pub(crate) weakest: f64,
}

impl Gram {
    /// `None` if cancelled, and `Some(None)` if the factorization broke down.
    pub(crate) fn new(
        system: System<'_>,
        ordering: &Ordering,
        purpose: Purpose,
        cancelled: &mut dyn FnMut() -> bool,
    ) -> Option<Option<Self>> {
        let relative_shift = match (ordering.side, purpose) {
            (Side::Rows, Purpose::Solving) => SOLVING_SHIFT,
            (Side::Rows, Purpose::Fitting) => FITTING_SHIFT,
            (Side::Columns, _) => COLUMNS_SHIFT,
        };
        let threads = system.pool.threads();
        for growth in SHIFT_GROWTH {
            let shift_for = |norm: f64| growth * relative_shift * norm.max(1.0);
            // A zero line takes no part in any product, so any pivot will do for it.
            let added = |entry: f64, shift: f64| if entry > 0.0 { shift } else { 1.0 };
            let (diagonal, shift, cholesky) = if let Some(ordered) = &ordering.sparse {
                let (diagonal, norm) = ordered.diagonal_and_norm();
                let shift = shift_for(norm);
                let factor = ordered.factor(
                    diagonal.iter().map(|&entry| added(entry, shift)),
                    shift,
                    threads,
                );
                (diagonal, shift, factor.map(Box::new).map(Cholesky::Sparse))
            } else {
                let gram = Triangle::gram(system, ordering.side, cancelled)?;
                let (diagonal, shift) = (gram.diagonal(), shift_for(gram.norm()));
                let factor = gram
                    .cholesky(diagonal.iter().map(|&entry| entry + added(entry, shift)), threads);
                (diagonal, shift, factor.map(Cholesky::Dense))
            };
            if system.total(f64::from(cholesky.is_none())) > 0.0 {
                continue;
            }
            let mut gram = Self {
                side: ordering.side,
                cholesky: cholesky?,
                shift,
                has_full_rank: false,
                rank: None,
                weakest: 0.0,
            };
            let solve = |values: &mut [f64], work: &mut SolveWork| gram.solve(values, work);
            let probe = Probe { system, side: gram.side, shift, solve: &solve };
            // Without its border the matrix may be singular, and a small shift then loses all digits.
            let is_bordered = ordering.sparse.as_ref().is_some_and(|ordered| ordered.is_bordered());
            if is_bordered && growth * relative_shift < SAFE_BESIDE_BORDER && !probe.is_accurate() {
                continue;
            }
            (gram.has_full_rank, gram.weakest) = probe.weakest(&diagonal);
            gram.rank =
                gram.has_full_rank.then(|| diagonal.iter().filter(|&&entry| entry > 0.0).count());
            if gram.weakest.is_finite() {
                return Some(Some(gram));
            }
        }
        Some(None)
    }

    /// Whether the shift is small beside every nonzero singular value's square.
    pub(crate) fn resolves_all(&self) -> bool {
        self.weakest.powi(2) > RESOLVED * self.shift
    }

    fn solve(&self, values: &mut [f64], work: &mut SolveWork) {
        match &self.cholesky {
            Cholesky::Dense(factor) => factor.solve(values),
            Cholesky::Sparse(factor) => factor.solve(values, work),
        }
    }

    /// Solves for many columns at once. The factor must be that of a dense matrix.
    pub(crate) fn solve_columns(&self, columns: MatMut<'_, f64>) {
        let Cholesky::Dense(factor) = &self.cholesky else {
            unreachable!("a dense matrix has a dense factor")
        };
        factor.solve_columns(columns);
    }

    /// Writes y ≈ (Ā Āᵀ)⁺ `residual`.
    fn multipliers(
        &self,
        system: System<'_>,
        residual: &[f64],
        multipliers: &mut [f64],
        work: &mut Work,
    ) {
        if self.side == Side::Rows {
            multipliers.copy_from_slice(residual);
            return self.solve(multipliers, &mut work.solve);
        }
        let gradient = sized(&mut work.per_column, system.rows.ncols());
        system.apply_transpose(residual, gradient);
        (0..2).for_each(|_| self.solve(gradient, &mut work.solve));
        system.apply(gradient, multipliers);
    }

    /// Like [`Self::multipliers`], but with no part that Āᵀ annuls, which would falsify ⟨y, residual⟩.
    pub(crate) fn clean_multipliers(
        &self,
        system: System<'_>,
        residual: &[f64],
        multipliers: &mut [f64],
        work: &mut Work,
    ) {
        self.multipliers(system, residual, multipliers, work);
        if self.side == Side::Rows && !self.has_full_rank {
            let step = sized(&mut work.per_column, system.rows.ncols());
            system.apply_transpose(multipliers, step);
            system.apply(step, multipliers);
            self.solve(multipliers, &mut work.solve);
        }
    }

    /// Writes about (Āᵀ Ā)⁺ `gradient`, in the range of Āᵀ.
    pub(crate) fn newton_step(
        &self,
        system: System<'_>,
        gradient: &[f64],
        step: &mut [f64],
        work: &mut Work,
    ) {
        let per_row = sized(&mut work.per_row, system.rows.nrows());
        if self.side == Side::Rows {
            system.apply(gradient, per_row);
            (0..2).for_each(|_| self.solve(per_row, &mut work.solve));
            return system.apply_transpose(per_row, step);
        }
        step.copy_from_slice(gradient);
        self.solve(step, &mut work.solve);
        if !self.has_full_rank {
            // Each solve magnifies rounding errors in the null space, and multiplying by Ā removes
            // them. The gradient's own go first, or two solves would lift them above the signal.
            let cleaned = sized(&mut work.per_column, step.len());
            system.apply_normal(step, per_row, cleaned);
            (0..2).for_each(|_| self.solve(cleaned, &mut work.solve));
            system.apply_normal(cleaned, per_row, step);
        }
    }
}

impl Inverse for Gram {
    fn step_for(&self, system: System<'_>, residual: &[f64], step: &mut [f64], work: &mut Work) {
        if self.side == Side::Columns && self.has_full_rank {
            system.apply_transpose(residual, step);
            return self.solve(step, &mut work.solve);
        }
        let mut multipliers = std::mem::take(&mut work.per_row);
        self.multipliers(system, residual, sized(&mut multipliers, residual.len()), work);
        system.apply_transpose(&multipliers, step);
        work.per_row = multipliers;
    }
}
