//! Stationarity: the multipliers must account for the step from x0, or cancel a fit's gradient.
//!
//! Large multipliers cancel in Aᵀy, so each column is excused the tolerance times its terms. The
//! answer is then stationary for entries that differ from the caller's by that share.

use super::conditions::{Conditions, RowValues, length};
use crate::driver::ROUNDING;
use crate::interface::warning_threshold;
use crate::operator::Margins;
use crate::problem::{Root, extremes, is_measured};
use crate::{Distance, Error, Multipliers};
use pcrm_geom::linalg::{distance, norm, vectorized};
use std::borrow::Cow;

/// A multiplier below this share of its terms may be the rounding of the residual.
pub(crate) const NOISY_MULTIPLIER: f64 = 1e-11;
/// Nor is it known better than this many times the gradient that is left unbalanced.
const UNBALANCED: f64 = 100.0;

/// A fit's gradient, as its constraints leave it.
pub(super) struct FitGradient {
    /// As [`Report::residual`](crate::Report::residual) defines it.
    pub(super) residual: f64,
    /// Whether it is large beside the length of some column.
    pub(super) is_hidden: bool,
    /// The multiplier of a unit column that could be an error in the residual.
    pub(super) noise: f64,
}

/// What is left of `value` beyond an `allowance`.
fn beyond(value: f64, allowance: f64) -> f64 {
    if value.abs() <= allowance { 0.0 } else { value.abs() - allowance }
}

/// |C|ᵀ `terms`, for the columns C of a covariance's root.
pub(super) fn coordinate_terms(root: &Root, terms: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; root.sigma.len()];
    root.columns.triplets().for_each(|(j, k, entry)| sums[k] += entry.abs() * terms[j]);
    sums
}

