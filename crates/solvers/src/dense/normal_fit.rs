//! Least squares from the normal matrix H = Aᵀ W A.
//!
//! Within bounds alone the active-set method works on x itself, and needs only the free columns to
//! be independent. With other constraints a fit is a projection with H⁻¹ for its covariance.

use super::gram::{Gram, Metric, Projection};
use super::pivoting::{Offer, Pivoting, Quadratic};
use super::rows::{Rows, symmetric};
use super::{BestFit, FitSizes};
use crate::driver::ROUNDING;
use crate::prepared::{Account, Answer, Sensitivity};
use crate::problem::{Case, Model};
use crate::system::{ORDINARY_SIZES, sparse};
use crate::verify::error_of;
use crate::{Error, Multipliers};
use faer::Mat;
use pcrm_factors::ScaledCholesky;
use pcrm_geom::linalg::{distance, norm, scattered};
use pcrm_kernels::ThreadPool;
use std::sync::OnceLock;

/// Below this eigenvalue the scaled H may be singular, and the best fit need not be unique.
const SINGULAR: f64 = 1e-12;
/// Above this one, the free columns' own would hardly lower the estimate.
const AMPLE: f64 = 1e-3;
/// A bound whose multiplier is this many times the noise holds in every best fit.
const STRICT: f64 = 1e4;

/// A null vector must also cancel to this share in each row, since a light one is lost in the norm.
const LIGHT_ROW: f64 = 1e-8;

pub(crate) struct NormalFit<'a> {
    model: Model<'a>,
    /// The columns of W^½ A, as rows.
    columns: Rows,
    shortest_column: f64,
    /// The sum of each row's magnitudes, with the columns at unit length.
    row_sizes: OnceLock<Vec<f64>>,
    /// W^½, with 0 for a row that is exact or left out.
    weights: Vec<f64>,
    normal: Mat<f64>,
    /// H's factor and its least eigenvalue, if it is not singular.
    factor: Option<(ScaledCholesky, f64)>,
    /// The exact rows, and the projection onto them and the inequalities.
    constrained: Option<(Vec<usize>, Gram)>,
}

/// Room for one case's work.
#[derive(Default)]
pub(crate) struct Work {
    pivoting: Pivoting,
    /// H x − Aᵀ W b.
    sums: Vec<f64>,
    /// W^½ (b − A x).
    residual: Vec<f64>,
    before: Vec<f64>,
    /// The columns that could share the fit.
    tied: Vec<usize>,
}

impl<'a> NormalFit<'a> {
    /// `None` if H is singular where that matters, or out of range.
    pub(crate) fn new(model: &Model<'a>, pool: &ThreadPool<'_>) -> Result<Option<Self>, Error> {
        let (m, n) = (model.nrows(), model.ncols());
        let weights = model.row_weights();
        let a = sparse::stacked(n, [model.entries()])?;
        let mut columns = a.transposed();
        columns
            .values
            .iter_mut()
            .zip(&columns.columns)
            .for_each(|(value, &i)| *value *= weights[i as usize]);
        let columns = Rows::new(columns);
        if !columns.lengths.iter().all(|length| ORDINARY_SIZES.contains(length)) {
            return Ok(None);
        }
        let normal = symmetric(columns.gram(pool, &vec![1.0; m]));
        let factor = if m >= n { ScaledCholesky::new(normal.as_ref(), 0.0) } else { None };
        let factor = factor.filter(|factor| factor.rank() == n).map(|factor| {
            let least = factor.least_eigenvalue();
            (factor, least)
        });
        let factor = factor.filter(|found| found.1 > SINGULAR);

        let exact: Vec<usize> = (0..m).filter(|&i| model.b_sigma_of(i) == 0.0).collect();
        let mut constrained = None;
        if model.g.is_some() || !exact.is_empty() {
            let Some((factor, _)) = &factor else { return Ok(None) };
            let mut inverse = Mat::identity(n, n);
            factor.solve_columns(&mut inverse, n);
            let projection = Projection {
                a: a.select(exact.iter().copied()),
                row_variances: vec![0.0; exact.len()],
                g: model.is_bounded.then(|| model.inequality_rows()).transpose()?,
                metric: Metric::Full(inverse),
                budget: Self::budget(n) + 100.0 * (model.inequalities() * n * n) as f64,
            };
            let Some(gram) = Gram::new(projection, pool) else { return Ok(None) };
            constrained = Some((exact, gram));
        } else if factor.is_none() && !model.is_bounded {
            return Ok(None);
        }
        let shortest_column = columns.lengths.iter().copied().fold(f64::INFINITY, f64::min);
        Ok(Some(Self {
            model: model.clone(),
            columns,
            shortest_column,
            row_sizes: OnceLock::new(),

            weights,
            normal,
            factor,
            constrained,
        }))
    }

    /// The multiplications after which an active set is taken to cycle.
    fn budget(unknowns: usize) -> f64 {
        2e6 + 50.0 * (unknowns as f64).powi(3)
    }

