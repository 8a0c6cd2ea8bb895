//! Holds each row, and each value, to the size of its own terms. The residual is relative to the
//! whole point, so one huge value would excuse all the others.

use super::conditions::{Conditions, length};
use crate::interface::warning_threshold;
use crate::problem::is_measured;
use crate::{Distance, Error, Warning};
use pcrm_geom::linalg::vectorized;
use pcrm_kernels::internal::gather;

/// A row's terms count as at least this share of ‖x − x0‖ when a correction is tried,
const FLOOR_TO_CORRECT: f64 = 1e-12;
/// and this share when a warning is given: less is the rounding of the step itself.
const FLOOR_TO_WARN: f64 = 1e-7;

#[derive(Default)]
pub(super) struct RowVerdict {
    pub(super) needs_correction: bool,
    pub(super) warning: Option<Warning>,
}

/// How far a row or a value is off, and the size of its terms, both in the units of x.
struct Violation {
    amount: f64,
    terms: f64,
}

impl Conditions<'_> {
    /// The size that sets the rounding of value `j`. A bound replaces x0, and the entropy only multiplies it.
    #[inline]
    fn magnitude(&self, j: usize) -> f64 {
        let value = self.answer.x[j].abs();
        if self.model.distance == Distance::Entropy || self.is_on_bound(j) {
            value
        } else {
            value.max(self.case.x0[j].abs())
        }
    }

    #[inline]
    fn is_on_bound(&self, j: usize) -> bool {
        let (value, bounds) = (self.answer.x[j], self.case.bounds);
        !bounds.is_empty()
            && self.model.root.is_none()
            && (value == bounds.lower[j] || value == bounds.upper[j])
    }

    pub(super) fn magnitudes(&self) -> Vec<f64> {
        (0..self.answer.x.len()).map(|j| self.magnitude(j)).collect()
    }

    /// The largest `value` of any process.
    fn largest(&self, value: f64) -> f64 {
        match self.context.exchange.size() {
            1 => value,
            _ => gather(self.context.exchange, &[value])
                .into_iter()
                .fold(f64::NEG_INFINITY, f64::max),
        }
    }

    /// The smallest of the data, to which a row is held whose terms all vanish.
    fn least_datum(&self) -> Result<f64, Error> {
        let sides =
            self.case.b.iter().zip(&self.row_lengths()?.equations).map(|(b, length)| b / length);
        let data = self.case.x0.iter().copied().chain(sides).map(f64::abs);
        let own = data.fold(f64::INFINITY, |least, size| {
            if size >= f64::MIN_POSITIVE && size < least { size } else { least }
        });
        let least = -self.largest(-own);
        Ok(if least.is_finite() { least } else { 0.0 })
    }

    /// `residual` is the relative residual of all conditions together.
    pub(super) fn check_rows(&self, residual: f64) -> Result<RowVerdict, Error> {
        let Self { model, case, answer, .. } = *self;
        let has_hard_rows = !model.is_fit || model.g.is_some() || model.has_exact_rows_in_fit();
        if !has_hard_rows || !(model.has_entries() || model.margins.is_some()) {
            return Ok(RowVerdict::default());
        }
        // Most answers need no pass over A, because the whole residual is small beside every value or beside
        // all the data. Among many values the smallest is small by chance, which the root of their number allows for.
        let allowed = warning_threshold(self.tolerance);
        let limit = residual * self.size / allowed / (answer.x.len() as f64).sqrt();
        let has_small_value = vectorized(
            #[inline(always)]
            || answer.x.iter().fold(false, |any, value| any | (value.abs() < limit)),
        );
        if !has_small_value || (0..answer.x.len()).all(|j| self.magnitude(j) >= limit) {
            return Ok(RowVerdict::default());
        }
        // A row's terms are at least its own side, which settles a table's totals.
        let mut sides =
            case.b.iter().zip(&self.row_lengths()?.equations).map(|(b, length)| (b / length).abs());
        let least_side = sides.clone().fold(f64::INFINITY, f64::min);
        if model.margins.is_some()
            && model.distance == Distance::Entropy
            && residual * self.size <= allowed * least_side
        {
            return Ok(RowVerdict::default());
        }
        let is_small = |size: f64| (size >= f64::MIN_POSITIVE) & (size < limit);
        let has_small_datum = vectorized(
            #[inline(always)]
            || case.x0.iter().fold(false, |any, value| any | is_small(value.abs())),
        );
        let has_no_data = || case.x0.iter().chain(case.b).all(|&value| value == 0.0);
        if self.largest(f64::from(has_small_datum || sides.any(is_small) || has_no_data())) == 0.0 {
            return Ok(RowVerdict::default());
        }

        let least = self.least_datum()?;
        let violations = self.violations()?;
        let moves =
            (0..answer.x.len()).filter(|&j| !self.is_on_bound(j)).map(|j| answer.x[j] - case.x0[j]);
        let way = length(moves);
        let largest_share = |floor: f64| {
            let floor = least.max(floor * way);
            self.largest(
                violations
                    .iter()
                    .map(|each| each.amount / (each.terms + floor))
                    .fold(0.0, f64::max),
            )
        };
        let needs_correction = largest_share(FLOOR_TO_CORRECT) > allowed;
        let share = largest_share(FLOOR_TO_WARN);
        Ok(RowVerdict {
            needs_correction,
            warning: (share > allowed).then_some(Warning::SmallRowMissed { share }),
        })
    }

    /// Those of the rows that must hold, and of the stationarity of each reading.
    fn violations(&self) -> Result<Vec<Violation>, Error> {
        let Self { model, case, .. } = *self;
        let values = self.precise_row_values();
        let lengths = self.row_lengths()?;
        let magnitudes = self.magnitudes();
        let mut violations = Vec::new();
        let mut add = |amount: f64, terms: f64, length: f64| {
            if amount != 0.0 {
                violations.push(Violation { amount: amount.abs() / length, terms: terms / length });
            }
        };
        let terms = model.row_terms(&magnitudes).unwrap_or_default();
        for i in (0..terms.len()).filter(|&i| model.b_sigma_of(i) == 0.0) {
            add(values.residuals[i], terms[i] + case.b[i].abs(), lengths.equations[i]);
        }
        let terms = model.g.as_ref().map_or(Vec::new(), |g| g.term_sizes(&magnitudes));
        for (i, &value) in values.inequalities.iter().enumerate() {
            let violation = self.inequality_violation(i, value);
            add(violation, terms[i] + (value + violation).abs(), lengths.inequalities[i]);
        }
        let is_separable =
            model.root.is_none() && !model.is_fit && model.distance != Distance::Entropy;
        if let Some(found) = self.multipliers.filter(|_| model.is_bounded && is_separable) {
            let terms = model.covariance_times(&self.terms(found));
            for (j, excess) in self
                .excess(found)
                .into_iter()
                .enumerate()
                .filter(|each| is_measured(model.sigma_of(each.0)))
            {
                add(excess, magnitudes[j].max(case.x0[j].abs()) + terms[j], 1.0);
            }
        }
        Ok(violations)
    }
}