impl Conditions<'_> {
    /// The share of its terms that a column is excused. No sum of 64-bit multipliers does better than the floor.
    fn excused_share(&self) -> f64 {
        self.tolerance.max(4.0 * ROUNDING)
    }

    /// Aᵀy + Gᵀz.
    pub(super) fn gradient(&self, found: &Multipliers) -> Cow<'_, [f64]> {
        match &self.answer.products.gradient[..] {
            [] => self.model.transpose_times(&found.equations, &found.inequalities).into(),
            given => given.into(),
        }
    }

    /// |A|ᵀ|y| + |G|ᵀ|z| + |w|.
    pub(super) fn terms(&self, found: &Multipliers) -> Vec<f64> {
        let mut terms = self.model.column_terms(&found.equations, &found.inequalities);
        terms
            .iter_mut()
            .zip(&found.bounds)
            .for_each(|(terms, multiplier)| *terms += multiplier.abs());
        terms
    }

    /// How far x is from the point that its multipliers give, relative to its size.
    pub(super) fn imbalance(&self) -> Result<f64, Error> {
        let none = Multipliers::default();
        let found = match self.multipliers {
            Some(found) => found,
            // With bounds, nothing else shows that x is the nearest. Without them, a solver steps along Σ Aᵀ y.
            None if self.model.is_bounded => return Ok(f64::INFINITY),
            None if self.answer.products.gradient.is_empty() => return Ok(0.0),
            None => &none,
        };
        if let Some(imbalance) =
            self.model.margins.and_then(|margins| self.table_imbalance(margins, &found.equations))
        {
            return Ok(imbalance);
        }
        let mut excess = self.excess(found);
        if norm(&excess) > self.tolerance * self.size {
            let allowances = self.allowances(found)?;
            excess
                .iter_mut()
                .zip(allowances)
                .for_each(|(excess, allowance)| *excess = beyond(*excess, allowance));
        }
        Ok(norm(&excess) / self.size)
    }

    /// x less the point that the multipliers give. An unmeasured value's multipliers must cancel, and what
    /// they leave counts as it would in the most precise reading.
    pub(super) fn excess(&self, found: &Multipliers) -> Vec<f64> {
        let Self { model, case, answer, .. } = *self;
        let x = &answer.x;
        let mut excess = if answer.products.step.is_empty() {
            self.gradient(found).into_owned()
        } else {
            answer.products.step.clone()
        };
        if model.distance == Distance::Entropy {
            for (j, value) in excess.iter_mut().enumerate() {
                let start = case.x0[j];
                let scaled = if start == 0.0 || model.sigma_of(j) == 0.0 {
                    start
                } else {
                    start * (start.signum() * *value).exp()
                };
                *value = x[j]
                    - if case.bounds.is_empty() { scaled } else { case.bounds.clip(j, scaled) };
            }
            return excess;
        }
        if answer.products.step.is_empty() {
            excess.iter_mut().zip(&found.bounds).for_each(|(sum, multiplier)| *sum += multiplier);
            if model.sigma.is_some() {
                excess = self.with_unmeasured(model.covariance_times(&excess), &excess);
            }
        }
        if model.has_unmeasured() {
            for (j, step) in
                excess.iter_mut().enumerate().filter(|step| model.sigma_of(step.0).is_finite())
            {
                *step = x[j] - case.x0[j] - *step;
            }
        } else {
            excess
                .iter_mut()
                .zip(x.iter().zip(case.x0))
                .for_each(|(step, (x, x0))| *step = x - x0 - *step);
        }
        excess
    }

    /// Completes Σ `vector` in the unmeasured values, with the least variance of a reading.
    fn with_unmeasured(&self, mut product: Vec<f64>, vector: &[f64]) -> Vec<f64> {
        if let Some(sigma) = self.model.sigma.as_deref().filter(|_| self.model.has_unmeasured()) {
            let least = extremes(sigma).0;
            for j in (0..sigma.len()).filter(|&j| sigma[j].is_infinite()) {
                product[j] = least * (least * vector[j]);
            }
        }
        product
    }

    /// The excess in each value that the size of its multipliers' terms excuses.
    fn allowances(&self, found: &Multipliers) -> Result<Vec<f64>, Error> {
        let Self { model, answer, .. } = *self;
        let mut terms = self.terms(found);
        if model.has_unmeasured() {
            // Multipliers that should be zero are each other's only terms, so whole rows set their rounding.
            let lengths = self.row_lengths()?;
            let weight = self.weight(found, lengths);
            let columns = self.unit_column_lengths(|_| true, |_| true)?;
            for j in (0..terms.len()).filter(|&j| model.sigma_of(j).is_infinite()) {
                terms[j] += weight * columns[j];
            }
        }
        terms.iter_mut().for_each(|terms| *terms *= self.excused_share());
        if model.distance == Distance::Entropy {
            return Ok(terms
                .iter()
                .zip(&answer.x)
                .map(|(terms, value)| terms * value.abs())
                .collect());
        }
        let Some(root) = model.root.as_deref() else {
            return Ok(self.with_unmeasured(model.covariance_times(&terms), &terms));
        };
        let mut coordinates = coordinate_terms(root, &terms);
        for (terms, &sigma) in coordinates.iter_mut().zip(&root.sigma) {
            *terms = if is_measured(sigma) { sigma * (sigma * *terms) } else { 0.0 };
        }
        let of_values = (0..terms.len()).map(|j| root.columns.magnitude(j, &coordinates));
        Ok(self.with_unmeasured(of_values.collect(), &terms))
    }

    /// The same for a table that was only scaled, so that no bound holds a cell, with an exponential for each row and column and none for a
    /// cell. `None` if the problem is another, or if this does not settle it.
    fn table_imbalance(&self, margins: Margins, multipliers: &[f64]) -> Option<f64> {
        let Self { model, case, answer, .. } = *self;
        if model.distance != Distance::Entropy || model.sigma.is_some() || answer.x.is_empty() {
            return None;
        }
        let (of_rows, of_columns) = multipliers.split_at(margins.rows);
        let raising: Vec<f64> = of_columns.iter().map(|y| y.exp()).collect();
        let lowering: Vec<f64> = raising.iter().map(|factor| factor.recip()).collect();
        let mut scaled = vec![0.0; margins.columns];
        let rows = case.x0.chunks(margins.columns).zip(answer.x.chunks(margins.columns));
        let of_row = |((start, cells), y): ((&[f64], &[f64]), &f64)| {
            let (up, down) = (y.exp(), (-y).exp());
            vectorized(
                #[inline(always)]
                || {
                    for ((cell, &start), (raising, lowering)) in
                        scaled.iter_mut().zip(start).zip(raising.iter().zip(&lowering))
                    {
                        *cell = if start < 0.0 {
                            start * lowering * down
                        } else {
                            start * raising * up
                        };
                    }
                },
            );
            distance(&scaled, cells)
        };
        let imbalance = norm(&rows.zip(of_rows).map(of_row).collect::<Vec<_>>()) / self.size;
        (imbalance <= self.tolerance).then_some(imbalance)
    }

    pub(super) fn fit_gradient(&self, values: &RowValues<'_>) -> Result<FitGradient, Error> {
        let Self { model, case, answer, .. } = *self;
        let lengths = self.fit_lengths()?;
        let rhs_size = match model.b_sigma {
            Some(_) => length(case.b.iter().zip(&lengths.weights).map(|(b, weight)| b * weight)),
            None => norm(case.b),
        };
        let reach =
            length(answer.x.iter().zip(&lengths.columns).map(|(value, length)| value * length))
                .max(rhs_size);
        let has_constraints = model.is_bounded || model.has_exact_rows_in_fit();
        if has_constraints && self.multipliers.is_none() {
            return Ok(FitGradient { residual: f64::INFINITY, is_hidden: false, noise: 0.0 });
        }
        let none = Multipliers::default();
        let found = self.multipliers.unwrap_or(&none);
        let of_exact_row =
            |i: usize| if model.b_sigma_of(i) == 0.0 { found.equations[i] } else { 0.0 };

        let mut gradient = answer.products.gradient.clone();
        if gradient.is_empty() {
            let weighted = values.residuals.iter().zip(&lengths.weights).enumerate();
            let y: Vec<f64> = weighted
                .map(|(i, (residual, weight))| residual * weight * weight + of_exact_row(i))
                .collect();
            gradient = model.transpose_times(&y, &found.inequalities);
        }
        gradient.iter_mut().zip(&found.bounds).for_each(|(sum, multiplier)| *sum += multiplier);
        let mut terms = vec![0.0; if model.has_singular_covariance() { gradient.len() } else { 0 }];
        if model.g.is_some() || model.has_exact_rows_in_fit() || model.has_singular_covariance() {
            let equations = (0..model.nrows()).map(of_exact_row).collect();
            terms = self.terms(&Multipliers { equations, ..found.clone() });
        }
        if let Some(sigma) = &model.sigma {
            (0..sigma.len()).filter(|&j| sigma[j] == 0.0).for_each(|j| gradient[j] = 0.0);
        }
        // x can move only within the range of a singular covariance.
        let mut columns = Cow::Borrowed(&lengths.columns[..]);
        if let Some(root) = model.root.as_deref().filter(|root| root.is_singular) {
            gradient = crate::system::sparse::transpose_times(&root.columns, &gradient);
            terms = coordinate_terms(root, &terms);
            columns = coordinate_terms(root, &columns).into();
        }
        gradient
            .iter_mut()
            .zip(&terms)
            .for_each(|(sum, terms)| *sum = beyond(*sum, self.excused_share() * terms));

        let slope = norm(&gradient);
        let of_columns = gradient.iter().zip(columns.iter()).filter(|column| *column.1 > 0.0);
        let steepest =
            of_columns.fold(0.0, |steepest, (sum, length)| (sum.abs() / length).max(steepest));
        let scale = (lengths.longest_row * self.size).max(rhs_size);
        let limit = warning_threshold(self.tolerance) * reach.max(f64::EPSILON * scale);
        Ok(FitGradient {
            residual: if slope == 0.0 {
                0.0
            } else {
                slope / lengths.frobenius.max(lengths.longest_row) / scale
            },
            is_hidden: steepest > limit,
            noise: (NOISY_MULTIPLIER * reach).max(UNBALANCED * steepest),
        })
    }
}
