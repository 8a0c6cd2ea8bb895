//! Products with a matrix in twice the precision, by error-free sums and products.

use crate::ThreadPool;
use crate::csr::Csr;
use crate::pool::piece_len;
use crate::survey::line;
use faer::MatRef;
use pcrm_geom::linalg::vectorized;

/// Independent sums in an inner product: enough to fill two vector registers.
const LANES: usize = 8;
/// A term in twice the precision costs about this many plain multiplications.
const WORK: usize = 5;
/// A shorter run of entries ends before the processor has begun to fetch ahead.
const STREAM: usize = 1024;
/// A partial sum of this many columns costs little beside them.
const FEWEST_COLUMNS: usize = 128;

/// A vector of double-double numbers: each is the unevaluated sum of a high and a low part.
#[derive(Clone, Debug)]
pub struct Extended {
    /// The leading digits.
    pub high: Vec<f64>,
    /// What they leave out.
    pub low: Vec<f64>,
}

#[inline(always)]
fn add(high: &mut f64, low: &mut f64, term: f64, small: f64) {
    let sum = *high + term;
    let taken = sum - *high;
    *low += ((*high - (sum - taken)) + (term - taken)) + small;
    *high = sum;
}

/// Adds `entry` · (`factor.0` + `factor.1`).
#[inline(always)]
fn add_product(high: &mut f64, low: &mut f64, entry: f64, factor: (f64, f64)) {
    let product = entry * factor.0;
    add(high, low, product, entry.mul_add(factor.1, entry.mul_add(factor.0, -product)));
}

impl Extended {
    /// The same values, exactly.
    pub fn new(values: &[f64]) -> Self {
        Self { high: values.to_vec(), low: vec![0.0; values.len()] }
    }

    /// Zeros.
    pub fn zeros(len: usize) -> Self {
        Self { high: vec![0.0; len], low: vec![0.0; len] }
    }

    /// The nearest ordinary numbers.
    pub fn rounded(&self) -> Vec<f64> {
        self.high.iter().zip(&self.low).map(|(high, low)| high + low).collect()
    }

    /// Adds `sign` · `values`, where the sign is ±1.
    pub fn add(&mut self, sign: f64, values: &[f64]) {
        for ((high, low), value) in self.high.iter_mut().zip(&mut self.low).zip(values) {
            add(high, low, sign * value, 0.0);
        }
    }

    /// Subtracts `other`.
    pub fn subtract(&mut self, other: &Self) {
        self.add(-1.0, &other.high);
        self.add(-1.0, &other.low);
    }

    /// Multiplies each value by its own factor.
    pub fn scale(&mut self, factors: &[f64]) {
        vectorized(
            #[inline(always)]
            || {
                for ((high, low), &factor) in self.high.iter_mut().zip(&mut self.low).zip(factors) {
                    let value = (std::mem::take(high), std::mem::take(low));
                    add_product(high, low, factor, value);
                }
            },
        );
    }
}

#[inline(always)]
fn dot(line: &[f64], vector: &Extended) -> (f64, f64) {
    let (mut highs, mut lows) = ([0.0; LANES], [0.0; LANES]);
    let [line, high, low] = [line, &vector.high, &vector.low].map(<[f64]>::as_chunks::<LANES>);
    for ((line, high), low) in line.0.iter().zip(high.0).zip(low.0) {
        for k in 0..LANES {
            add_product(&mut highs[k], &mut lows[k], line[k], (high[k], low[k]));
        }
    }
    let mut sum = (0.0, 0.0);
    (0..LANES).for_each(|k| add(&mut sum.0, &mut sum.1, highs[k], lows[k]));
    for k in 0..line.1.len() {
        add_product(&mut sum.0, &mut sum.1, line.1[k], (high.1[k], low.1[k]));
    }
    sum
}

/// Adds `matrix` times the values of `vector` from `first` on. The columns must be contiguous.
#[inline(always)]
fn add_columns(
    (high, low): (&mut [f64], &mut [f64]),
    matrix: MatRef<'_, f64>,
    vector: &Extended,
    first: usize,
) {
    for j in 0..matrix.ncols() {
        let factor = (vector.high[first + j], vector.low[first + j]);
        for ((high, low), &entry) in high.iter_mut().zip(&mut *low).zip(line(matrix, j)) {
            add_product(high, low, entry, factor);
        }
    }
}

/// The product with short contiguous columns, of which each piece sums some whole ones.
fn sum_of_columns(pool: &ThreadPool<'_>, matrix: MatRef<'_, f64>, vector: &Extended) -> Extended {
    let (rows, columns) = matrix.shape();
    let piece = piece_len(columns, FEWEST_COLUMNS);
    let mut partials = vec![Extended::zeros(rows); columns.div_ceil(piece).max(1)];
    pool.for_each(WORK * rows * columns, partials.iter_mut().enumerate(), |(index, sum), _| {
        let first = index * piece;
        let part = matrix.subcols(first, piece.min(columns - first));
        vectorized(
            #[inline(always)]
            || add_columns((&mut sum.high, &mut sum.low), part, vector, first),
        );
    });
    let mut sum = partials.swap_remove(0);
    for partial in &partials {
        sum.add(1.0, &partial.high);
        sum.add(1.0, &partial.low);
    }
    sum
}

/// `matrix` · `vector`, for a matrix whose rows or columns are contiguous.
pub(crate) fn dense_product(
    pool: &ThreadPool<'_>,
    matrix: MatRef<'_, f64>,
    vector: &Extended,
) -> Extended {
    let (rows, columns) = matrix.shape();
    let by_rows = matrix.try_as_row_major();
    if by_rows.is_none() && rows < 4 * STREAM {
        return sum_of_columns(pool, matrix, vector);
    }
    let mut product = Extended::zeros(rows);
    let piece = piece_len(rows, if by_rows.is_some() { 8 } else { STREAM });
    let pieces = product.high.chunks_mut(piece).zip(product.low.chunks_mut(piece)).enumerate();
    pool.for_each(WORK * rows * columns, pieces, |(index, (high, low)), _| {
        vectorized(
            #[inline(always)]
            || match by_rows {
                Some(matrix) => {
                    for (i, (high, low)) in (index * piece..).zip(high.iter_mut().zip(low)) {
                        (*high, *low) = dot(matrix.row(i).as_slice(), vector);
                    }
                }
                None => {
                    let part = matrix.subrows(index * piece, high.len());
                    add_columns((high, low), part, vector, 0);
                }
            },
        );
    });
    product
}

/// `matrix` · `vector`, or its transpose's product.
pub(crate) fn sparse_product(matrix: &Csr, transposed: bool, vector: &Extended) -> Extended {
    let mut product = Extended::zeros(if transposed { matrix.ncols } else { matrix.nrows() });
    vectorized(
        #[inline(always)]
        || {
            for i in 0..matrix.nrows() {
                for (j, entry) in matrix.row(i) {
                    let (to, from) = if transposed { (j, i) } else { (i, j) };
                    add_product(
                        &mut product.high[to],
                        &mut product.low[to],
                        entry,
                        (vector.high[from], vector.low[from]),
                    );
                }
            }
        },
    );
    product
}
