//! An active-set method for a convex quadratic whose variables have ranges, with an updated Cholesky factor.
//!
//! The variables are a projection's multipliers, which makes it Goldfarb and Idnani's dual method, or
//! a fit's values, which makes it Lawson and Hanson's.

use pcrm_geom::linalg::{add_scaled, dot, least_eigenvalue};

/// A line whose part outside the members' span has less than this of its square depends on them.
const DEPENDENT: f64 = 1e-10;
/// A sweep admits the candidates that still have this share of its first one's gap.
const SETTLED: f64 = 0.3;
/// A gap of this many times the noise is put up with where no step can close it.
const DEGENERATE: f64 = 1e3;

/// A variable that would move until its sum is `target`, within this range.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub(super) target: f64,
    pub(super) lower: f64,
    pub(super) upper: f64,
}

/// Sums s = s0 + Q v, which the variables v must bring to their targets.
pub(super) trait Quadratic {
    /// Column `i` of Q. Further entries are carried along.
    fn column(&self, i: usize) -> &[f64];
    /// The root of Q's diagonal entry, or an upper limit for it.
    fn scale(&self, i: usize) -> f64;
    /// The gap that rounding explains.
    fn noise(&self, i: usize) -> f64;
    /// For a variable that is no member.
    fn offer(&self, i: usize, value: f64, sum: f64) -> Offer;
}

/// The variables whose sums are at their targets, and room for the work on them.
#[derive(Default)]
pub(super) struct Pivoting {
    pub(super) members: Vec<(usize, Offer)>,
    /// The rows of the members' Cholesky factor, one after the other.
    factor: Vec<f64>,
    is_out: Vec<bool>,
    /// The values that the sums reflect, and the variables that have left them.
    applied: Vec<f64>,
    changed: Vec<usize>,
    candidates: Vec<(f64, usize)>,
    row: Vec<f64>,
    shares: Vec<f64>,
}

fn span(row: usize) -> std::ops::Range<usize> {
    row * (row + 1) / 2..(row + 1) * (row + 2) / 2
}

fn short_dot(left: &[f64], right: &[f64]) -> f64 {
    if left.len() < 16 {
        left.iter().zip(right).map(|(a, b)| a * b).sum()
    } else {
        dot(left, right)
    }
}

impl Pivoting {
    /// Multiplies `row` by L⁻¹, and `shares` becomes L⁻ᵀ times that.
    fn substitute(&mut self) {
        let count = self.members.len();
        for k in 0..count {
            let line = &self.factor[span(k)];
            self.row[k] = (self.row[k] - short_dot(&line[..k], &self.row[..k])) / line[k];
        }
        self.shares.clone_from(&self.row);
        for k in (0..count).rev() {
            let (line, (earlier, own)) = (&self.factor[span(k)], self.shares.split_at_mut(k));
            own[0] /= line[k];
            match k < 16 {
                true => {
                    earlier.iter_mut().zip(line).for_each(|(share, entry)| *share -= own[0] * entry)
                }
                false => add_scaled(earlier, -own[0], &line[..k]),
            }
        }
    }

    /// Takes member `k` out, and rotates the later rows until they are a triangle again.
    fn release(&mut self, k: usize) {
        self.is_out[self.members.remove(k).0] = true;
        let count = self.members.len();
        for j in k..count {
            let at = |row: usize| span(row).start + j;
            let (along, across) = (self.factor[at(j + 1)], self.factor[at(j + 1) + 1]);
            let length = (along * along + across * across).sqrt();
            let (cosine, sine) = (along / length, across / length);
            for place in (j + 1..=count).map(at) {
                let (a, b) = (self.factor[place], self.factor[place + 1]);
                (self.factor[place], self.factor[place + 1]) =
                    (cosine * a + sine * b, cosine * b - sine * a);
            }
        }
        (k..count).for_each(|j| {
            self.factor.copy_within(span(j + 1).start..span(j + 1).end - 1, span(j).start)
        });
        self.factor.truncate(span(count).start);
    }

