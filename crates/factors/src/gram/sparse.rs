//! The Gram matrix as a sparse array, and its LDLᵀ factor.
//!
//! One dense line across would make the whole Gram matrix dense. Such lines U stay out of it and
//! border it instead: solving with [G U; Uᵀ −I] is solving with G + U Uᵀ.

use crate::inverse::{SolveWork, sized, stack_for};
use crate::system::cost;
use crate::system::threads::factor_with;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky, supernodal::SupernodalLdltRef,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use pcrm_kernels::internal::Csr;

/// The matrix or its factor would be too large.
pub(super) struct Unfit;

/// The upper triangle, by columns, each with its diagonal entry first.
pub(super) struct Pattern {
    /// The order without the border.
    order: usize,
    starts: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

fn is_dense(across: &Csr, line: usize) -> bool {
    let count = across.span(line).len();
    // Below a thousand lines even a dense factor is cheap, and it is the more accurate.
    across.ncols > 1000 && count > 300 && count * count > 2 * (across.values.len() + across.ncols)
}

impl Pattern {
    /// The multiplications that forming the matrix takes.
    pub(super) fn products(across: &Csr) -> f64 {
        let count = |line| across.span(line).len() as f64;
        (0..across.nrows())
            .map(|line| {
                if is_dense(across, line) {
                    count(line)
                } else {
                    count(line) * (count(line) + 1.0) / 2.0
                }
            })
            .sum()
    }

    pub(super) fn new(lines: &Csr, across: &Csr, most_entries: usize) -> Result<Self, Unfit> {
        let order = lines.nrows();
        let dense: Vec<bool> = (0..across.nrows()).map(|line| is_dense(across, line)).collect();
        let mut pattern = Self { order, starts: vec![0], rows: Vec::new(), values: Vec::new() };
        let (mut sums, mut seen_in) = (vec![0.0; order], vec![u32::MAX; order]);
        for j in 0..order {
            let first = pattern.rows.len();
            pattern.rows.push(j as u32);
            seen_in[j] = j as u32;
            for (line, value) in lines.row(j).filter(|entry| !dense[entry.0]) {
                for (i, other) in across.row(line).take_while(|entry| entry.0 <= j) {
                    sums[i] += value * other;
                    if std::mem::replace(&mut seen_in[i], j as u32) != j as u32 {
                        pattern.rows.push(i as u32);
                    }
                }
            }
            pattern.values.extend(
                pattern.rows[first..].iter().map(|&i| std::mem::take(&mut sums[i as usize])),
            );
            pattern.end_column(most_entries)?;
        }
        for line in (0..across.nrows()).filter(|&line| dense[line]) {
            pattern.rows.push(pattern.size() as u32);
            pattern.values.push(-1.0);
            pattern.rows.extend(&across.columns[across.span(line)]);
            pattern.values.extend(&across.values[across.span(line)]);
            pattern.end_column(most_entries)?;
        }
        Ok(pattern)
    }

    fn end_column(&mut self, most_entries: usize) -> Result<(), Unfit> {
        self.starts.push(self.rows.len() as u32);
        if self.rows.len() <= most_entries.min(1 << 29) { Ok(()) } else { Err(Unfit) }
    }

    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    fn leading(&self, size: usize) -> SymbolicSparseColMatRef<'_, u32> {
        SymbolicSparseColMatRef::new_unsorted_checked(
            size,
            size,
            &self.starts[..=size],
            None,
            &self.rows[..self.starts[size] as usize],
        )
    }

    /// Finds an order of elimination with little fill, the border last.
    pub(super) fn ordered(self, budget: usize) -> Result<Ordered, Unfit> {
        let (order, size) = (self.order, self.size());
        let mut forward: Vec<u32> = (0..size as u32).collect();
        let mut inverse = forward.clone();
        let mut scratch =
            MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(order, self.rows.len()));
        let stack = MemStack::new(&mut scratch);
        let count = amd::order_maybe_unsorted(
            &mut forward[..order],
            &mut inverse[..order],
            self.leading(order),
            Default::default(),
            stack,
        )
        .map_err(|_| Unfit)?;
        let border = (size - order) as f64;
        let factor_entries = count.n_div + size as f64 * (1.0 + border);
        let flops =
            2.0 * count.n_mult_subs_ldl + border * (4.0 * count.n_div + border * size as f64);
        // Supernodes pad the factor by about a half.
        if 12.0 * factor_entries > budget as f64 {
            return Err(Unfit);
        }
        Ok(Ordered { pattern: self, forward, inverse, factor_entries, flops })
    }
}

/// A Gram matrix with its order of elimination.
pub(super) struct Ordered {
    pattern: Pattern,
    forward: Vec<u32>,
    inverse: Vec<u32>,
    pub(super) factor_entries: f64,
    flops: f64,
}

impl Ordered {
    pub(super) fn cost(&self) -> f64 {
        cost::sparse_cholesky(self.flops, self.factor_entries, self.pattern.order)
    }

