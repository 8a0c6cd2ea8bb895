//! The plain problem that stands for a weighted one.

use super::Equations;
use super::combined::{self, Combined, SURELY_ROUNDING};
use super::elimination::sum_or_zero;
use super::model::{Model, Root};
use super::sparse;
use super::unmeasured::Unmeasured;
use crate::{Error, Inconsistency, Matrix};
use faer::{Accum, Mat};
use pcrm_geom::linalg::{multiply, norm};
use pcrm_kernels::internal::Csr;
use std::borrow::Cow;

/// Standard deviations further apart than this cost a Gram matrix most of its digits.
const UNEVEN: f64 = 1e6;

/// What a reduction is needed for.
#[derive(Clone, Copy)]
pub(crate) struct Purpose {
    /// The matrix must be possible to split into this many blocks.
    pub(crate) blocks: usize,
    /// Whether the rows must stay the caller's where they can, as a named method's or a process's.
    pub(crate) keeps_rows: bool,
    pub(crate) has_statistics: bool,
}

/// What `b_sigma` does to the equations. An infinite one always takes its equation away.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RowWeights {
    /// Each equation may be missed, at a cost.
    Uncertain,
    /// Each is divided by its `b_sigma`, for least squares.
    Divided,
    /// Each must hold.
    Exact,
}

/// The plain problem's unknowns, the coordinates, are u and then one v for each uncertain equation.
pub(crate) struct Reduction<'a> {
    pub(crate) matrix: Matrix<'a>,
    /// The entries of `matrix`, if they were kept for the statistics.
    pub(super) entries: Option<Csr>,
    /// What multiplies each equation; empty for 1.
    row_factors: Vec<f64>,
    /// The uncertain equations, with their `b_sigma`.
    slack: Vec<(usize, f64)>,
    /// For each coordinate of u, whether it costs nothing.
    is_free: Vec<bool>,
    unmeasured: Option<Unmeasured>,
    /// The plain problem's equations, unless they are the caller's one for one.
    combined: Option<Combined>,
}

impl<'a> Reduction<'a> {
    /// `is_free` marks the coordinates of u that cost nothing.
    pub(crate) fn new(
        equations: &Equations<'a>,
        model: &Model,
        (is_free, weights): (Vec<bool>, RowWeights),
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let b_sigma = model.b_sigma.as_deref().unwrap_or(&[]);
        let is_uncertain = |sigma: f64| sigma > 0.0 && sigma.is_finite();
        // Relative to the most precise equation, so that no factor overflows.
        let least = b_sigma
            .iter()
            .copied()
            .filter(|&sigma| is_uncertain(sigma))
            .fold(f64::INFINITY, f64::min);
        let factor = |&sigma: &f64| match weights {
            RowWeights::Divided if is_uncertain(sigma) => least / sigma,
            _ => f64::from(sigma.is_finite()),
        };
        let mut row_factors: Vec<f64> = b_sigma.iter().map(factor).collect();
        if row_factors.iter().all(|&factor| factor == 1.0) {
            row_factors.clear();
        }
        let slack = b_sigma.iter().copied().enumerate();
        let slack =
            slack.filter(|row| weights == RowWeights::Uncertain && is_uncertain(row.1)).collect();
        let mut reduction = Self {
            matrix: equations.a.clone(),
            entries: None,
            row_factors,
            slack,
            is_free,
            unmeasured: None,
            combined: None,
        };

        let has_free = reduction.is_free.contains(&true);
        let (a, budget) = (&equations.a, equations.budget);
        // Combining rows would change a least-squares fit.
        let may_combine = weights != RowWeights::Divided;
        let is_uneven = !purpose.keeps_rows && reduction.spread(equations, model) > UNEVEN;
        let is_small = combined::is_small(a.nrows(), a.ncols());
        let is_wide = a.nrows() < reduction.is_free.len() + reduction.slack.len();
        let needs_echelon = may_combine && is_uneven && is_wide && !(a.is_dense() || is_small);
        if let Root::Diagonal(scales) = &model.root
            && !(has_free || needs_echelon)
            && reduction.row_factors.is_empty()
            && reduction.slack.is_empty()
        {
            if let Some(entries) = a.as_sparse().filter(|_| is_uneven && is_small) {
                // Only a dense matrix is scaled without rounding.
                reduction.matrix = Matrix::from(&sparse::to_dense(entries))
                    .into_owned()
                    .with_column_scales(scales);
            } else if scales.iter().any(|&scale| scale != 1.0) {
                reduction.matrix = equations.a.with_column_scales(scales);
            }
            reduction.entries =
                purpose.has_statistics.then(|| reduction.assemble(equations, model)).transpose()?;
            return Ok(reduction);
        }
        let mut entries = reduction.assemble(equations, model)?;
        if has_free {
            let (unmeasured, combined, remaining) =
                Unmeasured::new(&entries, |j| reduction.is_free(j), budget)?;
            (reduction.unmeasured, reduction.combined, entries) =
                (Some(unmeasured), Some(combined), remaining);
        }
        let has_cancelled = has_free || matches!(model.root, Root::Factor(_));
        let improved = if needs_echelon {
            let length =
                |row| reduction.origin(row).map_or(1.0, |origin| equations.lengths[origin]);
            Combined::in_echelon_form(&entries, length, budget)
        } else if may_combine && has_cancelled && combined::is_small(entries.nrows(), entries.ncols)
        {
            Combined::without_dependent_rows(&entries, budget)
        } else {
            None
        };
        if let Some((combined, rows)) = improved {
            (reduction.combined, entries) =
                (Some(combined.after(reduction.combined.take(), budget)?), rows);
        }
        (entries.nrows()..purpose.blocks.min(a.nrows())).for_each(|_| entries.end_row());
        reduction.matrix = sparse::to_matrix(&entries)?;
        reduction.entries = purpose.has_statistics.then_some(entries);
        Ok(reduction)
    }

