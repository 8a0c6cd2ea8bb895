//! The choice of a factor, which depends on the pattern alone and so serves every step.

use super::Scaled;
use super::dense::DenseFactor;
use super::sparse::{Assembly, SparseFactor, Symbolic};
use crate::system::cost::dense_price;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;

/// The shift of a unit diagonal that covers the rounding errors of a Cholesky factorization.
const SHIFT: f64 = 8.0 * f64::EPSILON;
/// Where columns are eliminated after their rows, the inverse of the shift multiplies rounding errors.
const BORDERED_SHIFT: f64 = 1e-12;
/// A factor with a border is less accurate, so it must be this many times cheaper.
const BORDER_HANDICAP: f64 = 3.0;
/// The price of a factor, per entry of the matrix, below which no other is looked for.
const CHEAP: f64 = 150.0;
/// A dense factor that costs less than this many times the forming leaves an ordering nothing to gain.
const FULL: f64 = 15.0;
/// The shift's multiples that are tried in turn while the factorization breaks down.
const SHIFT_GROWTH: [f64; 4] = [1.0, 30.0, 1e3, 1e6];

enum Layout {
    /// C is dense.
    Dense {
        is_tall: bool,
    },
    /// C is sparse, but its factor is not.
    Filled(Box<Assembly>),
    Sparse(Box<Symbolic>),
}

pub struct Analysis {
    layout: Layout,
    /// The time that one factor takes, in about the time of one indexed multiplication.
    pub(super) price: f64,
}

pub(super) enum Factor {
    Dense(DenseFactor),
    Sparse(SparseFactor),
}

/// Whether C has so few zeros that dense products are the faster.
fn is_dense(rows: &Csr) -> bool {
    4 * rows.values.len() > rows.nrows() * rows.ncols
}

impl Analysis {
    /// Whether `count` rows are better analyzed by themselves than as part of all.
    pub fn suits_subset(rows: &Csr, count: usize) -> bool {
        // Analyzing a sparse subset costs about as much as a few factors.
        let share = if is_dense(rows) || rows.nrows() > 2 * rows.ncols { 2 } else { 8 };
        share * count < rows.nrows()
    }

    fn dense(nrows: usize, ncols: usize, budget: usize) -> Option<Self> {
        // The columns' side is less accurate, so it must be much the smaller.
        let is_tall = nrows > 2 * ncols + 32;
        let (order, length) = if is_tall { (ncols, nrows) } else { (nrows, ncols) };
        let fits = order.pow(2) <= budget / size_of::<f64>();
        let (order, length) = (order as f64, length as f64);
        let price = dense_price(order * order * (length + order / 3.0)) + order * length;
        fits.then_some(Self { layout: Layout::Dense { is_tall }, price })
    }

    pub(super) fn of_subset(rows: &Csr, chosen: &[usize], budget: usize) -> Option<Self> {
        if is_dense(rows) {
            return Self::dense(chosen.len(), rows.ncols, budget);
        }
        Self::new(&rows.select(chosen.iter().copied()), budget)
    }

    /// `None` if no factor fits in `budget` bytes.
    pub fn new(rows: &Csr, budget: usize) -> Option<Self> {
        let (m, n) = (rows.nrows(), rows.ncols);
        let most_entries = budget / size_of::<f64>();
        if is_dense(rows) {
            return Self::dense(m, n, budget);
        }
        let across = rows.transposed();
        let mut best: Option<(f64, Self)> = None;
        for longest in longest_inner_columns(rows, &across) {
            let is_bordered = (0..n).any(|j| across.span(j).len() > longest);
            let handicap = if is_bordered { BORDER_HANDICAP } else { 1.0 };
            let limit = best.as_ref().map_or(f64::INFINITY, |best| best.0 / handicap);
            if let Some(found) = Self::with_border(rows, &across, longest, most_entries, limit) {
                best = Some((handicap * found.price, found));
            }
            if best.as_ref().is_some_and(|best| best.0 < CHEAP * (rows.values.len() + m) as f64) {
                break;
            }
        }
        best.map(|best| best.1)
    }

