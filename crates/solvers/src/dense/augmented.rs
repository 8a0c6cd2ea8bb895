//! A fit with bounds and a few other constraints, whose H is too ill-conditioned to serve as a metric.
//!
//! This is the method of multipliers (Hestenes and Powell). Each constraint joins the fit as a row, an
//! inequality with a bounded slack, and its target is moved by its miss until none is left.

use super::fit::{Best, Fit};
use super::gram::MARGIN;
use crate::Error;
use crate::driver::anderson::{Anderson, Merit};
use crate::driver::{Call, ROUNDING};
use crate::interface::Form;
use crate::problem::{Case, Model, Sides, is_measured};
use crate::system::sparse;
use pcrm_geom::linalg::{add_scaled, distance, norm};
use pcrm_kernels::internal::Csr;

/// Accelerated, a round for each constraint is enough once the active set stays.
const MOST_ROUNDS: usize = 30;
const DEPTH: usize = 8;

pub(super) struct Augmented {
    fit: Fit,
    /// A above G, with a column for each slack, and the length that each row had without that.
    rows: Csr,
    lengths: Vec<f64>,
    constraints: Vec<usize>,
}

impl Augmented {
    /// `None` unless the model is a fit with some constraints, and fewer than it has unknowns.
    pub(super) fn new(model: &Model<'_>, call: &Call<'_>) -> Result<Option<Self>, Error> {
        let (m, n, count) = (model.nrows(), model.ncols(), model.inequalities());
        let soft = model.with_free_values();
        let constraints: Vec<usize> =
            (0..m + count).filter(|&i| i >= m || soft.b_sigma_of(i) == 0.0).collect();
        if !(model.is_fit && (1..n).contains(&constraints.len())) {
            return Ok(None);
        }
        let given = sparse::stacked(n, [model.entries()].into_iter().chain(&model.g))?;
        let lengths: Vec<f64> = (0..m + count).map(|i| sparse::row_length(&given, i)).collect();
        let of_fit = (0..m).filter(|&i| is_measured(soft.b_sigma_of(i)));
        // Each constraint weighs as much as the whole fit. More would drown its weak directions in H.
        let weight = norm(&of_fit.map(|i| lengths[i] / soft.b_sigma_of(i)).collect::<Vec<_>>());
        let mut b_sigma: Vec<f64> =
            (0..m + count).map(|i| if i < m { soft.b_sigma_of(i) } else { 0.0 }).collect();
        constraints.iter().for_each(|&i| b_sigma[i] = lengths[i] / weight);
        if !constraints.iter().all(|&i| b_sigma[i].is_normal()) {
            return Ok(None);
        }
        let with_slack =
            |i: usize| given.row(i).chain(i.checked_sub(m).map(|k| (n + k, -lengths[i])));
        let rows = sparse::from_rows(n + count, (0..m + count).map(with_slack));
        let augmented = Model {
            a: Form::Entries(sparse::to_matrix(&rows)?),
            g: None,
            sigma: Some(model.sigmas().into_iter().chain(vec![f64::INFINITY; count]).collect()),
            b_sigma: Some(b_sigma.into()),
            ..model.clone()
        };
        Ok(Fit::new(&augmented, call)?.map(|fit| Self { fit, rows, lengths, constraints }))
    }

    pub(super) fn any_best(&self, case: &Case<'_>, tolerance: f64) -> Option<Best> {
        let (m, n, lengths) = (case.b.len(), case.x0.len(), &self.lengths);
        let mut slacks = case.sides.owned();
        slacks.divide(|k| lengths[m + k]);
        let bounds: Sides = case.bounds.pairs().chain(slacks.view().pairs()).collect();
        let [x0, b] = [case.x0, case.b].map(|own| [own, &vec![0.0; lengths.len() - m]].concat());
        let (mut targets, mut last) = (b.clone(), (f64::INFINITY, x0.clone()));
        let (mut shifts, mut anderson) =
            (vec![0.0; self.constraints.len()], Anderson::new(DEPTH.min(self.constraints.len())));
        for _ in 0..MOST_ROUNDS {
            let mut best = self.fit.any_best(
                &Case { x0: &x0, b: &targets, bounds: bounds.view(), ..Case::default() },
                tolerance,
            )?;
            let answer = &mut best.answer;
            let miss_of = |&i: &usize| (b[i] - self.rows.row_times(i, &answer.x)) / lengths[i];
            let mut misses: Vec<f64> = self.constraints.iter().map(miss_of).collect();
            let size = norm(&answer.x[..n]).max(norm(case.x0)).max(f64::MIN_POSITIVE);
            let miss = norm(&misses) / size;
            if miss > (MARGIN * tolerance).max(4.0 * ROUNDING).min(tolerance) {
                let merit = Merit { value: norm(&misses), noise: 0.0 };
                add_scaled(&mut misses, 1.0, &shifts);
                anderson.advance(&mut shifts, &misses, merit);
                self.constraints
                    .iter()
                    .zip(&shifts)
                    .for_each(|(&i, shift)| targets[i] = b[i] + shift * lengths[i]);
                last = (miss, std::mem::take(&mut answer.x));
                continue;
            }
            // The last round shows how far x moves for a miss.
            let (grounds, rest) =
                (&mut answer.grounds, distance(&answer.x, &last.1) * miss / last.0);
            grounds.resize(size, 1.0);
            (grounds.residual, grounds.error) =
                (grounds.residual.max(miss), Some(grounds.error? + rest / size));
            let found = answer.multipliers.as_mut()?;
            found.inequalities = found
                .bounds
                .drain(n..)
                .zip(&lengths[m..])
                .map(|(pull, length)| pull / length)
                .collect();
            found.equations.truncate(m);
            answer.x.truncate(n);
            return Some(best);
        }
        None
    }
}