    /// The ratio of the largest standard deviation to the smallest.
    fn spread(&self, equations: &Equations<'_>, model: &Model) -> f64 {
        let of_rows = self.slack.iter().map(|&(row, sigma)| sigma / equations.lengths[row]);
        let all = model
            .sigma
            .iter()
            .copied()
            .chain(of_rows)
            .filter(|&sigma| sigma > 0.0 && sigma.is_finite());
        let (least, most) = all.fold((f64::INFINITY, 0.0_f64), |(least, most), sigma| {
            (least.min(sigma), most.max(sigma))
        });
        most / least
    }

    /// [A L, −S], with each row times its factor.
    fn assemble(&self, equations: &Equations<'_>, model: &Model) -> Result<Csr, Error> {
        let scaled = times_root(equations, model)?;
        if !scaled.values.iter().all(|value| value.is_finite()) {
            return Err(Error::OutOfRange);
        }
        if self.row_factors.is_empty() && self.slack.is_empty() {
            return Ok(scaled);
        }
        let mut slack = self.slack.iter().zip(scaled.ncols..).peekable();
        let rows = (0..scaled.nrows()).map(|i| {
            let factor = self.row_factors.get(i).copied().unwrap_or(1.0);
            let own = slack.next_if(|(row, _)| row.0 == i).map(|(row, column)| (column, -row.1));
            scaled.row(i).map(move |(j, value)| (j, factor * value)).chain(own)
        });
        Ok(sparse::from_rows(scaled.ncols + self.slack.len(), rows))
    }

    pub(super) fn is_free(&self, coordinate: usize) -> bool {
        self.is_free.get(coordinate) == Some(&true)
    }

    /// Turns b − A x into what the equations still miss, with the misses that `coordinates` pay for.
    pub(crate) fn adjust(&self, residual: &mut [f64], coordinates: &[f64]) {
        residual.iter_mut().zip(&self.row_factors).for_each(|(value, factor)| *value *= factor);
        for (&(row, sigma), miss) in self.slack.iter().zip(&coordinates[self.is_free.len()..]) {
            residual[row] += sigma * miss;
        }
    }

