//! The normal equations on one sparse pattern, formed anew for each Θ in the order of elimination.
//!
//! Long columns U stay out of the product and join the matrix as lines of their own: solving with
//! [G U; Uᵀ −I] is solving with G + U Uᵀ. Any order of elimination suits such a matrix.

use super::Scaled;
use crate::system::cost::dense_price;
use crate::system::threads::factor_with;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use pcrm_kernels::internal::Csr;

/// What replaces a pivot that rounding has destroyed. A large one all but drops its row.
const LOST_PIVOT: f64 = 1e-10;

/// What the matrix is formed from. Its lines are the rows of C and the columns of the border.
pub(super) struct Assembly {
    /// For a row of C, its entries. For a column of the border, a 1 in that column.
    lines: Csr,
    /// The transpose of `lines`.
    across: Csr,
    /// Where each entry of `lines` lies in `across`.
    places: Vec<usize>,
    /// For each column of C, its line if it is in the border.
    border: Vec<Option<u32>>,
    /// For each line, its row of C, or a number past the last row.
    origins: Vec<u32>,
    nrows: usize,
}

/// The upper triangle by columns, each with its diagonal entry first.
struct Pattern {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

pub(super) struct Ordering {
    lines: Vec<u32>,
    pattern: Pattern,
    pub(super) price: f64,
}

impl Pattern {
    fn view(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let order = self.starts.len() - 1;
        SymbolicSparseColMatRef::new_unsorted_checked(order, order, &self.starts, None, &self.rows)
    }

    fn span(&self, line: usize) -> std::ops::Range<usize> {
        self.starts[line] as usize..self.starts[line + 1] as usize
    }

    /// The same matrix with line k moved to `places[k]`.
    fn permuted(&self, places: &[u32]) -> Self {
        let above = (0..places.len()).flat_map(|line| {
            let ends = move |&row: &u32| (places[row as usize], places[line]);
            self.rows[self.span(line)][1..]
                .iter()
                .map(ends)
                .map(|(a, b)| (a.min(b), a.max(b) as usize))
        });
        let mut starts = vec![0; places.len() + 1];
        above.clone().for_each(|(_, column)| starts[column + 1] += 1);
        (0..places.len()).for_each(|line| starts[line + 1] += starts[line] + 1);
        let (mut rows, mut last) = (vec![0; self.rows.len()], starts.clone());
        (0..places.len()).for_each(|line| rows[starts[line] as usize] = line as u32);
        above.for_each(|(row, column)| {
            last[column] += 1;
            rows[last[column] as usize] = row;
        });
        Self { starts, rows }
    }
}

fn places_in(lines: &Csr, across: &Csr) -> Vec<usize> {
    let mut next = across.starts.clone();
    let mut take = |j: usize| {
        next[j] += 1;
        next[j] - 1
    };
    lines.columns.iter().map(|&j| take(j as usize)).collect()
}

impl Assembly {
    /// The columns with over `longest` entries form the border.
    pub(super) fn new(rows: &Csr, across: &Csr, longest: usize) -> Self {
        let (mut lines, mut border) = (rows.clone(), vec![None; rows.ncols]);
        for j in (0..rows.ncols).filter(|&j| across.span(j).len() > longest) {
            border[j] = Some(lines.nrows() as u32);
            lines.push(j, 1.0);
            lines.end_row();
        }
        let across = if lines.nrows() > rows.nrows() { lines.transposed() } else { across.clone() };
        Self {
            places: places_in(&lines, &across),
            origins: (0..lines.nrows() as u32).collect(),
            lines,
            across,
            border,
            nrows: rows.nrows(),
        }
    }

    pub(super) fn order(&self) -> usize {
        self.lines.nrows()
    }

    pub(super) fn is_bordered(&self) -> bool {
        self.order() > self.nrows
    }

    /// The column and value of each entry of `line`, with its place in `across`.
    #[inline]
    fn entries(&self, line: usize) -> impl Iterator<Item = ((usize, f64), usize)> + '_ {
        self.lines.row(line).zip(self.places[self.lines.span(line)].iter().copied())
    }

