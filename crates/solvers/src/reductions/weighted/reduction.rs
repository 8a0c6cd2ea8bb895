//! The plain equations that stand for weighted ones.

use super::combined::{self, Combined, SURELY_ROUNDING};
use super::elimination::sum_or_zero;
use super::unmeasured::Unmeasured;
use crate::interface::Form;
use crate::operator::Composed;
use crate::problem::Model;
use crate::system::sparse;
use crate::{Error, Matrix};
use pcrm_kernels::internal::Csr;
use std::borrow::Cow;
use std::sync::Arc;

/// Standard deviations further apart than this cost a Gram matrix most of its digits.
const UNEVEN: f64 = 1e6;

/// What a reduction is needed for.
#[derive(Clone, Copy)]
pub(crate) struct Purpose {
    /// The matrix must be possible to split into this many blocks.
    pub(crate) blocks: usize,
    /// Whether the rows must stay the caller's where they can, as a named method's or a process's.
    pub(crate) keeps_rows: bool,
    pub(crate) keeps_entries: bool,
}

pub(crate) struct Reduction<'a> {
    pub(super) matrix: Form<'a>,
    /// The entries of `matrix` if they were kept, with each row divided by the length that it had unweighted.
    pub(crate) entries: Option<Csr>,
    /// σ, and 1 for an unmeasured value.
    pub(crate) scales: Vec<f64>,
    pub(crate) is_free: Vec<bool>,
    unmeasured: Option<Unmeasured>,
    /// The plain equations, unless they are the caller's one for one.
    pub(super) combined: Option<Combined>,
    /// Whether `matrix` holds the weighted rows without rounding.
    is_exact: bool,
}

impl<'a> Reduction<'a> {
    pub(crate) fn for_statistics(model: &Model<'a>, budget: usize) -> Result<Self, Error> {
        Self::new(model, Purpose { blocks: 0, keeps_rows: true, keeps_entries: true }, budget)
    }

    pub(super) fn new(model: &Model<'a>, purpose: Purpose, budget: usize) -> Result<Self, Error> {
        let (m, n, sigma) = (model.nrows(), model.ncols(), model.sigmas());
        let scales: Vec<f64> =
            sigma.iter().map(|&sigma| if sigma.is_finite() { sigma } else { 1.0 }).collect();
        let is_free: Vec<bool> = sigma.iter().map(|sigma| sigma.is_infinite()).collect();
        let mut reduction = Self {
            matrix: model.a.clone(),
            entries: None,
            scales,
            is_free,
            unmeasured: None,
            combined: None,
            is_exact: false,
        };
        let (scales, has_free) = (&reduction.scales, model.has_unmeasured());
        let a = match &model.a {
            Form::Entries(a) => a,
            Form::Products(inner) => {
                let composed = Composed {
                    inner: inner.clone(),
                    rows: vec![1.0; m],
                    columns: scales.clone(),
                    further: Vec::new(),
                };
                return Ok(Self { matrix: Form::Products(Arc::new(composed)), ..reduction });
            }
        };
        // Combining rows would change a least-squares fit.
        let (is_uneven, is_small) =
            (!purpose.keeps_rows && model.spread() > UNEVEN, combined::is_small(m, n));
        // A large network's own approximate factor takes any weights, and combined rows would hide it.
        let is_network = || {
            a.as_sparse().is_some_and(|rows| pcrm_factors::Laplacian::may_be(m, &rows.transposed()))
        };
        // Eliminating unmeasured values multiplies the weights in, after which no dense factor can take them out.
        let suits_echelon = if is_small { has_free } else { !(a.is_dense() || is_network()) };
        let needs_echelon = !model.is_fit && is_uneven && m < n && suits_echelon;
        let has_cancelled = !model.is_fit && (has_free || model.is_rounded);
        if !(has_free || needs_echelon || (has_cancelled && is_small) || purpose.keeps_entries) {
            // Only a dense matrix is scaled without rounding.
            let dense = a
                .as_sparse()
                .filter(|_| is_uneven && is_small)
                .map(|entries| Matrix::from(&sparse::to_dense(entries)).into_owned());
            let a = dense.as_ref().unwrap_or(a);
            reduction.is_exact = a.is_dense() && !model.is_rounded;
            reduction.matrix = Form::Entries(if scales.iter().all(|&scale| scale == 1.0) {
                a.clone()
            } else {
                a.with_column_scales(scales)
            });
            return Ok(reduction);
        }

        let given = sparse::stacked(n, [a])?;
        let mut entries = sparse::from_rows(
            n,
            (0..m).map(|i| given.row(i).map(|(j, value)| (j, value * scales[j]))),
        );
        if !entries.values.iter().all(|value| value.is_finite()) {
            return Err(Error::OutOfRange);
        }
        if has_free {
            let (unmeasured, combined, remaining) =
                Unmeasured::new(&entries, |j| reduction.is_free[j], budget)?;
            (reduction.unmeasured, reduction.combined, entries) =
                (Some(unmeasured), Some(combined), remaining);
        }
        let origins: Vec<usize> = reduction
            .combined
            .as_ref()
            .map_or((0..m).collect(), |combined| combined.origins.clone());
        let length = |row: usize| {
            Some(sparse::row_length(&given, origins[row]))
                .filter(|&length| length > 0.0)
                .unwrap_or(1.0)
        };
        let mut improved =
            needs_echelon.then(|| Combined::in_echelon_form(&entries, length, budget)).flatten();
        if improved.is_none() && has_cancelled && combined::is_small(entries.nrows(), n) {
            improved = Combined::without_dependent_rows(&entries, budget);
        }
        if let Some((combined, rows)) = improved {
            (reduction.combined, entries) =
                (Some(combined.after(reduction.combined.take(), budget)?), rows);
        }
        if purpose.keeps_entries {
            sparse::divide_rows(&mut entries, |_, row| length(row));
            return Ok(Self { entries: Some(entries), ..reduction });
        }
        (entries.nrows()..purpose.blocks.min(m)).for_each(|_| entries.end_row());
        Ok(Self { matrix: Form::Entries(sparse::to_matrix(&entries)?), ..reduction })
    }

