//! The checks of a tableau's answers and proofs, from the caller's own rows.

use super::solution::Solution;
use super::{Line, Lines, Tableau, Tier};
use crate::Multipliers;
use crate::driver::ROUNDING;
use crate::interface::worrying_error;
use crate::problem::Case;
use crate::system::sparse::power_of_two;
use crate::verdict::{Answer, Grounds, named_by_weight};
use pcrm_geom::linalg::{careful_norm, norm};

/// The share of their terms to which the multipliers must cancel in every column.
const BALANCED: f64 = 1e-9;
/// The same for a proof, which is then exact for entries that differ from the caller's by no more.
const CANCELLED: f64 = 1e-13;

impl Tableau {
    /// Whether the lines' `forces` cancel in every column to this share of their terms.
    fn cancel(&self, lines: &[Line], forces: impl Iterator<Item = f64>, share: f64) -> bool {
        let mut sums = vec![(0.0, 0.0); self.forms.ncols];
        for (line, force) in lines.iter().zip(forces).filter(|line| line.1 != 0.0) {
            self.forms.row(line.form).for_each(|(j, entry)| {
                sums[j] = (sums[j].0 + entry * force, sums[j].1 + (entry * force).abs())
            });
        }
        sums.iter().all(|(sum, terms): &(f64, f64)| sum.abs() <= share * terms)
    }

    /// What scales a form to unit length, or 1 for one of zeros.
    fn length(&self, form: usize) -> f64 {
        if self.lengths[form] > 0.0 { self.lengths[form] } else { 1.0 }
    }

    /// Sorts the lines' `forces` by the caller's constraints.
    fn multipliers(&self, lines: &[Line], forces: impl Iterator<Item = f64>) -> Multipliers {
        let (n, m, count) = (self.n, self.m, self.fixed_lines());
        let mut found = Multipliers {
            equations: vec![0.0; m],
            inequalities: vec![0.0; self.forms.nrows() - count],
            bounds: vec![0.0; n],
        };
        for (k, (line, force)) in lines.iter().zip(forces).enumerate() {
            match line.form {
                form if form >= count => found.inequalities[form - count] += force,
                form if form < n && k >= count => found.bounds[form] += force,
                form if (n..n + m).contains(&form) => found.equations[form - n] += force,
                _ => {}
            }
        }
        found
    }

    /// max(‖x‖, ‖x0‖), and that or the length of the sides, as the residual is relative to.
    fn sizes(&self, case: &Case<'_>, lines: &[Line], x: &[f64]) -> (f64, f64) {
        let exact = lines[self.n..].iter().filter(|line| line.tier == Tier::Exact);
        let size = norm(x).max(norm(case.x0)).max(case.shift);
        (
            size,
            size.max(careful_norm(exact.map(|line| line.target / self.length(line.form))))
                .max(f64::MIN_POSITIVE),
        )
    }

