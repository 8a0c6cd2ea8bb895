//! faer's sparse LDLᵀ factor of a matrix that may be singular, with its entries laid open.

use super::sparse::check_size;
use crate::Error;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use pcrm_kernels::internal::Csr;
use std::ops::Range;

/// What a pivot of zero becomes. Dividing by it takes the line out of all that follows.
const DROPPED: f64 = 1e60;

fn too_large<E>(_: E) -> Error {
    Error::TooLarge("a factor for the covariance or the statistics does not fit in memory".into())
}

fn narrow_starts(lower: &Csr) -> Result<Vec<u32>, Error> {
    i32::try_from(lower.values.len()).map_err(too_large)?;
    Ok(lower.starts.iter().map(|&start| start as u32).collect())
}

/// The first `size` rows of a lower triangle, as the columns of an upper one.
fn pattern<'a>(lower: &'a Csr, starts: &'a [u32], size: usize) -> SymbolicSparseColMatRef<'a, u32> {
    let rows = &lower.columns[..lower.starts[size]];
    SymbolicSparseColMatRef::new_unsorted_checked(size, size, &starts[..=size], None, rows)
}

/// An order of the first `size` lines of a symmetric matrix in which its factor stays sparse.
pub(crate) fn fill_reducing_order(lower: &Csr, size: usize) -> Result<Vec<u32>, Error> {
    let (starts, mut order, mut places) = (narrow_starts(lower)?, vec![0; size], vec![0; size]);
    let mut scratch =
        MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(size, lower.values.len()));
    let (pattern, stack) = (pattern(lower, &starts, size), MemStack::new(&mut scratch));
    amd::order_maybe_unsorted(&mut order, &mut places, pattern, Default::default(), stack)
        .map_err(too_large)?;
    Ok(order)
}

/// Neighbouring columns of the factor with one pattern. They are stored as a dense block, by
/// columns, whose rows are the `columns` themselves and then those `below`. D is on its diagonal.
pub(crate) struct Supernode<'a> {
    pub(crate) columns: Range<usize>,
    pub(crate) below: &'a [u32],
    pub(crate) offset: usize,
}

impl Supernode<'_> {
    pub(crate) fn height(&self) -> usize {
        self.columns.len() + self.below.len()
    }

    /// Where `column` is stored, from its diagonal entry down.
    pub(crate) fn span(&self, column: usize) -> Range<usize> {
        let index = column - self.columns.start;
        self.offset + index * (self.height() + 1)..self.offset + (index + 1) * self.height()
    }

    /// The rows of `column` below its diagonal.
    pub(crate) fn rows_under(&self, column: usize) -> impl Iterator<Item = usize> {
        (column + 1..self.columns.end).chain(self.below.iter().map(|&row| row as usize))
    }
}

/// The factor counts its rows and columns by their places in the order of elimination.
pub(crate) struct Ldlt {
    symbolic: SymbolicCholesky<u32>,
    pub(crate) values: Vec<f64>,
    order: Vec<u32>,
    /// The place of each line of the matrix.
    pub(crate) places: Vec<u32>,
}

impl Ldlt {
    /// Factors the matrix with this `lower` triangle. A pivot should have its line's sign, and the
    /// line is dropped if it does not exceed `floor`.
    pub(crate) fn new(
        lower: &Csr,
        order: Vec<u32>,
        signs: &[i8],
        floor: f64,
        budget: usize,
    ) -> Result<Self, Error> {
        let (size, starts) = (order.len(), narrow_starts(lower)?);
        let mut places = vec![0; size];
        (0..).zip(&order).for_each(|(place, &line)| places[line as usize] = place);
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &places, size));
        // The inverse gains more from supernodes than the factor does.
        let parameters = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(0.1),
            ..Default::default()
        };
        let pattern = pattern(lower, &starts, size);
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, ordering, parameters)
            .map_err(too_large)?;
        check_size(symbolic.len_val(), budget)?;
        let regularization = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: DROPPED,
            dynamic_regularization_epsilon: floor,
        };
        let mut values = vec![0.0; symbolic.len_val()];
        let mut scratch = MemBuffer::new(
            symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
        );
        let (matrix, stack) =
            (SparseColMatRef::new(pattern, &lower.values), MemStack::new(&mut scratch));
        symbolic
            .factorize_numeric_ldlt(
                &mut values,
                matrix,
                Side::Upper,
                regularization,
                Par::Seq,
                stack,
                Default::default(),
            )
            .map_err(|_| Error::OutOfRange)?;
        Ok(Self { symbolic, values, order, places })
    }

    pub(crate) fn supernodes(&self) -> Vec<Supernode<'_>> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                let spans =
                    factor.col_ptr().windows(2).map(|ends| (ends[0] as usize, ends[1] as usize));
                let node = |(j, (offset, end))| Supernode {
                    columns: j..j + 1,
                    below: &factor.row_idx()[offset + 1..end],
                    offset,
                };
                spans.enumerate().map(node).collect()
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                let node = |s: usize| Supernode {
                    columns: factor.supernode_begin()[s] as usize
                        ..factor.supernode_end()[s] as usize,
                    below: factor.supernode(s).pattern(),
                    offset: factor.col_ptr_for_val()[s] as usize,
                };
                (0..factor.n_supernodes()).map(node).collect()
            }
        }
    }

    /// Each line's pivot, or `None` if it was dropped.
    pub(crate) fn pivots(&self) -> Vec<Option<f64>> {
        let mut pivots = vec![None; self.order.len()];
        for node in self.supernodes() {
            for j in node.columns.clone() {
                let pivot = self.values[node.span(j).start];
                pivots[self.order[j] as usize] = (pivot.abs() != DROPPED).then_some(pivot);
            }
        }
        pivots
    }

    /// (L √D)ᵀ without the dropped lines, in the matrix's own order. Its rows are not sorted.
    pub(crate) fn root_transpose(&self) -> Csr {
        let mut root = Csr::empty(self.order.len(), self.values.len());
        for node in self.supernodes() {
            for j in node.columns.clone().filter(|&j| self.values[node.span(j).start] != DROPPED) {
                let column = &self.values[node.span(j)];
                let scale = column[0].sqrt();
                root.push(self.order[j] as usize, scale);
                for (i, &value) in
                    node.rows_under(j).zip(&column[1..]).filter(|entry| *entry.1 != 0.0)
                {
                    root.push(self.order[i] as usize, scale * value);
                }
                root.end_row();
            }
        }
        root
    }

    /// Solves with the lines that were kept. The others come out as zero.
    pub(crate) fn solve(&self, values: &mut [f64]) {
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let values = MatMut::from_column_major_slice_mut(values, self.order.len(), 1);
        LdltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(
            Conj::No,
            values,
            Par::Seq,
            MemStack::new(&mut scratch),
        );
    }
}