    /// Writes the residual and the sums at `x`.
    fn evaluate(&self, b: &[f64], x: &[f64], residual: &mut Vec<f64>, sums: &mut [f64]) {
        residual.resize(b.len(), 0.0);
        self.columns.entries.apply_transpose(x, residual);
        residual
            .iter_mut()
            .zip(b.iter().zip(&self.weights))
            .for_each(|(value, (b, weight))| *value = b * weight - *value);
        self.columns.entries.apply(residual, sums);
        sums.iter_mut().for_each(|sum| *sum = -*sum);
    }

    pub(crate) fn solve(
        &self,
        case: &Case<'_>,
        work: &mut Work,
        tolerance: f64,
    ) -> Option<BestFit> {
        let n = self.model.ncols();
        let is_boxed = self.model.is_bounded && self.constrained.is_none();
        let mut x: Vec<f64> =
            (0..n).map(|j| if is_boxed { case.bounds.clip(j, 0.0) } else { 0.0 }).collect();
        work.sums.resize(n, 0.0);
        work.tied.clear();
        self.evaluate(case.b, &x, &mut work.residual, &mut work.sums);
        let data_size = norm(&work.residual);
        if data_size != 0.0 && !ORDINARY_SIZES.contains(&data_size) {
            return None;
        }
        let boxed = is_boxed.then_some(Boxed { fit: self, case, noise: ROUNDING * data_size });
        let mut correction = self.minimize(case, boxed.as_ref(), &mut x, work)?;
        let unconstrained_size = data_size.max(self.reach(&x));
        let projected = match &self.constrained {
            Some((exact, gram)) => {
                let b: Vec<f64> = exact.iter().map(|&i| case.b[i]).collect();
                let mut projected =
                    gram.solve(&[Case { x0: &x, b: &b, ..*case }], 1, tolerance).pop()??;
                std::mem::swap(&mut projected.x, &mut x);
                Some(projected)
            }
            None => None,
        };
        self.evaluate(case.b, &x, &mut work.residual, &mut work.sums);

        let sizes = FitSizes {
            reach: unconstrained_size,
            misfit: norm(&work.residual),
            shortest_column: self.shortest_column,
            size: norm(&x).max(norm(case.x0)).max(f64::MIN_POSITIVE),
        };
        let mut answer =
            Answer { distance: self.model.separable_distance(&x, case.x0), x, ..Answer::default() };
        if self.model.is_bounded || self.model.has_multipliers || projected.is_some() {
            let equations = work
                .residual
                .iter()
                .zip(&self.weights)
                .map(|(residual, weight)| residual * weight)
                .collect();
            answer.multipliers =
                Some(Multipliers { equations, inequalities: Vec::new(), bounds: vec![0.0; n] });
        }
        if projected.is_none() {
            answer.products.gradient = work.sums.iter().map(|sum| -sum).collect();
        }
        let mut least = self.factor.as_ref().map_or(0.0, |factor| factor.1);
        if let Some(boxed) = boxed {
            let boxed = Boxed { noise: ROUNDING * sizes.reach, ..boxed };
            let slope = self.unfollowed_slope(&boxed, &answer.x, work);
            least = self.hold_bounds(&boxed, &mut answer, work)?;
            correction += slope / least / self.shortest_column;
        }
        let sensitivity =
            Sensitivity { correction: correction / sizes.size, ..sizes.sensitivity(least.sqrt()) };
        answer.account = Account {
            relaxed: Some(sensitivity),
            rank: (!self.model.is_bounded).then_some(n),
            ..Account::of_factor(sizes.size, sensitivity)
        };
        if let Some(projected) = projected {
            self.add_projection(*projected, least, &mut answer)?;
        }
        Some(BestFit { answer, is_unique: work.tied.is_empty() })
    }

