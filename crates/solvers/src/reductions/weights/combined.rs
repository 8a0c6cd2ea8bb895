//! Equations that are combinations of the caller's.

use super::elimination::{Elimination, sum_or_zero};
use super::sparse::{self, row_length};
use crate::{Error, Inconsistency};
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::Csr;

/// The most equations that a report names.
const NAMED: usize = 5;
/// An equation with less than this of the worst one's share is not named.
const MINOR_SHARE: f64 = 1e-3;
/// The most operations spent on looking for dependent rows: a few milliseconds. In a larger matrix
/// the plain solver itself allows for more rounding.
const AFFORDABLE: f64 = 1e7;

pub(super) struct Combined {
    /// One row for each new equation, and one column for each of the caller's.
    pub(super) factors: Csr,
    /// The caller's equation that each grew from.
    pub(super) origins: Vec<usize>,
}

impl Combined {
    /// Subtracts from each dependent row of `entries` the rows that it depends on, which leaves zero.
    ///
    /// Cancellation has magnified the rounding errors in these rows, so the plain solver could take
    /// the difference between dependent ones for one more equation.
    pub(super) fn with_dependent_rows_zeroed(
        combined: Option<Self>,
        entries: &mut Csr,
        budget: usize,
    ) -> Result<Option<Self>, Error> {
        let (m, p) = (entries.nrows(), entries.ncols);
        if m as f64 * p as f64 * m.min(p) as f64 > AFFORDABLE {
            return Ok(combined);
        }
        let lengths: Vec<f64> = (0..m).map(|i| row_length(entries, i)).collect();
        let elimination = Elimination::new(entries, &lengths, &vec![1.0; p], budget)?;
        let dependent = elimination.other_rows();
        if dependent.iter().all(|&i| lengths[i] == 0.0) {
            return Ok(combined);
        }
        let nulls = elimination.combinations(dependent.iter().copied(), budget)?;
        let place = |i: usize| dependent.binary_search(&i).ok();
        let rows =
            (0..m).map(|i| place(i).map_or(vec![(i, 1.0)], |place| nulls.row(place).collect()));
        let factors = sparse::from_rows(m, rows);
        *entries = sparse::from_rows(
            p,
            (0..m).map(|i| entries.row(i).filter(move |_| place(i).is_none())),
        );
        Ok(Some(match combined {
            Some(earlier) => {
                Self { factors: sparse::product(&factors, &earlier.factors, budget)?, ..earlier }
            }
            None => Self { factors, origins: (0..m).collect() },
        }))
    }

    /// Names the caller's equations, of these `lengths`, in place of the new ones. `residual` is
    /// what they miss.
    pub(super) fn name_equations(
        &self,
        found: &mut Inconsistency,
        residual: &[f64],
        lengths: &[f64],
    ) {
        let mut multipliers = vec![0.0; residual.len()];
        for &(row, share) in &found.rows {
            // A share is a squared residual over a squared length, and a multiplier has one residual less.
            let miss = sparse::row_times(&self.factors, row, residual);
            for (i, factor) in self.factors.row(row).filter(|_| miss != 0.0) {
                multipliers[i] =
                    sum_or_zero([multipliers[i], factor * lengths[i] * share / miss].into_iter());
            }
        }
        let whole = norm(&multipliers);
        let shares = multipliers.iter().map(|multiplier| (multiplier / whole).powi(2));
        let mut rows: Vec<(usize, f64)> = shares.enumerate().filter(|row| row.1 > 0.0).collect();
        rows.sort_by(|left, right| right.1.total_cmp(&left.1));
        let worst = rows.first().map_or(0.0, |row| row.1);
        found.rows =
            rows.into_iter().take(NAMED).filter(|row| row.1 > MINOR_SHARE * worst).collect();
    }
}