    /// The pivot that variable `i` with this `column` would have. It leaves its row of the factor, and its shares.
    fn pivot_of(&mut self, column: &[f64], i: usize) -> f64 {
        self.row.clear();
        self.row.extend(self.members.iter().map(|member| column[member.0]));
        self.substitute();
        column[i] - short_dot(&self.row, &self.row)
    }

    fn push(&mut self, i: usize, offer: Offer, pivot: f64) {
        self.factor.extend_from_slice(&self.row);
        self.factor.push(pivot.sqrt());
        self.members.push((i, offer));
        self.is_out[i] = false;
    }

    pub(super) fn is_member(&self, i: usize) -> bool {
        !self.is_out[i]
    }

    /// After the minimum is found, makes variable `i` a member for the estimate of the condition alone.
    /// Returns false if it depends on the members.
    pub(super) fn append(&mut self, problem: &impl Quadratic, i: usize) -> bool {
        let pivot = self.pivot_of(problem.column(i), i);
        let is_independent = pivot > DEPENDENT * problem.scale(i).powi(2);
        if is_independent {
            self.push(i, Offer { target: 0.0, lower: 0.0, upper: 0.0 }, pivot);
        }
        is_independent
    }

    /// The members' shares in the variable that could not be appended.
    pub(super) fn dependence(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.members.iter().zip(&self.shares).map(|(member, &share)| (member.0, share))
    }

    /// An estimate for the members' part of Q, scaled to a unit diagonal. The pivots alone can all be
    /// large where it is tiny.
    pub(super) fn least_eigenvalue(&mut self, problem: &impl Quadratic) -> f64 {
        /// A lower limit of this size is good enough.
        const AMPLE: f64 = 1e-3;
        // The other eigenvalues of such a matrix have a product below e.
        let pivots = self
            .members
            .iter()
            .enumerate()
            .map(|(k, member)| self.factor[span(k).end - 1] / problem.scale(member.0));
        let limit = pivots.product::<f64>().powi(2) / std::f64::consts::E;
        if limit >= AMPLE {
            return limit;
        }
        let estimate = least_eigenvalue(self.members.len(), |vector| {
            self.row.clear();
            self.row.extend(
                vector
                    .iter()
                    .zip(&self.members)
                    .map(|(value, member)| value * problem.scale(member.0)),
            );
            self.substitute();
            for (value, (share, member)) in
                vector.iter_mut().zip(self.shares.iter().zip(&self.members))
            {
                *value = share * problem.scale(member.0);
            }
        });
        estimate.min(1.0)
    }

    fn note(&mut self, i: usize) {
        if !self.changed.contains(&i) {
            self.changed.push(i);
        }
    }

    /// Moves variable `i` until its `gap` is closed or it reaches its range's end, releasing the members
    /// that reach theirs. `None` if nothing stops it.
    fn admit(
        &mut self,
        problem: &impl Quadratic,
        i: usize,
        offer: Offer,
        mut gap: f64,
        values: &mut [f64],
    ) -> Option<()> {
        let (column, sign, square) = (problem.column(i), gap.signum(), problem.scale(i).powi(2));
        self.note(i);
        loop {
            let pivot = self.pivot_of(column, i);
            let is_independent = pivot > DEPENDENT * square;
            if !is_independent && gap.abs() <= DEGENERATE * problem.noise(i) {
                return Some(());
            }
            let end = |offer: &Offer, direction: f64| {
                if direction > 0.0 { offer.upper } else { offer.lower }
            };
            let (full, own) = (
                if is_independent { gap.abs() / pivot } else { f64::INFINITY },
                (end(&offer, sign) - values[i]).abs(),
            );
            let (mut length, mut blocking) = (full.min(own), None);
            for (k, (&(member, range), share)) in self.members.iter().zip(&self.shares).enumerate()
            {
                let room = ((end(&range, -sign * share) - values[member]) / share).abs();
                // A dependent line's shares of the members that it does not need are rounding.
                let counts = is_independent
                    || share.abs() * problem.scale(member) > DEPENDENT.sqrt() * problem.scale(i);
                if room < length && counts {
                    (length, blocking) = (room, Some(k));
                }
            }
            length.is_finite().then_some(())?;
            for (&(member, range), share) in self.members.iter().zip(&self.shares) {
                values[member] =
                    (values[member] - sign * length * share).clamp(range.lower, range.upper);
            }
            values[i] += sign * length;
            gap -= sign * length * pivot;
            if let Some(k) = blocking {
                values[self.members[k].0] = end(&self.members[k].1, -sign * self.shares[k]);
                self.release(k);
                continue;
            } else if own <= full {
                values[i] = end(&offer, sign);
            } else {
                self.push(i, offer, pivot);
            }
            return Some(());
        }
    }