    /// The length of the terms in W^½ A x.
    fn reach(&self, x: &[f64]) -> f64 {
        x.iter()
            .zip(&self.columns.lengths)
            .map(|(value, length)| (value * length).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// Takes `x` to the minimum, and corrects that against A itself. Returns the length of the correction.
    fn minimize(
        &self,
        case: &Case<'_>,
        boxed: Option<&Boxed<'_>>,
        x: &mut [f64],
        work: &mut Work,
    ) -> Option<f64> {
        let Work { pivoting, sums, residual, before, .. } = work;
        let newton_step = |x: &mut [f64], sums: &mut [f64]| {
            self.factor.as_ref()?.0.solve(sums);
            x.iter_mut().zip(sums).for_each(|(value, step)| *value -= *step);
            Some(())
        };
        match boxed {
            Some(boxed) => pivoting.minimize(boxed, x, sums, Self::budget(x.len()))?,
            None => newton_step(x, sums)?,
        }
        self.evaluate(case.b, x, residual, sums);
        before.clear();
        before.extend_from_slice(x);
        match boxed {
            Some(boxed) => pivoting.recenter(boxed, x, sums),
            None => newton_step(x, sums)?,
        }
        Some(distance(before, x))
    }

    /// The steepest descent along a unit column that was too faint to take its value off a bound.
    fn unfollowed_slope(&self, boxed: &Boxed<'_>, x: &[f64], work: &Work) -> f64 {
        let bounds = boxed.case.bounds;
        let could_leave =
            |&j: &usize| x[j] != bounds.of(j, work.sums[j]) && !work.pivoting.is_member(j);
        let slope = |j: usize| work.sums[j].abs() / self.columns.lengths[j];
        (0..x.len()).filter(could_leave).map(slope).fold(0.0, f64::max)
    }

    /// Gives the bounds their multipliers, and finds the columns that could share the fit. Returns the
    /// least eigenvalue for all columns that no clear multiplier holds, or `None` if H cannot show it.
    fn hold_bounds(&self, boxed: &Boxed<'_>, answer: &mut Answer, work: &mut Work) -> Option<f64> {
        let bounds = boxed.case.bounds;
        let multipliers = &mut answer.multipliers.as_mut()?.bounds;
        let whole = self.factor.as_ref().map(|factor| factor.1);
        let is_ample = whole > Some(AMPLE);
        let mut has_weak_direction = false;
        for (j, &sum) in work.sums.iter().enumerate() {
            let is_held = answer.x[j] == bounds.of(j, sum) && sum.abs() > boxed.noise(j);
            let is_clear = bounds.are_equal(j) || (is_held && sum.abs() > STRICT * boxed.noise(j));
            let is_dependent = !(is_clear
                || is_ample
                || work.pivoting.is_member(j)
                || work.pivoting.append(boxed, j));
            has_weak_direction |= is_dependent;
            if is_dependent && whole.is_none() {
                work.tied.push(j);
            }
            if is_held && (is_clear || whole.is_some()) {
                multipliers[j] = sum;
            }
        }
        if whole.is_some() && (is_ample || has_weak_direction) {
            return whole;
        }
        if !work.tied.is_empty() && !self.are_dependent(work) {
            return None;
        }
        Some(work.pivoting.least_eigenvalue(boxed).max(whole.unwrap_or(0.0)))
    }

    /// Whether the tied columns depend on the free ones, as a scattered sum of them shows in A itself. H
    /// cannot tell that from a weak direction, along which the best fit may lie far away.
    fn are_dependent(&self, work: &mut Work) -> bool {
        let Work { pivoting, sums, residual, tied, .. } = work;
        let zeros = vec![0.0; residual.len()];
        let mut null = vec![0.0; sums.len()];
        tied.iter().for_each(|&j| null[j] = (1.0 + 0.5 * scattered(j)) / self.columns.lengths[j]);
        self.evaluate(&zeros, &null, residual, sums);
        for _ in 0..2 {
            pivoting.cancel(&mut null, sums);
            self.evaluate(&zeros, &null, residual, sums);
        }
        let reach = self.reach(&null);
        let holds = |(value, size): (&f64, &f64)| value.abs() <= LIGHT_ROW * size * reach;
        norm(residual) <= ROUNDING * reach && residual.iter().zip(self.row_sizes()).all(holds)
    }

    fn row_sizes(&self) -> &[f64] {
        self.row_sizes.get_or_init(|| {
            let mut sizes = vec![0.0; self.weights.len()];
            for (j, i, value) in self.columns.entries.triplets() {
                sizes[i] += value.abs() / self.columns.lengths[j];
            }
            sizes
        })
    }

    /// Adds the multipliers and the error of the projection, whose `x` is the point that it started from.
    fn add_projection(
        &self,
        projected: Answer,
        least_eigenvalue: f64,
        answer: &mut Answer,
    ) -> Option<()> {
        let (exact, _) = self.constrained.as_ref()?;
        let account = &mut answer.account;
        account.widen(Sensitivity {
            to_residual: 0.0,
            to_rounding: distance(&projected.x, &answer.x) / least_eigenvalue / account.size,
            correction: error_of(&projected.account)? * projected.account.size / account.size,
        });
        account.is_factored = projected.account.is_factored;
        let (kept, found) = (answer.multipliers.as_mut()?, projected.multipliers?);
        exact.iter().zip(&found.equations).for_each(|(&i, &y)| kept.equations[i] = y);
        kept.inequalities = found.inequalities;
        kept.bounds = found.bounds;
        answer.products.inequalities = projected.products.inequalities;
        Some(())
    }
}

/// One case's values, whose sums are H x − Aᵀ W b.
struct Boxed<'a> {
    fit: &'a NormalFit<'a>,
    case: &'a Case<'a>,
    noise: f64,
}

impl Quadratic for Boxed<'_> {
    fn column(&self, j: usize) -> &[f64] {
        self.fit.normal.col_as_slice(j)
    }

    fn scale(&self, j: usize) -> f64 {
        self.fit.columns.lengths[j]
    }

    fn noise(&self, j: usize) -> f64 {
        self.noise * self.scale(j)
    }

    #[inline]
    fn offer(&self, j: usize, value: f64, sum: f64) -> Offer {
        let (lower, upper) = (self.case.bounds.lower[j], self.case.bounds.upper[j]);
        let can_move = if sum < 0.0 { value < upper } else { value > lower };
        Offer { target: if can_move { 0.0 } else { sum }, lower, upper }
    }
}