    pub(super) fn is_bordered(&self) -> bool {
        self.pattern.size() > self.pattern.order
    }

    /// The diagonal of the whole Gram matrix.
    pub(super) fn diagonal(&self) -> Vec<f64> {
        let Pattern { order, starts, rows, values } = &self.pattern;
        let mut diagonal: Vec<f64> =
            starts[..*order].iter().map(|&start| values[start as usize]).collect();
        for bounds in starts[*order..].windows(2) {
            (bounds[0] as usize + 1..bounds[1] as usize)
                .for_each(|entry| diagonal[rows[entry] as usize] += values[entry].powi(2));
        }
        diagonal
    }

    /// The largest sum of a row's magnitudes in its sparse part, with the lines multiplied by `scales`.
    pub(super) fn norm(&self, scales: &[f64]) -> f64 {
        let Pattern { order, starts, rows, values } = &self.pattern;
        let mut sums = vec![0.0; *order];
        for (j, bounds) in starts[..=*order].windows(2).enumerate() {
            for entry in bounds[0] as usize..bounds[1] as usize {
                let i = rows[entry] as usize;
                let magnitude = values[entry].abs() * scales[i] * scales[j];
                sums[i] += magnitude;
                sums[j] += if i == j { 0.0 } else { magnitude };
            }
        }
        sums.into_iter().fold(0.0, f64::max)
    }

    /// Factors the matrix with `added` on its diagonal. A pivot lost to rounding becomes `floor`.
    pub(super) fn factor(
        &self,
        added: impl Iterator<Item = f64>,
        floor: f64,
        threads: usize,
    ) -> Option<SparseFactor> {
        let (pattern, size) = (&self.pattern, self.pattern.size());
        let mut shifted = pattern.values.clone();
        pattern
            .starts
            .iter()
            .zip(added)
            .for_each(|(&start, added)| shifted[start as usize] += added);
        let ordering =
            SymmetricOrdering::Custom(PermRef::new_checked(&self.forward, &self.inverse, size));
        // On small meshes, supernodes pay at about half of faer's default density.
        let parameters = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(0.5),
            ..Default::default()
        };
        let symbolic = factorize_symbolic_cholesky(
            pattern.leading(size),
            faer::Side::Upper,
            ordering,
            parameters,
        )
        .ok()?;
        let signs: Vec<i8> = (0..size).map(|j| if j < pattern.order { 1 } else { -1 }).collect();
        let regularization = LdltRegularization {
            dynamic_regularization_signs: Some(&signs),
            dynamic_regularization_delta: floor,
            dynamic_regularization_epsilon: floor / 64.0,
        };
        let mut values = vec![0.0; symbolic.len_val()];
        // Small supernodes gain nothing from threads.
        let factored = factor_with(threads, self.flops / 20.0, |par| {
            let mut scratch = MemBuffer::new(
                symbolic.factorize_numeric_ldlt_scratch::<f64>(par, Default::default()),
            );
            let (matrix, stack) = (
                SparseColMatRef::new(pattern.leading(size), &shifted),
                MemStack::new(&mut scratch),
            );
            symbolic
                .factorize_numeric_ldlt(
                    &mut values,
                    matrix,
                    faer::Side::Upper,
                    regularization,
                    par,
                    stack,
                    Default::default(),
                )
                .is_ok()
        });
        factored.then_some(SparseFactor { symbolic, values })
    }
}

pub(super) struct SparseFactor {
    symbolic: SymbolicCholesky<u32>,
    values: Vec<f64>,
}

impl SparseFactor {
    /// The entry of D for each line.
    pub(super) fn pivots(&self) -> Vec<f64> {
        let eliminated: Vec<f64> = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(symbolic) => symbolic.col_ptr()[..symbolic.ncols()]
                .iter()
                .map(|&start| self.values[start as usize])
                .collect(),
            SymbolicCholeskyRaw::Supernodal(symbolic) => {
                let factor = SupernodalLdltRef::new(symbolic, &self.values);
                let blocks = (0..symbolic.n_supernodes()).map(|node| factor.supernode(node).val());
                blocks.flat_map(|block| (0..block.ncols()).map(move |j| block[(j, j)])).collect()
            }
        };
        match self.symbolic.perm() {
            Some(order) => {
                order.arrays().1.iter().map(|&place| eliminated[place as usize]).collect()
            }
            None => eliminated,
        }
    }

    pub(super) fn solve(&self, values: &mut [f64], work: &mut SolveWork) {
        let size = self.symbolic.nrows();
        let padded = sized(&mut work.padded, size);
        padded[..values.len()].copy_from_slice(values);
        padded[values.len()..].fill(0.0);
        let stack =
            stack_for(&mut work.stack, self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        LdltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(padded, size, 1),
            Par::Seq,
            stack,
        );
        values.copy_from_slice(&padded[..values.len()]);
    }
}