    fn update(&mut self, problem: &impl Quadratic, values: &[f64], sums: &mut [f64]) {
        for &i in &self.changed {
            add_scaled(
                sums,
                values[i] - std::mem::replace(&mut self.applied[i], values[i]),
                problem.column(i),
            );
        }
        self.changed.clear();
        self.changed.extend(self.members.iter().map(|member| member.0));
    }

    /// Changes the members' `values`, whatever their ranges, by what takes their `sums` to zero.
    pub(super) fn cancel(&mut self, values: &mut [f64], sums: &[f64]) {
        self.row.clear();
        self.row.extend(self.members.iter().map(|member| sums[member.0]));
        self.substitute();
        self.members
            .iter()
            .zip(&self.shares)
            .for_each(|(member, change)| values[member.0] -= change);
    }

    /// Brings the members' `sums` back to their targets, which rounding or a refinement has moved.
    pub(super) fn recenter(
        &mut self,
        problem: &impl Quadratic,
        values: &mut [f64],
        sums: &mut [f64],
    ) {
        self.row.clear();
        self.row.extend(self.members.iter().map(|&(i, offer)| offer.target - sums[i]));
        self.substitute();
        for (&(i, range), change) in self.members.iter().zip(&self.shares) {
            values[i] = (values[i] + change).clamp(range.lower, range.upper);
        }
        self.update(problem, values, sums);
    }

    /// `sums` must be those of `values`. `None` if there seems to be no minimum, or if finding it
    /// would take over `budget` multiplications.
    pub(super) fn minimize(
        &mut self,
        problem: &impl Quadratic,
        values: &mut [f64],
        sums: &mut [f64],
        mut budget: f64,
    ) -> Option<()> {
        self.members.clear();
        self.factor.clear();
        self.changed.clear();
        self.is_out.clear();
        self.is_out.resize(values.len(), true);
        values.clone_into(&mut self.applied);

        let mut candidates = std::mem::take(&mut self.candidates);
        loop {
            let gap = |i: usize, value: f64, sum: f64| {
                Some(problem.offer(i, value, sum).target - sum)
                    .filter(|gap| gap.abs() > problem.noise(i))
            };
            candidates.clear();
            for i in 0..values.len() {
                let gap = (problem.offer(i, values[i], sums[i]).target - sums[i]).abs();
                if self.is_out[i] & (gap > problem.noise(i)) {
                    candidates.push((gap / problem.scale(i), i));
                }
            }
            candidates.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
            let (mut threshold, mut has_moved) = (None, false);
            for &(first_gap, i) in &candidates {
                if threshold.is_some_and(|threshold| first_gap < threshold) {
                    break;
                }
                let sum = self.changed.iter().fold(sums[i], |sum, &k| {
                    sum + (values[k] - self.applied[k]) * problem.column(k)[i]
                });
                let is_wide = |gap: &f64| {
                    threshold.is_none_or(|threshold| gap.abs() / problem.scale(i) >= threshold)
                };
                let Some(gap) = gap(i, values[i], sum).filter(is_wide) else { continue };
                let before = values[i];
                self.admit(problem, i, problem.offer(i, before, sum), gap, values)?;
                if values[i] != before {
                    (threshold, has_moved) = (threshold.or(Some(SETTLED * first_gap)), true);
                }
                budget -= (self.members.len().pow(2) + 100) as f64;
            }
            budget -= (self.changed.len() * sums.len() + 4 * values.len()) as f64;
            self.update(problem, values, sums);
            if !has_moved || budget < 0.0 {
                self.candidates = candidates;
                return (!has_moved).then_some(());
            }
        }
    }
}
