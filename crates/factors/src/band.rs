//! The normal matrix of rows whose entries lie in a few neighbouring columns, and its Cholesky factor.
//!
//! A band needs no transpose, ordering or analysis, which take most of a general sparse factor's time. And
//! its solves take a whole block of cases in the lanes of a vector.

use faer::Mat;
use pcrm_geom::linalg::{least_eigenvalue, vectorized};
use pcrm_kernels::internal::Csr;

/// Row i holds the entries from column i − `width` to the diagonal.
#[derive(Clone)]
pub struct Band {
    values: Vec<f64>,
    width: usize,
}

/// L, with the inverses of its diagonal.
pub struct BandCholesky(Band);

impl Band {
    /// Σ `weight(i)` aᵢ aᵢᵀ over the `rows`, plus a `diagonal` that may be empty.
    pub fn of_rows(rows: &Csr, weight: impl Fn(usize) -> f64, diagonal: &[f64]) -> Self {
        let width = rows.bandwidth();
        let mut values = vec![0.0; rows.ncols * (width + 1)];
        for i in 0..rows.nrows() {
            let (columns, entries) = (&rows.columns[rows.span(i)], &rows.values[rows.span(i)]);
            for (k, (&j, entry)) in columns.iter().zip(entries).enumerate() {
                let (line, factor) = (&mut values[(j as usize + 1) * width..], weight(i) * entry);
                columns[..=k]
                    .iter()
                    .zip(entries)
                    .for_each(|(&other, entry)| line[other as usize] += factor * entry);
            }
        }
        values
            .iter_mut()
            .skip(width)
            .step_by(width + 1)
            .zip(diagonal)
            .for_each(|(sum, added)| *sum += added);
        Self { values, width }
    }

    fn order(&self) -> usize {
        self.values.len() / (self.width + 1)
    }

    /// The first column of row `i`, its entries before the diagonal, and that on it.
    #[inline(always)]
    fn row(&self, i: usize) -> (usize, &[f64], f64) {
        let (first, at) = (i.saturating_sub(self.width), (i + 1) * self.width);
        (first, &self.values[at + first..at + i], self.values[at + i])
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.order()).map(|i| self.row(i).2).collect()
    }

    /// `None` if a pivot is not positive.
    pub fn cholesky(&self) -> Option<BandCholesky> {
        let mut factor = self.clone();
        for i in 0..self.order() {
            let (first, at) = (i.saturating_sub(self.width), (i + 1) * self.width);
            let (earlier, own) = factor.values.split_at_mut(at + first);
            for j in first..i {
                let other = &earlier[(j + 1) * self.width + first..][..=j - first];
                let sum: f64 =
                    own[..j - first].iter().zip(other).map(|(left, right)| left * right).sum();
                own[j - first] = (own[j - first] - sum) * other[j - first];
            }
            let pivot =
                own[i - first] - own[..i - first].iter().map(|entry| entry * entry).sum::<f64>();
            own[i - first] = (pivot > 0.0).then(|| pivot.sqrt().recip())?;
        }
        Some(BandCholesky(factor))
    }

    /// The products with the `columns`.
    pub fn times(&self, columns: &Mat<f64>) -> Mat<f64> {
        side_by_side(
            columns,
            #[inline(always)]
            |values, lanes| {
                let given = values.to_vec();
                for i in 0..self.order() {
                    let (first, entries, diagonal) = self.row(i);
                    let (earlier, own) = values.split_at_mut(i * lanes);
                    own[..lanes].iter_mut().for_each(|value| *value *= diagonal);
                    gather(&mut own[..lanes], 1.0, entries, &given[first * lanes..]);
                    scatter(
                        &mut earlier[first * lanes..],
                        1.0,
                        entries,
                        &given[i * lanes..][..lanes],
                    );
                }
            },
        )
    }
}

impl BandCholesky {
    #[inline(always)]
    fn solve(&self, values: &mut [f64], lanes: usize) {
        for i in 0..self.0.order() {
            let (first, entries, inverse) = self.0.row(i);
            let (earlier, own) = values.split_at_mut(i * lanes);
            gather(&mut own[..lanes], -1.0, entries, &earlier[first * lanes..]);
            own[..lanes].iter_mut().for_each(|value| *value *= inverse);
        }
        for i in (0..self.0.order()).rev() {
            let (first, entries, inverse) = self.0.row(i);
            let (earlier, own) = values.split_at_mut(i * lanes);
            own[..lanes].iter_mut().for_each(|value| *value *= inverse);
            scatter(&mut earlier[first * lanes..], -1.0, entries, &own[..lanes]);
        }
    }

    /// Multiplies `columns` by the inverse.
    pub fn solve_columns(&self, columns: &mut Mat<f64>) {
        *columns = side_by_side(
            columns,
            #[inline(always)]
            |values, lanes| self.solve(values, lanes),
        );
    }

    /// An estimate for the matrix with a unit diagonal, whose own diagonal has these `roots`.
    pub fn least_eigenvalue(&self, roots: &[f64]) -> f64 {
        let scale = |values: &mut [f64]| {
            values.iter_mut().zip(roots).for_each(|(value, root)| *value *= root)
        };
        let least_pivot =
            (0..roots.len()).map(|i| (self.0.row(i).2 * roots[i]).powi(-2)).fold(1.0, f64::min);
        let estimate = least_eigenvalue(roots.len(), |values| {
            scale(values);
            self.solve(values, 1);
            scale(values);
        });
        estimate.min(least_pivot)
    }
}

/// Lends `work` the columns' values with each row contiguous, and their number.
fn side_by_side(columns: &Mat<f64>, work: impl FnOnce(&mut [f64], usize)) -> Mat<f64> {
    let (order, lanes) = columns.shape();
    let mut values = vec![0.0; order * lanes];
    faer::MatMut::from_row_major_slice_mut(&mut values, order, lanes).copy_from(columns);
    vectorized(
        #[inline(always)]
        || work(&mut values, lanes),
    );
    faer::MatRef::from_row_major_slice(&values, order, lanes).to_owned()
}

/// Adds `sign` times the sum of the `rows`, each times its entry, to `sums`.
#[inline(always)]
fn gather(sums: &mut [f64], sign: f64, entries: &[f64], rows: &[f64]) {
    if let [sum] = sums {
        return *sum +=
            sign * entries.iter().zip(rows).map(|(entry, value)| entry * value).sum::<f64>();
    }
    for (entry, row) in entries.iter().zip(rows.chunks(sums.len())) {
        sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += sign * entry * value);
    }
}

/// Adds `sign` times `values`, times its entry, to each of the `rows`.
#[inline(always)]
fn scatter(rows: &mut [f64], sign: f64, entries: &[f64], values: &[f64]) {
    if let [value] = values {
        return rows.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += sign * value * entry);
    }
    for (entry, row) in entries.iter().zip(rows.chunks_mut(values.len())) {
        row.iter_mut().zip(values).for_each(|(sum, value)| *sum += sign * entry * value);
    }
}