    /// The plain problem's right-hand side.
    pub(super) fn rhs<'r>(&self, b: &'r [f64]) -> Cow<'r, [f64]> {
        let Some(combined) = &self.combined else { return Cow::Borrowed(b) };
        let mut rhs = sparse::times(&combined.factors, b);
        rhs.resize(self.matrix.shape().0, 0.0);
        Cow::Owned(rhs)
    }

    /// The step in x for the plain problem's solution, with unmeasured values that satisfy `b`.
    pub(super) fn step(&self, solution: &[f64], b: &[f64]) -> Vec<f64> {
        let mut step = solution.to_vec();
        self.unmeasured.iter().for_each(|unmeasured| unmeasured.complete(&mut step, b));
        step.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        step
    }

    /// The unmeasured values that the equations leave open, and the equations among them.
    pub(super) fn open_equations(&self) -> Result<Option<(Vec<usize>, Matrix<'static>)>, Error> {
        self.unmeasured.as_ref().map_or(Ok(None), Unmeasured::open_equations)
    }

    /// Whether rounding has turned the rows of equations of this rank, and so their null space.
    pub(super) fn may_have_turned(&self, rank: Option<usize>) -> bool {
        let movable = self.scales.iter().filter(|&&scale| scale > 0.0).count();
        !self.is_exact && rank.is_none_or(|rank| rank < movable)
    }

    /// How many independent equations went into finding unmeasured values.
    pub(super) fn eliminated(&self) -> usize {
        self.unmeasured.as_ref().map_or(0, |unmeasured| unmeasured.elimination.pivots.len())
    }

    /// The relative size of what was taken for rounding, if it may have been more.
    pub(super) fn dropped(&self) -> Option<f64> {
        self.combined
            .as_ref()
            .map(|combined| combined.dropped)
            .filter(|&share| share > SURELY_ROUNDING)
    }

    /// The relative error that finding the unmeasured values may add.
    pub(super) fn rounding(&self) -> f64 {
        self.unmeasured
            .as_ref()
            .map_or(0.0, |unmeasured| f64::EPSILON * unmeasured.elimination.loss)
    }

    /// The absolute error that they get besides, from the misfit of the plain problem's `solution`.
    pub(super) fn misfit_error(&self, solution: &[f64]) -> f64 {
        self.unmeasured.as_ref().map_or(0.0, |unmeasured| unmeasured.misfit_error(solution))
    }

    /// How the linear `forms` in u change with the coordinates that have a cost, and which of them
    /// the equations leave open.
    pub(crate) fn sensitivities(
        &self,
        forms: &Csr,
        budget: usize,
    ) -> Result<(Csr, Vec<usize>), Error> {
        let Some(unmeasured) = &self.unmeasured else { return Ok((forms.clone(), Vec::new())) };
        let is_open = |&j: &usize| {
            sum_or_zero(forms.row(j).map(|(k, value)| value * unmeasured.null_vector[k])) != 0.0
        };
        let coordinates = unmeasured.sensitivities(|j| self.is_free[j], budget)?;
        Ok((
            sparse::product(forms, &coordinates, budget)?,
            (0..forms.nrows()).filter(is_open).collect(),
        ))
    }
}
