//! The dual active-set method over lines. Each change of the active set is eliminated afresh, so that
//! no rounding is carried from one to the next.

use super::elimination::PivotedForms;
use super::solution::Solution;
use super::{Line, Tableau, Tier};
use crate::driver::ROUNDING;
use crate::problem::{Case, Sides};

/// The changes of the active set, for each unknown and constraint, after which it is taken to cycle.
const MOST_CHANGES: usize = 4;

/// A multiplier for each line, with which the exact ones cancel while their targets do not.
pub(super) type Ray = Vec<f64>;

impl Tableau {
    /// The sides of the constraint with this form, and its place among them.
    pub(super) fn sides_of<'c>(&self, form: usize, case: &Case<'c>) -> (Sides<&'c [f64]>, usize) {
        if form < self.n { (case.bounds, form) } else { (case.sides, form - self.fixed_lines()) }
    }

    /// The forms of the bounds and the inequalities.
    pub(super) fn constraints(&self, case: &Case<'_>) -> impl Iterator<Item = usize> + Clone {
        (0..case.bounds.lower.len()).chain(self.fixed_lines()..self.forms.nrows())
    }

    /// The combination that cancels the `dependent` line, with the sign that makes its targets' sum
    /// positive, unless that sum is within the tolerance of its terms.
    fn contradiction(
        elimination: &PivotedForms,
        lines: &[Line],
        dependent: usize,
        tolerance: f64,
    ) -> (Ray, bool) {
        let (mut ray, mut terms) = (vec![0.0; lines.len()], lines[dependent].target.abs());
        ray[dependent] = 1.0;
        for (column, pivot) in elimination
            .pivots
            .iter()
            .enumerate()
            .filter_map(|(column, pivot)| Some((column, (*pivot)?)))
        {
            ray[pivot] = -elimination.row(dependent)[column];
            terms += elimination.magnitudes(dependent)[column] * lines[pivot].target.abs();
        }
        let sum: f64 = ray.iter().zip(lines).map(|(y, line)| y * line.target).sum();
        ray.iter_mut().for_each(|y| *y *= sum.signum());
        (ray, sum.abs() > (0.1 * tolerance).max(4.0 * ROUNDING) * terms)
    }

    /// The most violated constraint that is not `ignored`, as a line, and the sign of its multiplier.
    fn worst(
        &self,
        case: &Case<'_>,
        solution: &Solution,
        is_taken: impl Fn(usize) -> bool,
    ) -> Option<(Line, f64)> {
        let mut worst = (0.0, None);
        for form in self.constraints(case) {
            let ((sides, k), value) =
                (self.sides_of(form, case), self.forms.row_times(form, &solution.values));
            let (target, gap) = (sides.clip(k, value), sides.clip(k, value) - value);
            let violation = gap.abs() / self.lengths[form];
            if violation > worst.0
                && gap.abs()
                    > ROUNDING * (self.forms.magnitude(form, &solution.terms) + target.abs())
                && !is_taken(form)
            {
                worst = (
                    violation,
                    Some((Line { form, target, sigma: 0.0, tier: Tier::Exact }, gap.signum())),
                );
            }
        }
        worst.1
    }

    /// Adds the active constraints to `lines`. With a ray, the solution is the last before it showed.
    pub(super) fn find_active_set(
        &self,
        case: &Case<'_>,
        lines: &mut Vec<Line>,
        tolerance: f64,
    ) -> Option<(Solution, Option<Ray>)> {
        for form in self.constraints(case) {
            let (sides, k) = self.sides_of(form, case);
            lines.extend(sides.are_equal(k).then(|| Line {
                form,
                target: sides.lower[k],
                sigma: 0.0,
                tier: Tier::Exact,
            }));
        }
        let (first, mut solution) =
            (lines.len(), self.minimum(lines, self.eliminate_exact(lines))?);
        let mut rays = solution
            .dependent
            .iter()
            .map(|&k| Self::contradiction(&solution.elimination, lines, k, tolerance));
        if let Some((ray, _)) = rays.find(|found| found.1) {
            return Some((solution, Some(ray)));
        }
        // The sign and the size of the multiplier of each line from `first` on.
        let (mut held, mut ignored) = (Vec::<(f64, f64)>::new(), Vec::new());
        for _ in 0..MOST_CHANGES * (self.forms.nrows() + 1) {
            let is_taken = |form: usize| {
                ignored.contains(&form)
                    || lines[self.fixed_lines()..].iter().any(|line| line.form == form)
            };
            let Some((line, sign)) = self.worst(case, &solution, is_taken) else {
                return Some((solution, None));
            };
            lines.push(line);
            held.push((sign, 0.0));
            loop {
                let (newest, (elimination, dependent)) =
                    (lines.len() - 1, self.eliminate_exact(lines));
                let (step, reached) = if dependent.contains(&newest) {
                    let (ray, is_real) =
                        Self::contradiction(&elimination, lines, newest, tolerance);
                    if !is_real || ray[newest] != sign {
                        ignored.extend(lines.pop().map(|line| line.form));
                        let has_moved = held.pop()?.1 > 0.0;
                        solution = if has_moved {
                            self.minimum(lines, self.eliminate_exact(lines))?
                        } else {
                            solution
                        };
                        break;
                    }
                    if elimination.is_sound()
                        && held.iter().zip(&ray[first..]).all(|(held, y)| held.0 * y >= 0.0)
                    {
                        return Some((solution, Some(ray)));
                    }
                    (ray, None)
                } else {
                    let reached = self.minimum(lines, (elimination, dependent))?;
                    (reached.forces.iter().map(|force| force[0]).collect(), Some(reached))
                };
                // The multipliers go along the ray, or towards the new minimum's, until one reaches zero.
                let wrong = (0..held.len() - 1).filter(|&k| held[k].0 * step[first + k] < 0.0);
                let blocking = wrong
                    .map(|k| (k, held[k].1 / step[first + k].abs()))
                    .min_by(|a, b| a.1.total_cmp(&b.1));
                let Some((k, ratio)) = blocking else {
                    held.iter_mut()
                        .zip(&step[first..])
                        .for_each(|(held, force)| held.1 = (held.0 * force).max(0.0));
                    solution = reached?;
                    break;
                };
                let share = if reached.is_some() { (1.0 + ratio).recip() } else { 1.0 };
                held.iter_mut().zip(&step[first..]).for_each(|(held, force)| {
                    held.1 = (share * held.1 + share * ratio * held.0 * force).max(0.0)
                });
                held.remove(k);
                lines.remove(first + k);
                ignored.clear();
            }
        }
        None
    }
}
