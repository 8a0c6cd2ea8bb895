//! Feasibility, the signs of the multipliers and complementarity, as one length.
//!
//! A constraint with a multiplier must lie on that multiplier's side, so its distance from that
//! side measures all three.

use super::conditions::{Conditions, RowValues, length};
use crate::Error;
use pcrm_geom::linalg::vectorized;

impl Conditions<'_> {
    /// What equation `i` lacks. An uncertain one holds for A x + σ² y, and a fit's rows need not hold.
    fn equation_violation(&self, i: usize, residual: f64) -> f64 {
        let sigma = self.model.b_sigma_of(i);
        match self.multipliers {
            _ if sigma == 0.0 => residual,
            Some(found) if !self.model.is_fit && sigma.is_finite() => {
                residual - sigma * (sigma * found.equations[i])
            }
            _ => 0.0,
        }
    }

    pub(super) fn inequality_violation(&self, i: usize, value: f64) -> f64 {
        let multiplier = self.multipliers.map_or(0.0, |found| found.inequalities[i]);
        self.case.sides.target(i, multiplier, value) - value
    }

    /// The distance of x from its bounds and its fixed values.
    fn bound_violation(&self) -> f64 {
        let (x, bounds) = (&self.answer.x, self.case.bounds);
        let multipliers = self.multipliers.map_or(&[][..], |found| &found.bounds);
        let is_on_its_side = |((value, multiplier), (lower, upper)): ((&f64, &f64), (f64, f64))| {
            ((*multiplier <= 0.0) | (*value == lower)) & ((*multiplier >= 0.0) | (*value == upper))
        };
        // Nearly every answer meets these exactly, which loops without branches show quickly.
        let meets_bounds = bounds.contain(x)
            && vectorized(
                #[inline(always)]
                || {
                    x.iter()
                        .zip(multipliers)
                        .zip(bounds.pairs())
                        .fold(true, |all, each| all & is_on_its_side(each))
                },
            );
        let sigma = self.model.sigma.as_deref().unwrap_or(&[]);
        if meets_bounds
            && sigma
                .iter()
                .zip(x.iter().zip(self.case.x0))
                .all(|(&sigma, (x, x0))| sigma > 0.0 || x == x0)
        {
            return 0.0;
        }
        length(x.iter().enumerate().map(|(j, &value)| {
            let inside = if bounds.is_empty() { value } else { bounds.clip(j, value) };
            if self.model.sigma_of(j) == 0.0 {
                return (self.case.x0[j] - value).hypot(inside - value);
            }
            match multipliers.get(j) {
                Some(&multiplier) if multiplier != 0.0 && !bounds.is_empty() => {
                    bounds.of(j, multiplier) - value
                }
                _ => inside - value,
            }
        }))
    }

    /// ‖D b‖ over the equations that must hold, exactly or within their errors.
    pub(super) fn rhs_size(&self) -> Result<f64, Error> {
        let lengths = &self.row_lengths()?.equations;
        let counts = |&i: &usize| match self.model.b_sigma_of(i) {
            sigma if self.model.is_fit => sigma == 0.0,
            sigma => sigma.is_finite(),
        };
        Ok(length((0..lengths.len()).filter(counts).map(|i| self.case.b[i] / lengths[i])))
    }

    /// The distances from all constraints, relative to max(‖x‖, ‖x0‖, ‖D b‖).
    pub(super) fn infeasibility(&self, values: &RowValues<'_>) -> Result<f64, Error> {
        let model = self.model;
        // Without a residual, there is no row that must hold.
        let has_equations =
            !values.residuals.is_empty() && (!model.is_fit || model.has_exact_rows_in_fit());
        let mut violation = self.bound_violation();
        let mut scale = self.size;
        if model.g.is_some() {
            let inequalities =
                values.inequalities.iter().zip(&self.row_lengths()?.inequalities).enumerate();
            let of_inequalities = length(
                inequalities
                    .map(|(i, (&value, length))| self.inequality_violation(i, value) / length),
            );
            violation = length([violation, of_inequalities].into_iter());
        }
        if has_equations {
            let equations = values.residuals.iter().zip(&self.row_lengths()?.equations).enumerate();
            let of_equations = length(
                equations
                    .map(|(i, (&residual, length))| self.equation_violation(i, residual) / length),
            );
            violation = length([violation, of_equations].into_iter());
            scale = scale.max(self.rhs_size()?);
        }
        Ok(violation / scale)
    }
}
