//! Symmetric Gauss–Seidel sweeps with over-relaxation (SSOR), as a rough solver for a sparse Ā Āᵀ.

use super::conjugate::{Preconditioner, Solver};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{Csr, Entries, Rows};

/// Slow problems gain from a factor above 1. Their best one is larger still, but unknown.
const OVER_RELAXATION: f64 = 1.3;

/// The entries above the diagonal, by rows. The rows have unit length, so the diagonal is 1.
pub struct Relaxation(Csr);

impl Relaxation {
    /// `None` if there are more than `most` such entries.
    pub fn new(rows: &Rows<'_>, most: usize) -> Option<Self> {
        let Entries::Sparse { by_row, by_column } = rows.entries() else { return None };
        let order = by_row.nrows();
        let (mut upper, mut places) = (Csr::empty(order, most / 2), vec![usize::MAX; order]);
        for i in 0..order {
            let start = upper.values.len();
            for (column, value) in by_row.row(i) {
                for (j, other) in by_column.row(column).rev().take_while(|entry| entry.0 > i) {
                    if !(start..upper.values.len()).contains(&places[j]) {
                        places[j] = upper.values.len();
                        upper.push(j, 0.0);
                    }
                    upper.values[places[j]] += value * other;
                }
            }
            upper.end_row();
            if upper.values.len() > most {
                return None;
            }
        }
        Some(Self(upper))
    }

    pub fn solver(&self) -> Solver<'_> {
        Solver::new(self.0.nrows(), None, self)
    }
}

impl Preconditioner for &Relaxation {
    fn apply(&mut self, _: &ThreadPool<'_>, rhs: &[f64], values: &mut [f64], image: &mut [f64]) {
        let upper = &self.0;
        values.copy_from_slice(rhs);
        for i in 0..values.len() {
            let relaxed = OVER_RELAXATION * values[i];
            upper.row(i).for_each(|(j, entry)| values[j] -= entry * relaxed);
        }
        // The product comes from the same reading of each row.
        for i in (0..values.len()).rev() {
            let later = upper.row(i).map(|(j, entry)| entry * values[j]).sum::<f64>();
            let value = OVER_RELAXATION * (values[i] - later);
            (values[i], image[i]) = (value, value + later);
            upper.row(i).for_each(|(j, entry)| image[j] += entry * value);
        }
    }
}