    /// Calls `visit` with each term of the entries above the diagonal of `line`, and its line.
    #[inline]
    fn for_terms_above(
        &self,
        line: usize,
        theta: impl Fn(usize) -> f64,
        mut visit: impl FnMut(usize, f64),
    ) {
        for ((j, value), place) in self.entries(line) {
            let theta = theta(j);
            let factor = match self.border[j].map(|own| own as usize) {
                None => theta * value,
                Some(own) if own == line => theta.sqrt(),
                Some(own) => {
                    if own < line {
                        visit(own, theta.sqrt() * value);
                    }
                    continue;
                }
            };
            let above = self.across.starts[j]..place;
            for (&other, entry) in
                self.across.columns[above.clone()].iter().zip(&self.across.values[above])
            {
                visit(other as usize, factor * entry);
            }
        }
    }

    /// Adds the entries of C Θ Cᵀ below the diagonal in column `i`. There must be no border.
    pub(super) fn add_below(&self, i: usize, theta: &[f64], column: &mut [f64]) {
        for ((j, value), place) in self.entries(i) {
            let (factor, below) = (theta[j] * value, place + 1..self.across.starts[j + 1]);
            for (&other, entry) in
                self.across.columns[below.clone()].iter().zip(&self.across.values[below])
            {
                column[other as usize] += factor * entry;
            }
        }
    }

    /// The same for the whole lower triangle, column of C by column, which suits a triangle that stays in the cache.
    pub(super) fn add_all(&self, theta: &[f64], columns: &mut [&mut [f64]]) {
        for (j, &theta) in theta.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let (lines, values) = (
                &self.across.columns[self.across.span(j)],
                &self.across.values[self.across.span(j)],
            );
            for (k, (&line, value)) in lines.iter().zip(values).enumerate() {
                let (column, factor) = (&mut *columns[line as usize], theta * value);
                lines[k + 1..]
                    .iter()
                    .zip(&values[k + 1..])
                    .for_each(|(&other, entry)| column[other as usize] += factor * entry);
            }
        }
    }

    /// An order of elimination with little fill. `None` if the factor would be too large.
    pub(super) fn ordering(&self, most_entries: usize) -> Option<Ordering> {
        let order = self.order();
        let mut pattern = Pattern { starts: vec![0], rows: Vec::new() };
        let mut seen_in = vec![u32::MAX; order];
        for line in 0..order {
            pattern.rows.push(line as u32);
            self.for_terms_above(
                line,
                |_| 1.0,
                |other, _| {
                    if std::mem::replace(&mut seen_in[other], line as u32) != line as u32 {
                        pattern.rows.push(other as u32);
                    }
                },
            );
            if pattern.rows.len() > (most_entries / 4).min(1 << 29) {
                return None;
            }
            pattern.starts.push(pattern.rows.len() as u32);
        }
        let (mut lines, mut places) = (vec![0; order], vec![0; order]);
        let mut scratch =
            MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(order, pattern.rows.len()));
        let stack = MemStack::new(&mut scratch);
        let count = amd::order_maybe_unsorted(
            &mut lines,
            &mut places,
            pattern.view(),
            Default::default(),
            stack,
        )
        .ok()?;
        let price = 2.0 * dense_price(2.0 * count.n_mult_subs_ldl)
            + 15.0 * count.n_div
            + 30.0 * order as f64;
        // Supernodes pad the factor by about a half.
        let fits = 1.5 * count.n_div <= most_entries.min(1 << 30) as f64;
        fits.then(|| Ordering { lines, pattern: pattern.permuted(&places), price })
    }

    fn reorder(&mut self, lines: Vec<u32>) {
        let mut places = vec![0; lines.len()];
        lines.iter().enumerate().for_each(|(place, &line)| places[line as usize] = place as u32);
        self.border.iter_mut().flatten().for_each(|line| *line = places[*line as usize]);
        self.lines = self.lines.select(lines.iter().map(|&line| line as usize));
        self.across = self.lines.transposed();
        self.places = places_in(&self.lines, &self.across);
        self.origins = lines;
    }
}

/// The pattern of the factor.
pub(super) struct Symbolic {
    assembly: Assembly,
    pattern: Pattern,
    cholesky: SymbolicCholesky<u32>,
    signs: Vec<i8>,
    price: f64,
}

pub(super) struct SparseFactor {
    matrix: Vec<f64>,
    values: Vec<f64>,
    /// One value for each line, all zero between calls.
    work: Vec<f64>,
    stack: MemBuffer,
}

