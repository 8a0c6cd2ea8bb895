//! Enforces one case's bounds and inequalities, starting from the solution z of the equations alone.

use super::{GramSolver, Metric};
use crate::dense::pivoting::{Offer, Pivoting, Quadratic};
use crate::prepared::TOUCHING;
use crate::problem::{Case, Sides};
use crate::system::{EXACTLY_DEPENDENT, is_faint, sparse};
use faer::Mat;
use pcrm_geom::linalg::{add_scaled, distance};
use pcrm_kernels::internal::Csr;
use std::sync::OnceLock;

/// An active set that has begun is given up only at this many times its budget, since its work would be lost.
const OVERRUN: f64 = 3.0;

/// The normal of a bound or an inequality.
pub(super) struct Constraint {
    length: f64,
    sigma: f64,
    /// The change of x, G x and y for a unit of its multiplier.
    column: OnceLock<Box<[f64]>>,
}

impl Constraint {
    pub(super) fn all(g: &Csr, variances: &[f64]) -> Vec<Self> {
        let new = |length: f64, variance: f64| Self {
            length,
            sigma: variance.sqrt(),
            column: OnceLock::new(),
        };
        let inequalities =
            (0..g.nrows()).map(|i| new(sparse::row_length(g, i), g.weighted_square(i, variances)));
        variances.iter().map(|&variance| new(1.0, variance)).chain(inequalities).collect()
    }
}

/// Room for one case's work, which leaves its results here.
#[derive(Default)]
pub(super) struct ActiveSet {
    pivoting: Pivoting,
    /// w and then z.
    pub(super) multipliers: Vec<f64>,
    /// x, G x and then y.
    pub(super) values: Vec<f64>,
}

/// What the active constraints add to an answer.
pub(super) struct Enforced {
    /// The distance of x from their sides, and from the others that it violates.
    pub(super) violation: f64,
    /// Their part of the squared distance.
    pub(super) squared_distance: f64,
    /// The length of their multipliers, each times its standard deviation.
    pub(super) multiplier_size: f64,
    /// That of their normals and of the touched ones, within the equations' null space.
    pub(super) least_singular_value: f64,
    /// Whether a touched one may depend on them only nearly.
    pub(super) may_hide_a_direction: bool,
}

/// One case's multipliers, whose sums are the values of the constraints.
struct Dual<'a> {
    gram: &'a GramSolver<'a>,
    case: &'a Case<'a>,
    size: f64,
}

impl Dual<'_> {
    /// The sides of a constraint, and its place among them.
    #[inline]
    fn sides(&self, constraint: usize) -> (Sides<&[f64]>, usize) {
        match constraint.checked_sub(self.case.x0.len()) {
            Some(i) => (self.case.sides, i),
            None => (self.case.bounds, constraint),
        }
    }
}

impl Quadratic for Dual<'_> {
    fn column(&self, constraint: usize) -> &[f64] {
        let kept = &self.gram.constraints[constraint].column;
        kept.get().unwrap_or_else(|| {
            let column = self.gram.column(constraint);
            kept.get_or_init(|| column)
        })
    }

    fn scale(&self, constraint: usize) -> f64 {
        self.gram.constraints[constraint].sigma
    }

    fn noise(&self, constraint: usize) -> f64 {
        f64::EPSILON * self.size * self.gram.constraints[constraint].length
    }

    #[inline]
    fn offer(&self, constraint: usize, _multiplier: f64, value: f64) -> Offer {
        let (sides, k) = self.sides(constraint);
        let target = sides.clip(k, value);
        let lower = if target > value && !sides.are_equal(k) { 0.0 } else { f64::NEG_INFINITY };
        let upper = if target < value && !sides.are_equal(k) { 0.0 } else { f64::INFINITY };
        Offer { target, lower, upper }
    }
}