    /// The analysis with the columns of over `longest` entries as a border, if it beats `limit`.
    fn with_border(
        rows: &Csr,
        across: &Csr,
        longest: usize,
        most_entries: usize,
        limit: f64,
    ) -> Option<Self> {
        let forming = products(across, longest);
        if forming > limit {
            return None;
        }
        let assembly = Assembly::new(rows, across, longest);
        let order = assembly.order() as f64;
        let filled_price = forming + dense_price(order.powi(3) / 3.0) + order * order;
        let can_fill = !assembly.is_bordered() && order * order <= most_entries as f64;
        let is_full = can_fill && filled_price < FULL * forming;
        let ordering = if is_full { None } else { assembly.ordering(most_entries) };
        let sparse_price = ordering.as_ref().map_or(f64::INFINITY, |found| forming + found.price);
        let (layout, price) = if can_fill && filled_price < sparse_price {
            (Layout::Filled(Box::new(assembly)), filled_price)
        } else if sparse_price < limit {
            (Layout::Sparse(Box::new(Symbolic::new(assembly, ordering?)?)), sparse_price)
        } else {
            return None;
        };
        (price < limit).then_some(Self { layout, price })
    }

    pub(super) fn is_bordered(&self) -> bool {
        match &self.layout {
            Layout::Dense { is_tall } => *is_tall,
            Layout::Filled(_) => false,
            Layout::Sparse(symbolic) => symbolic.is_bordered(),
        }
    }

    /// Factors in the memory of `old`. `None` if the matrix is not finite.
    pub(super) fn factor(
        &self,
        matrix: &Scaled<'_>,
        pool: &ThreadPool<'_>,
        mut old: Option<Factor>,
    ) -> Option<Factor> {
        let least = if self.is_bordered() { BORDERED_SHIFT } else { SHIFT };
        SHIFT_GROWTH.into_iter().map(|growth| growth * least).find_map(|shift| {
            let (dense, sparse) = match old.take() {
                Some(Factor::Dense(dense)) => (Some(dense), None),
                Some(Factor::Sparse(sparse)) => (None, Some(sparse)),
                None => (None, None),
            };
            match &self.layout {
                Layout::Dense { is_tall } => {
                    DenseFactor::of_dense(*is_tall, matrix, shift, pool, dense).map(Factor::Dense)
                }
                Layout::Filled(assembly) => {
                    DenseFactor::assemble(assembly, matrix, shift, pool, dense).map(Factor::Dense)
                }
                Layout::Sparse(symbolic) => {
                    symbolic.factor(matrix, shift, pool.threads(), sparse).map(Factor::Sparse)
                }
            }
        })
    }

    pub(super) fn solve(&self, factor: &mut Factor, values: &mut [f64]) {
        match (&self.layout, factor) {
            (Layout::Sparse(symbolic), Factor::Sparse(factor)) => symbolic.solve(factor, values),
            (_, Factor::Dense(factor)) => factor.solve(values),
            (_, Factor::Sparse(_)) => unreachable!("a factor stays with its analysis"),
        }
    }
}

/// The multiplications that forming the matrix takes.
fn products(across: &Csr, longest: usize) -> f64 {
    let counts = (0..across.nrows()).map(|j| across.span(j).len());
    counts.map(|count| if count > longest { count } else { count * (count + 1) / 2 } as f64).sum()
}

/// The borders worth a look, likeliest first, each as the length of the longest column outside it:
/// none, the columns that are far longer than the rest, and all of them if C is tall.
fn longest_inner_columns(rows: &Csr, across: &Csr) -> Vec<usize> {
    /// Shorter columns make cliques that are cheap to factor.
    const SHORT: usize = 30;
    let longest = (0..across.nrows()).map(|j| across.span(j).len()).max().unwrap_or(0);
    let outlying = SHORT.max(5 * rows.values.len() / rows.ncols.max(1));
    let mut choices = vec![longest];
    choices.extend((outlying < longest).then_some(outlying));
    choices.extend((2 * rows.nrows() > 3 * rows.ncols && longest > 1).then_some(1));
    if products(across, longest) > CHEAP / 3.0 * rows.values.len() as f64 {
        choices.reverse();
    }
    choices
}
