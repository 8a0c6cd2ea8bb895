//! Equations that are combinations of the caller's.

use super::elimination::{MOST_WORK, SPARSE_VISITS, Substitution};
use crate::Error;
use crate::system::sparse;

use pcrm_kernels::internal::Csr;

/// Up to this many operations, a dense decomposition or an elimination takes milliseconds.
const SMALL: f64 = 1e7;
/// An echelon form is used only if cancellation cost it no more than this factor in accuracy,
const ECHELON_LOSS: f64 = 1e5;
/// and if all that it took for zero was below this share of its terms.
pub(super) const SURELY_ROUNDING: f64 = 1e-13;

pub(crate) fn is_small(rows: usize, columns: usize) -> bool {
    rows as f64 * columns as f64 * rows.min(columns) as f64 <= SMALL
}

pub(super) struct Combined {
    /// One row for each new equation, and one column for each of the caller's.
    pub(super) factors: Csr,
    /// The caller's equation that each grew from.
    pub(super) origins: Vec<usize>,
    /// The largest share of its terms that a sum had when it was taken for zero.
    pub(super) dropped: f64,
}

impl Combined {
    /// Subtracts from each dependent row of `entries` the rows that it depends on, which leaves zero.
    ///
    /// Cancellation has magnified the rounding errors in these rows, so the plain solver could take
    /// the difference between dependent ones for one more equation. In a large matrix it allows for
    /// more rounding itself.
    pub(super) fn without_dependent_rows(entries: &Csr, budget: usize) -> Option<(Self, Csr)> {
        let m = entries.nrows();
        let elimination = Substitution::heaviest_first(entries, None, budget, MOST_WORK).ok()?;
        let dependent = elimination.other_rows();
        if dependent.iter().all(|&i| entries.span(i).is_empty()) {
            return None;
        }
        let nulls = elimination.combinations(dependent.iter().copied(), budget).ok()?;
        let place = |i: usize| dependent.binary_search(&i).ok();
        let factors =
            (0..m).map(|i| place(i).map_or(vec![(i, 1.0)], |place| nulls.row(place).collect()));
        let factors = sparse::from_rows(m, factors);
        let kept = (0..m).map(|i| entries.row(i).filter(move |_| place(i).is_none()));
        let combined = Self { factors, origins: (0..m).collect(), dropped: elimination.dropped };
        Some((combined, sparse::from_rows(entries.ncols, kept)))
    }

    /// The same equations in echelon form, if that is sparse and accurate.
    ///
    /// Rows that share a very heavy column are nearly parallel, and no sparse factor resolves them.
    /// `length(row)` is that of the row without its weights.
    pub(super) fn in_echelon_form(
        entries: &Csr,
        length: impl Fn(usize) -> f64,
        budget: usize,
    ) -> Option<(Self, Csr)> {
        let (m, most_work) = (entries.nrows(), SPARSE_VISITS * entries.values.len());
        let lengths: Vec<f64> = (0..m).map(&length).collect();
        let elimination =
            Substitution::heaviest_first(entries, Some(&lengths), budget, most_work.min(MOST_WORK))
                .ok()
                .filter(|done| done.loss <= ECHELON_LOSS && done.dropped <= SURELY_ROUNDING)?;
        let mut pivots = vec![None; m];
        elimination.pivots.iter().for_each(|pivot| pivots[pivot.row] = Some(pivot));
        let rows = pivots.iter().map(|pivot| pivot.iter().flat_map(|pivot| pivot.entries()));
        let factors = elimination.combinations(0..m, budget).ok()?;
        let echelon = sparse::from_rows(entries.ncols, rows);

        // A short row made of huge multiples would magnify the rounding of the right-hand side.
        let mut level = entries.clone();
        sparse::divide_rows(&mut level, |_, i| length(i));
        let weights = sparse::column_sizes(&level);
        let is_stable = |i: usize| {
            let own = echelon
                .row(i)
                .map(|(j, value)| value.abs() / weights[j])
                .reduce(f64::max)
                .unwrap_or(length(i));
            factors.row(i).all(|(k, factor)| factor.abs() * length(k) <= ECHELON_LOSS * own)
        };
        (0..m).all(is_stable).then(|| {
            (Self { factors, origins: (0..m).collect(), dropped: elimination.dropped }, echelon)
        })
    }

    /// These combinations, taken of the `earlier` ones' results.
    pub(super) fn after(self, earlier: Option<Self>, budget: usize) -> Result<Self, Error> {
        let Some(earlier) = earlier else { return Ok(self) };
        let factors = sparse::product(&self.factors, &earlier.factors, budget)?;
        Ok(Self { factors, dropped: self.dropped.max(earlier.dropped), ..earlier })
    }
}
