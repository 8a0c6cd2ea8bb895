//! Unmeasured values: the equations that remain without them, and their values afterwards.

use super::combined::Combined;
use super::elimination::{MOST_WORK, Substitution};
use crate::system::sparse::{self, row_length};
use crate::{Error, Matrix};
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::Csr;

/// An equation with nothing measured in it counts as this precise, so it is used first.
const EXACT: f64 = 1e-100;

/// For the equations M w + F f = r, where f is free of cost. w and f share one numbering.
pub(super) struct Unmeasured {
    measured: Csr,
    /// The length of each row of F.
    free_lengths: Vec<f64>,
    pub(super) elimination: Substitution,
    /// Not zero exactly where the equations leave f open.
    pub(super) null_vector: Vec<f64>,
}

impl Unmeasured {
    /// Splits `whole` by the columns that `is_free`, and also returns the combinations E of its
    /// rows for which E F = 0, and E M.
    pub(super) fn new(
        whole: &Csr,
        is_free: impl Fn(usize) -> bool + Copy,
        budget: usize,
    ) -> Result<(Self, Combined, Csr), Error> {
        let part = |free: bool| {
            let rows = (0..whole.nrows())
                .map(|i| whole.row(i).filter(move |entry| is_free(entry.0) == free));
            sparse::from_rows(whole.ncols, rows)
        };
        let (measured, free) = (part(false), part(true));
        let mut level = free.clone();
        sparse::divide_rows(&mut level, row_length);
        let column_sizes = sparse::column_sizes(&level);
        // The most precise equation is the pivot: adding it to the others does not drown their terms.
        let row_sizes: Vec<f64> = (0..whole.nrows())
            .map(|i| {
                row_length(&measured, i).max(EXACT * row_length(&free, i)).max(f64::MIN_POSITIVE)
            })
            .collect();
        let elimination =
            Substitution::new(&free, (Some(&row_sizes), &column_sizes), (budget, MOST_WORK))?;
        let origins = elimination.other_rows();
        let combinations = elimination.combinations(origins.iter().copied(), budget)?;
        let remaining = sparse::product(&combinations, &measured, budget)?;
        let null_vector = elimination.null_vector(|j| match column_sizes[j] {
            0.0 => f64::from(is_free(j)),
            size => size.recip(),
        });
        let dropped = elimination.dropped;
        let free_lengths = (0..free.nrows()).map(|i| row_length(&free, i)).collect();
        Ok((
            Self { measured, free_lengths, elimination, null_vector },
            Combined { factors: combinations, origins, dropped },
            remaining,
        ))
    }

    /// Adds to `coordinates`, which hold w, an f that satisfies the equations.
    pub(super) fn complete(&self, coordinates: &mut [f64], rhs: &[f64]) {
        let explained = sparse::times(&self.measured, coordinates);
        let left: Vec<f64> = rhs.iter().zip(explained).map(|(rhs, part)| rhs - part).collect();
        let free = self.elimination.solve(&left);
        self.elimination
            .pivots
            .iter()
            .for_each(|pivot| coordinates[pivot.column] = free[pivot.column]);
    }

    /// The error in f from rounding that has turned the range of F, out of which M w points. As in any
    /// fit with a misfit, it grows with the square of the condition.
    pub(super) fn misfit_error(&self, coordinates: &[f64]) -> f64 {
        let mut misfits = sparse::times(&self.measured, coordinates);
        for (misfit, &length) in misfits.iter_mut().zip(&self.free_lengths) {
            *misfit = if length > 0.0 { *misfit / length } else { 0.0 };
        }

        f64::EPSILON * self.elimination.loss.powi(2) * norm(&misfits)
    }

    /// The coordinates that are left open, and the equations that bind them to each other, if any do.
    pub(super) fn open_equations(&self) -> Result<Option<(Vec<usize>, Matrix<'static>)>, Error> {
        let is_open = |j: usize| self.null_vector[j] != 0.0;
        let open: Vec<usize> = (0..self.null_vector.len()).filter(|&j| is_open(j)).collect();
        let pivots = self.elimination.pivots.iter().filter(|pivot| is_open(pivot.column));
        let rows = pivots.map(|pivot| {
            pivot.entries().filter_map(|(j, value)| Some((open.binary_search(&j).ok()?, value)))
        });
        let equations = sparse::from_rows(open.len(), rows);
        if equations.nrows() == 0 {
            return Ok(None);
        }
        Ok(Some((open, sparse::to_matrix(&equations)?)))
    }

    /// How each coordinate changes with w, one in each row. That of an open one means nothing.
    pub(super) fn sensitivities(
        &self,
        is_free: impl Fn(usize) -> bool,
        budget: usize,
    ) -> Result<Csr, Error> {
        let rows = self.elimination.pivots.iter().map(|pivot| pivot.row);
        let terms =
            sparse::product(&self.elimination.combinations(rows, budget)?, &self.measured, budget)?;
        self.elimination.substitute(&terms, |j| (!is_free(j)).then_some(j), budget)
    }
}
