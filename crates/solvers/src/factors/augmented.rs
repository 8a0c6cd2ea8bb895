//! A sparse LU factor of [αI Āᵀ; Ā −βI], for matrices whose Gram matrix is singular to rounding.

use super::inverse::{Inverse, Work, sized, stack_for};
use crate::system::System;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use pcrm_kernels::internal::{Csr, Entries, Rows};

/// The system is best conditioned when α is near the smallest singular value that matters.
const ALPHA: f64 = 1e-11;
/// Keeps dependent rows from making it singular. Singular values below √(αβ) are damped.
const BETA: f64 = 1e-13;

pub(crate) struct Augmented {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, f64>,
}

impl Augmented {
    /// `None` for a dense matrix, or if the factorization fails.
    pub(crate) fn new(rows: &Rows<'_>) -> Option<Self> {
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return None };
        let (n, size) = (rows.ncols(), rows.ncols() + rows.nrows());
        let mut whole = Csr::empty(size, 2 * rows.stored() + size);
        for j in 0..n {
            whole.push(j, ALPHA);
            by_column.row(j).for_each(|(i, value)| whole.push(n + i, value));
            whole.end_row();
        }
        for i in 0..rows.nrows() {
            by_row.row(i).for_each(|(j, value)| whole.push(j, value));
            whole.push(n + i, -BETA);
            whole.end_row();
        }
        let starts: Vec<u32> = whole
            .starts
            .iter()
            .map(|&start| i32::try_from(start).ok().map(i32::cast_unsigned))
            .collect::<Option<_>>()?;
        let pattern =
            SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &whole.columns);
        let symbolic = factorize_symbolic_lu(pattern, Default::default()).ok()?;
        let mut numeric = NumericLu::new();
        let mut scratch = MemBuffer::try_new(
            symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()),
        )
        .ok()?;
        let matrix = SparseColMatRef::new(pattern, &whole.values);
        symbolic
            .factorize_numeric_lu(
                &mut numeric,
                matrix,
                Par::Seq,
                MemStack::new(&mut scratch),
                Default::default(),
            )
            .ok()?;
        Some(Self { symbolic, numeric })
    }
}

impl Inverse for Augmented {
    fn step_for(&self, _system: System<'_>, residual: &[f64], step: &mut [f64], work: &mut Work) {
        let size = step.len() + residual.len();
        let both = sized(&mut work.solve.padded, size);
        both[..step.len()].fill(0.0);
        both[step.len()..].copy_from_slice(residual);
        let stack = stack_for(
            &mut work.solve.stack,
            self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq),
        );
        LuRef::new_unchecked(&self.symbolic, &self.numeric).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(both, size, 1),
            Par::Seq,
            stack,
        );
        step.copy_from_slice(&both[..step.len()]);
    }
}