impl GramSolver<'_> {
    /// Adds `factor` times column `j` of Σ to `sum`.
    pub(super) fn add_covariances(&self, sum: &mut [f64], j: usize, factor: f64) {
        match &self.metric {
            Metric::Variances(variances) => sum[j] += factor * variances[j],
            Metric::Full(covariance) => add_scaled(sum, factor, covariance.col_as_slice(j)),
        }
    }

    fn column(&self, constraint: usize) -> Box<[f64]> {
        let (m, n) = (self.a.len(), self.g.ncols);
        let mut x = Mat::zeros(n, 1);
        match constraint.checked_sub(n) {
            Some(i) => self
                .g
                .row(i)
                .for_each(|(j, entry)| self.add_covariances(x.col_as_slice_mut(0), j, entry)),
            None => self.add_covariances(x.col_as_slice_mut(0), constraint, 1.0),
        }
        let mut column = vec![0.0; self.constraints.len() + m];
        let (of_constraints, y) = column.split_at_mut(self.constraints.len());
        let mut change = Mat::zeros(m, 1);
        // A correction loses the square of the condition number, which a second one restores.
        let rounds = if self.least_singular_value.powi(2) * EXACTLY_DEPENDENT > 8.0 * f64::EPSILON {
            1
        } else {
            2
        };
        for _ in 0..rounds {
            self.a.apply(&x, 1, &mut change);
            for (i, value) in change.col_as_slice_mut(0).iter_mut().enumerate() {
                *value = -*value - if y[i] == 0.0 { 0.0 } else { self.row_variances[i] * y[i] };
            }
            self.correct(&mut change, 1, &mut x);
            add_scaled(y, 1.0, change.col_as_slice(0));
        }
        of_constraints[..n].copy_from_slice(x.col_as_slice(0));
        self.g.apply(x.col_as_slice(0), &mut of_constraints[n..]);
        column.into()
    }

    /// What an active set takes that begins with so many `violated` constraints.
    fn expected_cost(&self, violated: usize) -> f64 {
        let (m, length) = (self.a.len(), self.constraints.len());
        let active = violated.min(self.g.ncols.saturating_sub(self.rank)) as f64;
        // Many cases share the columns.
        let column = if self.is_reused {
            0
        } else {
            m * m + self.a.matrix.stored() + self.g.values.len() / 2 + 4 * length
        };
        active * (active * active / 6.0 + (column + 3 * (length + m)) as f64)
    }

    /// Moves `x` from z, whose multipliers are `y`, to the answer. `None` if no active set was found.
    pub(super) fn enforce(
        &self,
        case: &Case<'_>,
        x: &mut [f64],
        y: &[f64],
        size: f64,
        work: &mut ActiveSet,
    ) -> Option<Enforced> {
        let (n, count) = (x.len(), self.constraints.len());
        let ActiveSet { pivoting, multipliers, values } = work;
        multipliers.clear();
        multipliers.resize(count, 0.0);
        values.clear();
        values.extend_from_slice(x);
        values.resize(count, 0.0);
        self.g.apply(x, &mut values[n..]);
        values.extend_from_slice(y);
        let dual = Dual { gram: self, case, size };
        let is_violated = |&k: &usize| {
            let (sides, place) = dual.sides(k);
            sides.clip(place, values[k]) != values[k]
        };
        // Most small problems are within the budget whatever is violated.
        let is_affordable = |violated: usize| self.expected_cost(violated) <= self.budget;
        (is_affordable(count) || is_affordable((0..count).filter(is_violated).count()))
            .then_some(())?;
        pivoting.minimize(&dual, multipliers, values, OVERRUN * self.budget)?;
        pivoting.recenter(&dual, multipliers, values);

        x.copy_from_slice(&values[..n]);
        case.bounds.snap(x, &multipliers[..n]);
        let mut squared_violation = distance(x, &values[..n]).powi(2);
        self.g.apply(x, &mut values[n..count]);
        for (i, &value) in values[n..count].iter().enumerate() {
            let violation = case.sides.target(i, multipliers[n + i], value) - value;
            squared_violation += if violation == 0.0 {
                0.0
            } else {
                (violation / self.constraints[n + i].length).powi(2)
            };
        }
        let (mut squared_distance, mut squared_multipliers) = (0.0, 0.0);
        for &(k, offer) in &pivoting.members {
            let at_start =
                k.checked_sub(n).map_or_else(|| case.x0[k], |i| self.g.row_times(i, case.x0));
            squared_distance += multipliers[k] * (offer.target - at_start);
            squared_multipliers += (multipliers[k] * self.constraints[k].sigma).powi(2);
        }

        let mut may_hide_a_direction = false;
        for (k, constraint) in self.constraints.iter().enumerate() {
            let (sides, place) = dual.sides(k);
            let margin = 2.0 * TOUCHING * size * constraint.length;
            let is_touched =
                sides.are_equal(place) || sides.touched(place, values[k], margin).is_some();
            if is_touched
                && !pivoting.is_member(k)
                && constraint.sigma > 0.0
                && !pivoting.append(&dual, k)
            {
                let is_violated = (sides.clip(place, values[k]) - values[k]).abs() > margin;
                may_hide_a_direction |= is_violated || !self.depends_exactly(&dual, k, pivoting);
            }
        }
        Some(Enforced {
            violation: squared_violation.sqrt(),
            squared_distance,
            multiplier_size: squared_multipliers.sqrt(),
            least_singular_value: pivoting.least_eigenvalue(&dual).sqrt(),
            may_hide_a_direction,
        })
    }

    /// Whether the members cancel the column of a constraint that could not be appended to them. The
    /// pivot alone cannot tell, since it is a square.
    fn depends_exactly(&self, dual: &Dual<'_>, constraint: usize, pivoting: &Pivoting) -> bool {
        let n = self.g.ncols;
        let mut rest = dual.column(constraint)[..n].to_vec();
        let mut terms = dual.scale(constraint);
        let mut lengths = self.constraints[constraint].length;
        for (member, share) in pivoting.dependence() {
            add_scaled(&mut rest, -share, &dual.column(member)[..n]);
            terms += share.abs() * dual.scale(member);
            lengths += share.abs() * self.constraints[member].length;
        }
        // A member that takes only a faint part shows that the others alone nearly cancel it.
        let part =
            |(member, share): (usize, f64)| share.abs() * self.constraints[member].length / lengths;
        if pivoting.dependence().map(part).any(is_faint) {
            return false;
        }
        // The normals must cancel without the weights too, or a precise value would hide its part of them.
        let is_separable = matches!(self.metric, Metric::Variances(_));
        let limit =
            |sigma: f64| sigma * if is_separable { terms.min(sigma * lengths) } else { terms };
        rest.iter()
            .zip(&self.constraints)
            .all(|(rest, bound)| rest.abs() <= EXACTLY_DEPENDENT * limit(bound.sigma))
    }
}