    /// The plain problem's right-hand side, for an adjusted residual.
    pub(crate) fn rhs<'r>(&self, residual: &'r [f64]) -> Cow<'r, [f64]> {
        let Some(combined) = &self.combined else { return Cow::Borrowed(residual) };
        let mut rhs = sparse::times(&combined.factors, residual);
        rhs.resize(self.matrix.nrows(), 0.0);
        Cow::Owned(rhs)
    }

    /// Fills in the free coordinates of the plain problem's solution for `residual`.
    pub(crate) fn complete(&self, coordinates: &mut [f64], residual: &[f64]) {
        if let Some(unmeasured) = &self.unmeasured {
            unmeasured.complete(coordinates, residual);
        }
    }

    /// The free coordinates that the equations leave open, and the equations among them. A
    /// completed solution is the nearest once its part in their null space is taken away.
    pub(crate) fn open_equations(&self) -> Result<Option<(Vec<usize>, Matrix<'static>)>, Error> {
        self.unmeasured.as_ref().map_or(Ok(None), Unmeasured::open_equations)
    }

    /// The weighted norms of x − x0 and of A x − b.
    pub(crate) fn distances(&self, coordinates: &[f64]) -> (f64, f64) {
        let (u, v) = coordinates.split_at(self.is_free.len());
        if self.unmeasured.is_none() {
            return (norm(u), norm(v));
        }
        let measured: Vec<f64> = (0..u.len()).filter(|&j| !self.is_free[j]).map(|j| u[j]).collect();
        (norm(&measured), norm(v))
    }

    /// Whether rounding has turned the rows of a plain problem of this rank, and so its null space.
    /// Only a dense matrix is scaled exactly.
    pub(crate) fn may_have_turned(&self, rank: Option<usize>, model: &Model) -> bool {
        let is_exact = self.matrix.is_dense() && self.matrix.as_dense().is_none();
        let idle = match &model.root {
            Root::Diagonal(scales) => scales.iter().filter(|&&scale| scale == 0.0).count(),
            Root::Factor(_) => 0,
        };
        !is_exact && rank.is_none_or(|rank| rank + self.eliminated() + idle < self.matrix.ncols())
    }

    /// How many independent equations went into finding free coordinates.
    pub(crate) fn eliminated(&self) -> usize {
        self.unmeasured.as_ref().map_or(0, |unmeasured| unmeasured.elimination.pivots.len())
    }

    /// The relative size of what was taken for rounding, if it may have been more.
    pub(crate) fn dropped(&self) -> Option<f64> {
        self.combined
            .as_ref()
            .map(|combined| combined.dropped)
            .filter(|&share| share > SURELY_ROUNDING)
    }

    /// The relative error that finding the free coordinates may add.
    pub(crate) fn rounding(&self) -> f64 {
        self.unmeasured
            .as_ref()
            .map_or(0.0, |unmeasured| f64::EPSILON * unmeasured.elimination.loss)
    }

    /// The caller's equation that a row of the plain problem grew from.
    pub(super) fn origin(&self, row: usize) -> Option<usize> {
        self.combined.as_ref().map_or(Some(row), |combined| combined.origins.get(row).copied())
    }

    /// Names the caller's equations in place of the plain problem's. `residual` is what they miss.
    pub(crate) fn name_equations(
        &self,
        found: &mut Inconsistency,
        residual: &[f64],
        lengths: &[f64],
    ) {
        self.combined.iter().for_each(|combined| combined.name_equations(found, residual, lengths));
    }

    /// How each value of x changes with the coordinates that have a cost, one in each row, and the
    /// values that the equations leave open.
    pub(super) fn sensitivities(
        &self,
        model: &Model,
        budget: usize,
    ) -> Result<(Csr, Vec<usize>), Error> {
        let root = Csr { ncols: self.matrix.ncols(), ..model.root_entries().into_owned() };
        let Some(unmeasured) = &self.unmeasured else { return Ok((root, Vec::new())) };
        let is_open = |&j: &usize| {
            sum_or_zero(root.row(j).map(|(k, value)| value * unmeasured.null_vector[k])) != 0.0
        };
        let open = (0..root.nrows()).filter(is_open).collect();
        let coordinates = unmeasured.sensitivities(|j| self.is_free(j), budget)?;
        Ok((sparse::product(&root, &coordinates, budget)?, open))
    }
}

/// A L. An entry of a covariance's factor is only as exact as the rest of its row.
fn times_root(equations: &Equations<'_>, model: &Model) -> Result<Csr, Error> {
    let root = match &model.root {
        Root::Factor(root) => root,
        Root::Diagonal(scales) => {
            let a = sparse::entries_of(&equations.a)?;
            let rows = (0..a.nrows()).map(|i| a.row(i).map(|(j, value)| (j, value * scales[j])));
            return Ok(sparse::from_rows(a.ncols, rows));
        }
    };
    let a = &equations.a;
    let size = |j: usize| if model.sigma[j].is_finite() { model.sigma[j] } else { 1.0 };
    let Some(a) = a.as_dense().filter(|_| 8 * root.values.len() > root.nrows() * root.ncols) else {
        return sparse::product_with(&*sparse::entries_of(a)?, root, equations.budget, |j, _| {
            size(j)
        });
    };
    let mut root = sparse::to_dense(root);
    let (mut product, mut magnitudes) =
        (Mat::zeros(a.nrows(), root.ncols()), Mat::zeros(a.nrows(), root.ncols()));
    multiply(product.as_mut(), Accum::Replace, a, root.as_ref(), 1.0);
    root.col_iter_mut()
        .for_each(|column| column.iter_mut().for_each(|value| *value = f64::from(*value != 0.0)));
    let terms = Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)].abs() * size(j));
    multiply(magnitudes.as_mut(), Accum::Replace, terms.as_ref(), root.as_ref(), 1.0);
    let (product, magnitudes) = (&product, &magnitudes);
    let rows = (0..a.nrows()).map(|i| {
        let entries = (0..product.ncols()).map(move |k| (k, product[(i, k)]));
        entries.filter(move |&(k, value)| !sparse::is_cancelled(value, magnitudes[(i, k)]))
    });
    Ok(sparse::from_rows(product.ncols(), rows))
}