    pub(super) fn checked_answer(
        &self,
        case: &Case<'_>,
        weighed: &Lines,
        solution: &Solution,
        tolerance: f64,
    ) -> Option<Answer> {
        let (n, lines, Solution { misses, forces, terms, errors, .. }) =
            (self.n, &weighed.all, solution);
        let mut values = solution.values.clone();
        for (j, (lower, upper)) in case.bounds.pairs().enumerate() {
            let reached = [lower, upper]
                .into_iter()
                .find(|bound| (values[j] - bound).abs() <= ROUNDING * terms[j]);
            values[j] = case
                .bounds
                .clip(j, reached.filter(|_| values[j] != case.x0[j]).unwrap_or(values[j]));
        }
        let sigma = case.sigma.unwrap_or(&self.sigma);
        lines[self.fixed_lines()..]
            .iter()
            .filter(|line| line.form < n)
            .for_each(|line| values[line.form] = line.target);
        (0..n).filter(|&j| sigma[j] == 0.0).try_for_each(|j| {
            values[j] = case.x0[j];
            (case.bounds.lower.is_empty() || case.bounds.clip(j, values[j]) == values[j])
                .then_some(())
        })?;
        let (size, scale) = self.sizes(case, lines, &values[..n]);

        // Every line must be where the solution says, and every inequality within its sides.
        let magnitudes: Vec<f64> = (0..values.len())
            .map(|j| values[j].abs().max(case.x0.get(j).map_or(0.0, |value| value.abs())))
            .collect();
        let (mut squares, mut worst, mut has_no_miss) = (0.0, 0.0_f64, true);
        let mut judge = |form: usize, target: f64, own: f64, is_hard: bool| {
            let miss = (self.forms.row_times(form, &values) - target).abs();
            if miss > 0.0 {
                let (length, rounding) =
                    (self.length(form), self.forms.magnitude(form, terms) + own);
                squares += if is_hard { (miss / length / scale).powi(2) } else { 0.0 };
                has_no_miss &= is_hard || miss <= BALANCED * rounding;
                let own_terms = self.forms.magnitude(form, &magnitudes) + own + 1e-6 * rounding;
                worst = worst.max(if is_hard { miss / own_terms } else { 0.0 });
            }
        };
        for (line, miss) in lines.iter().zip(misses).filter(|line| line.0.tier != Tier::Idle) {
            judge(
                line.form,
                line.target + line.sigma * miss,
                line.target.abs(),
                line.tier == Tier::Exact,
            );
        }
        for form in self.fixed_lines()..self.forms.nrows() {
            let target =
                case.sides.clip(form - self.fixed_lines(), self.forms.row_times(form, &values));
            judge(form, target, target.abs(), true);
        }
        let has_right_signs =
            lines.iter().zip(forces).skip(self.fixed_lines()).all(|(line, force)| {
                let (sides, k) = self.sides_of(line.form, case);
                force[0] == 0.0 || sides.of(k, force[0]) == line.target
            });
        let residual = squares.sqrt();
        let is_met = residual <= tolerance
            && worst <= worrying_error(tolerance)
            && has_no_miss
            && has_right_signs;
        (is_met && self.is_stationary(lines, solution)).then_some(())?;

        let (unit, first) = (weighed.unit, if self.coordinates.is_some() { n + self.m } else { 0 });
        let whitened =
            |k: usize| if lines[k].tier == Tier::Measured { misses[k] / unit } else { 0.0 };
        let top_unit = if self.is_fit { weighed.fit_unit } else { unit };
        let error = careful_norm(errors[..n].iter().copied()) / size.max(f64::MIN_POSITIVE);
        let is_equations = case.bounds.lower.is_empty();
        let rank = (0..lines.len())
            .filter(|&k| {
                (n..n + self.m).contains(&k)
                    && lines[k].tier != Tier::Idle
                    && (solution.elimination.is_pivot(k) || lines[k].tier == Tier::Measured)
            })
            .count();
        let fixed_away =
            solution.dependent.iter().filter(|&&k| !(n..n + self.m).contains(&k)).count();
        values.truncate(n);
        let mut answer = Answer {
            distance: careful_norm(
                (first..first + self.coordinates.as_ref().map_or(n, Vec::len)).map(whitened),
            ),
            misfit: careful_norm((n..n + self.m).map(whitened)),
            whitened: Vec::new(),
            multipliers: Some(self.multipliers(
                lines,
                self.refined(lines, solution).into_iter().map(|force| force / top_unit / top_unit),
            )),
            statistics: None,
            grounds: Grounds {
                residual,
                is_met,
                is_fit: self.is_fit,
                size,
                error: Some(error + residual),
                rank: is_equations.then(|| rank.saturating_sub(fixed_away)),
                ..Grounds::default()
            },
            x: values,
        };
        if self.has_statistics && !self.is_fit {
            answer.statistics = Some(self.statistics(weighed, solution, &answer)?);
        }
        answer.check_range().ok().map(|()| answer)
    }

    /// The first tier's multipliers after a step of refinement, which takes large ones' rounding out of small ones.
    fn refined(&self, lines: &[Line], Solution { forces, elimination, .. }: &Solution) -> Vec<f64> {
        let (mut forces, mut sums): (Vec<f64>, _) =
            (forces.iter().map(|force| force[1]).collect(), vec![0.0; self.forms.ncols]);
        for (line, force) in lines.iter().zip(&forces).filter(|_| lines.len() > self.fixed_lines())
        {
            self.forms.row(line.form).for_each(|(j, entry)| sums[j] += entry * force);
        }
        for (j, sum) in sums.into_iter().enumerate().filter(|sum| sum.1 != 0.0) {
            let shares = elimination.pivots.iter().zip(elimination.row(if j < self.n {
                j
            } else {
                j + self.m
            }));
            for (pivot, change) in
                shares.filter_map(|(pivot, share)| Some(((*pivot)?, sum * share)))
            {
                forces[pivot] -=
                    if change.abs() < BALANCED.sqrt() * forces[pivot].abs() { change } else { 0.0 };
            }
        }
        forces
    }

