//! The standard deviations of the result, and the tests for a faulty reading.
//!
//! The plain problem's coordinates w have independent errors of variance 1, and solving removes
//! their part in the span of the rows. A value that changes by tᵀw therefore has its variance ‖t‖²
//! split in two: the part inside that span is its correction's, and the rest is the result's.

mod chi_square;
mod dense;
mod inverse;
mod sparse;

use super::combined::is_small;
use super::sparse::{divide_rows, row_length};
use super::{Equations, Model, Reduction};
use crate::{Error, Statistics};
use pcrm_kernels::internal::Csr;

/// The squared lengths of a unit vector's parts in the span of the rows, and outside it.
#[derive(Clone, Copy, Default)]
struct Split {
    inside: f64,
    outside: f64,
}

/// What the statistics need from the matrix. None of it depends on b or x0.
pub(crate) struct Variances {
    /// The standard deviation of each result, and of its correction.
    result: Vec<f64>,
    correction: Vec<f64>,
    rank: usize,
    undetermined: Vec<usize>,
}

impl Variances {
    /// Takes the entries that `reduction` kept. Rows nearer than `cutoff` to the others' span are dependent.
    pub(crate) fn new(
        reduction: &mut Reduction<'_>,
        equations: &Equations<'_>,
        model: &Model,
        cutoff: Option<f64>,
    ) -> Result<Self, Error> {
        let mut rows =
            reduction.entries.take().expect("a reduction for statistics keeps its entries");
        divide_rows(&mut rows, |_, row| {
            reduction.origin(row).map_or(1.0, |origin| equations.lengths[origin])
        });
        let (mut probes, undetermined) = reduction.sensitivities(model, equations.budget)?;
        let lengths: Vec<f64> = (0..probes.nrows()).map(|j| row_length(&probes, j)).collect();
        divide_rows(&mut probes, |_, j| lengths[j]);

        let (m, p) = (rows.nrows(), rows.ncols);
        let is_dense = is_small(m, p) || 4 * rows.values.len() > m * p || cutoff.is_some();
        let (rank, splits) = if is_dense {
            super::sparse::check_size(2 * rows.nrows() * rows.ncols, equations.budget)?;
            dense::split(&rows, &probes, cutoff)
        } else {
            sparse::split(&rows, &probes, equations.budget)?
        };

        let mut variances = Self { result: Vec::new(), correction: Vec::new(), rank, undetermined };
        let root = model.root_entries();
        for (j, (split, length)) in splits.into_iter().zip(lengths).enumerate() {
            let result = length * split.outside.sqrt();
            // Where its reading had no say in a result, the two are independent.
            let is_ignored = root.row(j).any(|(coordinate, _)| reduction.is_free(coordinate));
            variances.result.push(result);
            variances.correction.push(if is_ignored {
                result.hypot(model.sigma[j])
            } else {
                length * split.inside.sqrt()
            });
        }
        for &j in &variances.undetermined {
            (variances.result[j], variances.correction[j]) = (f64::INFINITY, f64::INFINITY);
        }
        Ok(variances)
    }

    /// The statistics of one solve, which changed x0 by `corrections`.
    pub(crate) fn statistics(
        &self,
        corrections: &[f64],
        chi_square: f64,
        is_of_fit: bool,
    ) -> Statistics {
        let z = corrections.iter().zip(&self.correction).map(|(correction, &deviation)| {
            if deviation > 0.0 && deviation.is_finite() { correction / deviation } else { f64::NAN }
        });
        Statistics {
            sigma: self.result.clone(),
            z: z.collect(),
            chi_square,
            degrees_of_freedom: self.rank,
            p_value: chi_square::tail(chi_square, self.rank),
            undetermined: self.undetermined.clone(),
            is_of_fit,
        }
    }
}

/// `rows` with the weights taken out of its columns, and unit rows. Its rank is that of the
/// equations, however unevenly they are weighted.
fn equilibrated(rows: &Csr) -> Csr {
    let (mut level, sizes) = (rows.clone(), super::sparse::column_sizes(rows));
    level
        .values
        .iter_mut()
        .zip(&rows.columns)
        .for_each(|(value, &j)| *value /= sizes[j as usize].max(f64::MIN_POSITIVE));
    divide_rows(&mut level, row_length);
    level
}