impl Symbolic {
    pub(super) fn new(
        mut assembly: Assembly,
        Ordering { lines, pattern, price }: Ordering,
    ) -> Option<Self> {
        assembly.reorder(lines);
        // Supernodes pay at about half of faer's default density.
        let parameters = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(0.6),
            ..Default::default()
        };
        let cholesky = factorize_symbolic_cholesky(
            pattern.view(),
            Side::Upper,
            SymmetricOrdering::Identity,
            parameters,
        )
        .ok()?;
        let sign = |&origin: &u32| if (origin as usize) < assembly.nrows { 1 } else { -1 };
        Some(Self {
            signs: assembly.origins.iter().map(sign).collect(),
            assembly,
            pattern,
            cholesky,
            price,
        })
    }

    pub(super) fn is_bordered(&self) -> bool {
        self.assembly.is_bordered()
    }

    fn form(&self, matrix: &Scaled<'_>, shift: f64, entries: &mut [f64], sums: &mut [f64]) {
        let Assembly { origins, border, lines, nrows, .. } = &self.assembly;
        let scales: Vec<f64> = origins
            .iter()
            .map(|&i| matrix.scales.get(i as usize).copied().unwrap_or(1.0))
            .collect();
        for (line, &scale) in scales.iter().enumerate() {
            if scale > 0.0 {
                self.assembly.for_terms_above(
                    line,
                    |j| matrix.theta[j],
                    |other, term| sums[other] += term,
                );
            }
            let span = self.pattern.span(line);
            for (entry, &other) in
                entries[span.clone()].iter_mut().zip(&self.pattern.rows[span.clone()])
            {
                *entry = std::mem::take(&mut sums[other as usize]) * scale * scales[other as usize];
            }
            entries[span.start] = match origins[line] as usize {
                i if i >= *nrows => -1.0,
                i if self.is_bordered() => {
                    let inner = lines.row(line).filter(|entry| border[entry.0].is_none());
                    let square: f64 = inner.map(|(j, value)| matrix.theta[j] * value * value).sum();
                    square * scale * scale + matrix.diagonal(i) + shift
                }
                _ => 1.0 + shift,
            };
        }
    }

    pub(super) fn factor(
        &self,
        matrix: &Scaled<'_>,
        shift: f64,
        threads: usize,
        old: Option<SparseFactor>,
    ) -> Option<SparseFactor> {
        let mut factor = old.unwrap_or_else(|| SparseFactor {
            matrix: vec![0.0; self.pattern.rows.len()],
            values: vec![0.0; self.cholesky.len_val()],
            work: vec![0.0; self.assembly.order()],
            stack: MemBuffer::new(self.cholesky.solve_in_place_scratch::<f64>(1, Par::Seq)),
        });
        self.form(matrix, shift, &mut factor.matrix, &mut factor.work);
        let regularization = LdltRegularization {
            dynamic_regularization_signs: Some(&self.signs),
            dynamic_regularization_delta: LOST_PIVOT.max(shift),
            dynamic_regularization_epsilon: shift / 4.0,
        };
        let is_factored = factor_with(threads, self.price, |par| {
            let needed =
                self.cholesky.factorize_numeric_ldlt_scratch::<f64>(par, Default::default());
            if !MemStack::new(&mut factor.stack).can_hold(needed) {
                factor.stack = MemBuffer::new(
                    needed.or(self.cholesky.solve_in_place_scratch::<f64>(1, Par::Seq)),
                );
            }
            let matrix = SparseColMatRef::new(self.pattern.view(), &factor.matrix);
            let stack = MemStack::new(&mut factor.stack);
            self.cholesky
                .factorize_numeric_ldlt(
                    &mut factor.values,
                    matrix,
                    Side::Upper,
                    regularization,
                    par,
                    stack,
                    Default::default(),
                )
                .is_ok()
        });
        is_factored.then_some(factor)
    }

    pub(super) fn solve(&self, factor: &mut SparseFactor, values: &mut [f64]) {
        let origins = &self.assembly.origins;
        for (work, &i) in factor.work.iter_mut().zip(origins) {
            *work = values.get(i as usize).copied().unwrap_or(0.0);
        }
        LdltRef::new(&self.cholesky, &factor.values).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(&mut factor.work, origins.len(), 1),
            Par::Seq,
            MemStack::new(&mut factor.stack),
        );
        for (work, &i) in factor.work.iter_mut().zip(origins) {
            let solved = std::mem::take(work);
            if let Some(value) = values.get_mut(i as usize) {
                *value = solved;
            }
        }
    }
}