    /// Whether the multipliers balance the readings' pull, in the coordinates that the elimination
    /// chose and in the caller's own columns.
    fn is_stationary(&self, lines: &[Line], solution: &Solution) -> bool {
        let mut sums = vec![(0.0, 0.0); self.forms.ncols];
        // A multiplier that has cancelled to zero is only as exact as its terms.
        let mut sizes: Vec<f64> = solution.forces.iter().map(|force| force[0].abs()).collect();
        for (column, pivot) in solution
            .elimination
            .pivots
            .iter()
            .enumerate()
            .filter_map(|(column, pivot)| Some((column, (*pivot)?)))
        {
            sizes[pivot] += solution
                .basic
                .iter()
                .map(|&k| solution.elimination.magnitudes(k)[column] * solution.forces[k][0].abs())
                .sum::<f64>();
        }
        for ((line, force), size) in
            lines.iter().zip(&solution.forces).zip(sizes).filter(|line| line.1 > 0.0)
        {
            self.forms.row(line.form).for_each(|(j, entry)| {
                sums[j] = (sums[j].0 + entry * force[0], sums[j].1 + entry.abs() * size)
            });
        }
        sums.iter().all(|(sum, terms): &(f64, f64)| sum.abs() <= BALANCED * terms)
    }

    /// Equations alone are left to their own solver, whose point fits them best.
    pub(super) fn checked_proof(
        &self,
        case: &Case<'_>,
        lines: &[Line],
        solution: &Solution,
        ray: &[f64],
        tolerance: f64,
    ) -> Option<Answer> {
        let (n, sigma) = (self.n, case.sigma.unwrap_or(&self.sigma));
        (!case.bounds.lower.is_empty() && self.cancel(lines, ray.iter().copied(), CANCELLED))
            .then_some(())?;
        let x: Vec<f64> = (0..n)
            .map(|j| {
                case.bounds.clip(j, if sigma[j] == 0.0 { case.x0[j] } else { solution.values[j] })
            })
            .collect();
        let (size, scale) = self.sizes(case, lines, &x);
        let (sum, weight) =
            (lines.iter().zip(ray).map(|(line, y)| y * line.target).sum::<f64>(), |k: usize| {
                ray[k] * self.length(lines[k].form)
            });
        let misfit = sum / careful_norm((0..lines.len()).map(weight)) / scale;
        // Beside huge values elsewhere, a contradiction may be plain in its own terms only.
        let magnitudes: Vec<f64> = (0..self.forms.ncols)
            .map(|j| solution.values[j].abs().max(case.x0.get(j).map_or(0.0, |value| value.abs())))
            .collect();
        let terms: f64 = lines
            .iter()
            .zip(ray)
            .map(|(line, y)| {
                y.abs() * (self.forms.magnitude(line.form, &magnitudes) + line.target.abs())
            })
            .sum();
        let way =
            pcrm_geom::linalg::distance(&x, case.x0) * careful_norm((0..lines.len()).map(weight));
        (misfit > tolerance || sum > worrying_error(tolerance) * terms + 4.0 * ROUNDING * way)
            .then_some(())?;

        let unit = power_of_two(ray.iter().fold(0.0, |largest, y| y.abs().max(largest)));
        let (mut found, mut weights) = (
            self.multipliers(lines, ray.iter().map(|y| y / unit)),
            self.multipliers(lines, (0..lines.len()).map(weight)),
        );
        // A fixed value has its x0 for both bounds.
        let own_line =
            |j: usize| if self.coordinates.is_some() { self.fixed_lines() - n + j } else { j };
        for j in (0..n).filter(|&j| sigma[j] == 0.0 && found.bounds[j] == 0.0).collect::<Vec<_>>() {
            (found.bounds[j], weights.bounds[j]) = (ray[own_line(j)] / unit, ray[own_line(j)]);
        }
        let residual = careful_norm(
            self.constraints(case)
                .skip(n)
                .chain(n..n + self.m)
                .filter(|&form| self.lengths[form] > 0.0)
                .map(|form| {
                    let value = self.forms.row(form).map(|(j, entry)| entry * x[j]).sum();
                    let target = match form.checked_sub(self.fixed_lines()) {
                        Some(i) => case.sides.clip(i, value),
                        None if lines[form].tier == Tier::Exact => lines[form].target,
                        None => value,
                    };
                    (target - value) / self.lengths[form] / scale
                }),
        );
        let grounds = Grounds {
            residual: residual.max(misfit),
            size,
            proof: Some(named_by_weight(misfit, &weights).into()),
            ..Grounds::default()
        };
        let movable = (0..n).filter(|&j| crate::problem::is_measured(sigma[j]));
        let distance = careful_norm(movable.map(|j| (x[j] - case.x0[j]) / sigma[j]));
        Some(Answer { x, distance, multipliers: Some(found), grounds, ..Answer::default() })
    }
}
