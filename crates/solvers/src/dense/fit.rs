//! Least squares from the normal matrix H = Aᵀ W A, for a block of cases at a time.
//!
//! Within bounds alone the active-set method works on x itself, and needs only the free columns to
//! be independent. With other constraints a fit is a projection with H⁻¹ for its covariance.

use super::gram::{Gram, MARGIN, Metric, Rows, symmetric};
use super::pivoting::{Offer, Pivoting, Quadratic};
use crate::Error;
use crate::driver::{Call, ROUNDING};
use crate::interface::worrying_error;
use crate::problem::{Case, Model, is_measured};
use crate::system::{ORDINARY_SIZES, sparse};
use crate::verdict::{Answer, Grounds};
use faer::Mat;
use pcrm_geom::linalg::{Cholesky, distance, norm, scattered};
use pcrm_kernels::internal::Csr;

/// The most unknowns, beyond which changing one at a time is slower than Newton's method.
const MOST_UNKNOWNS: usize = 1_500;
/// Below this eigenvalue the scaled H may be singular, and the best fit need not be unique.
const SINGULAR: f64 = 1e-12;
/// A bound whose multiplier is this many times the noise holds in every best fit.
const STRICT: f64 = 1e4;

pub(super) struct Fit {
    /// The columns of W^½ A, as rows.
    columns: Rows,
    /// W^½, with 0 for a row that is exact or left out.
    weights: Vec<f64>,
    normal: Mat<f64>,
    /// H's factor with unit columns, and its least eigenvalue, if it is not singular.
    factor: Option<(Cholesky, f64)>,
    /// The exact rows, and the projection onto them and the inequalities.
    constrained: Option<(Vec<usize>, Gram)>,
    sigma: Vec<f64>,
    keeps_multipliers: bool,
}

/// A best fit, whose nonzero multipliers hold in any other too.
pub(super) struct Best {
    pub(super) answer: Answer,
    pub(super) is_unique: bool,
}

impl Fit {
    pub(super) fn new(model: &Model<'_>, call: &Call<'_>) -> Result<Option<Self>, Error> {
        let (m, n, sigma) = (model.nrows(), model.ncols(), model.sigmas());
        // On dense rows, a step of Newton's method costs as much as H does.
        let most = MOST_UNKNOWNS.max(if model.entries().is_dense() && model.is_bounded {
            4 * m
        } else {
            0
        });
        let is_middling = (1..=most).contains(&n)
            && model.entries().stored().max(n * n / 2) <= call.options().budget(0) / 64;
        if !is_middling || model.root.is_some() || sigma.contains(&0.0) || call.options().certify {
            return Ok(None);
        }
        let b_sigma = |i: usize| {
            if model.is_regression() || model.b_sigma_of(i) > 0.0 {
                model.b_sigma_of(i)
            } else {
                1.0
            }
        };
        let weights: Vec<f64> = (0..m)
            .map(|i| if is_measured(b_sigma(i)) { b_sigma(i).recip() } else { 0.0 })
            .collect();
        let (a, exact): (_, Vec<usize>) = (
            sparse::stacked(n, [model.entries()])?,
            (0..m).filter(|&i| b_sigma(i) == 0.0).collect(),
        );
        let mut columns = a.transposed();
        columns
            .values
            .iter_mut()
            .zip(&columns.columns)
            .for_each(|(value, &i)| *value *= weights[i as usize]);
        let columns = Rows::new(columns);
        let (normal, lengths) =
            (symmetric(columns.gram(call.context.pool, &vec![1.0; m])), &columns.lengths);
        let scaled = || Mat::from_fn(n, n, |i, j| normal[(i, j)] / lengths[i] / lengths[j]);
        let factor = (m >= n)
            .then(scaled)
            .and_then(Cholesky::new)
            .map(|factor| (factor.least_eigenvalue(), factor))
            .filter(|found| found.0 > SINGULAR)
            .map(|(least, factor)| (factor, least));
        if !lengths.iter().all(|length| ORDINARY_SIZES.contains(length))
            || (factor.is_none() && !model.is_bounded)
        {
            return Ok(None);
        }
        let mut constrained = None;
        if model.g.is_some() || !exact.is_empty() {
            let (Some((factor, _)), mut g) = (&factor, Csr::empty(n, 0)) else { return Ok(None) };
            model
                .g
                .iter()
                .try_for_each(|given| given.append_to(&mut g).map_err(Error::Inequalities))?;
            let mut inverse = Mat::identity(n, n);
            factor.solve_columns(inverse.as_mut());
            let metric =
                Metric::Full(Mat::from_fn(n, n, |i, j| inverse[(i, j)] / lengths[i] / lengths[j]));
            let Some(gram) = Gram::new(
                call.context.pool,
                a.select(exact.iter().copied()),
                vec![0.0; exact.len()],
                model.is_bounded.then_some(g),
                metric,
            ) else {
                return Ok(None);
            };
            constrained = Some((exact, gram));
        }
        Ok(Some(Self {
            columns,
            weights,
            normal,
            factor,
            constrained,
            sigma,
            keeps_multipliers: model.is_bounded || model.has_multipliers,
        }))
    }

    /// Writes W^½ (b − A x), and Aᵀ W^½ times that.
    fn gradient(&self, b: &[f64], x: &[f64], residual: &mut Vec<f64>, gradient: &mut [f64]) {
        residual.resize(b.len(), 0.0);
        self.columns.entries.apply_transpose(x, residual);
        residual
            .iter_mut()
            .zip(b.iter().zip(&self.weights))
            .for_each(|(value, (b, weight))| *value = b * weight - *value);
        self.columns.entries.apply(residual, gradient);
    }

    /// Adds H⁻¹ `gradient` to `x`.
    fn newton_step(&self, gradient: &mut [f64], x: &mut [f64]) -> Option<()> {
        let lengths = &self.columns.lengths;
        gradient.iter_mut().zip(lengths).for_each(|(value, length)| *value /= length);
        self.factor.as_ref()?.0.solve(gradient);
        x.iter_mut()
            .zip(gradient.iter().zip(lengths))
            .for_each(|(value, (step, length))| *value += step / length);
        Some(())
    }

    pub(super) fn solve(&self, cases: &[Case<'_>], answers: &mut [Answer], tolerance: f64) {
        let mut work = Work::default();
        for (case, answer) in cases.iter().zip(answers) {
            answer.grounds.is_met = self.solve_case(case, answer, &mut work, tolerance).is_some()
                && work.tied.is_empty();
        }
    }

    pub(super) fn any_best(&self, case: &Case<'_>, tolerance: f64) -> Option<Best> {
        let (mut answer, mut work) = (Answer::default(), Work::default());
        self.solve_case(case, &mut answer, &mut work, tolerance)?;
        answer.grounds.is_met = true;
        let is_unique = work.tied.is_empty();
        (is_unique || self.are_dependent(&mut work)).then_some(Best { answer, is_unique })
    }

    /// Whether the tied columns depend on the free ones, as a scattered sum of them shows in A itself. H
    /// cannot tell that from a weak direction, along which the best fit may lie far away.
    fn are_dependent(&self, Work { pivoting, sums, residual, tied, .. }: &mut Work) -> bool {
        let (lengths, zeros) = (&self.columns.lengths, vec![0.0; residual.len()]);
        let mut null = vec![0.0; sums.len()];
        tied.iter().for_each(|&j| null[j] = (1.0 + 0.5 * scattered(j)) / lengths[j]);
        self.gradient(&zeros, &null, residual, sums);
        for _ in 0..2 {
            sums.iter_mut().for_each(|sum| *sum = -*sum);
            pivoting.cancel(&mut null, sums);
            self.gradient(&zeros, &null, residual, sums);
        }
        let terms: Vec<f64> =
            null.iter().zip(lengths).map(|(value, length)| value * length).collect();
        norm(residual) <= ROUNDING * norm(&terms)
    }

    fn solve_case(
        &self,
        case: &Case<'_>,
        answer: &mut Answer,
        work: &mut Work,
        tolerance: f64,
    ) -> Option<()> {
        let (n, lengths, Work { pivoting, sums, residual, before, tied }) =
            (self.sigma.len(), &self.columns.lengths, work);
        let is_boxed = !case.bounds.lower.is_empty() && self.constrained.is_none();
        answer.x.clear();
        answer.x.extend((0..n).map(|j| if is_boxed { case.bounds.clip(j, 0.0) } else { 0.0 }));
        sums.resize(n, 0.0);
        self.gradient(case.b, &answer.x, residual, sums);
        let (x, data_size, mut least) =
            (&mut answer.x, norm(residual), self.factor.as_ref().map(|factor| factor.1));
        (data_size == 0.0 || ORDINARY_SIZES.contains(&data_size)).then_some(())?;
        let boxed = Boxed { fit: self, case, noise: ROUNDING * data_size };
        // The second step corrects the first against A itself, and its length is about the first's error.
        if is_boxed {
            sums.iter_mut().for_each(|sum| *sum = -*sum);
            pivoting.minimize(&boxed, x, sums, 1e5 + 30.0 * (n as f64).powi(3))?;
            self.gradient(case.b, x, residual, sums);
            sums.iter_mut().for_each(|sum| *sum = -*sum);
            before.clone_from(x);
            pivoting.recenter(&boxed, x, sums);
            least = Some(least.unwrap_or(0.0).max(MARGIN * pivoting.least_pivot));
        } else {
            self.newton_step(sums, x)?;
            self.gradient(case.b, x, residual, sums);
            before.clone_from(x);
            self.newton_step(sums, x)?;
        }
        let (mut error, mut constraints) = (distance(before, x), None);
        if let Some((exact, gram)) = &self.constrained {
            let (b, mut inner): (Vec<f64>, _) =
                (exact.iter().map(|&i| case.b[i]).collect(), [Answer::default()]);
            gram.solve(&[Case { x0: x, b: &b, ..*case }], &mut inner, 1, tolerance);
            let [inner] = inner;
            inner.grounds.is_met.then_some(())?;
            error += inner.grounds.error? * inner.grounds.size
                + f64::EPSILON * distance(&inner.x, x) / least?;
            (*x, constraints) = (inner.x, Some((inner.multipliers?, inner.grounds.residual)));
        }

        self.gradient(case.b, x, residual, sums);
        let mut slope = 0.0;
        tied.clear();
        for j in (0..n).filter(|_| self.constrained.is_none()) {
            let is_held = is_boxed && x[j] == case.bounds.of(j, -sums[j]);
            slope += if is_held { 0.0 } else { (sums[j] / lengths[j]).powi(2) };
            // Without a regular H, a column that is left out for no clear reason could share the fit.
            let is_clear = (is_held && sums[j].abs() > STRICT * boxed.noise(j))
                || pivoting.members.iter().any(|member| member.0 == j);
            let is_tied = !(self.factor.is_some() || is_clear || case.bounds.are_equal(j));
            tied.extend(is_tied.then_some(j));
            sums[j] =
                if is_held && !is_tied && sums[j].abs() > boxed.noise(j) { -sums[j] } else { 0.0 };
        }
        let (size, shortest) = (
            norm(x).max(norm(case.x0)).max(f64::MIN_POSITIVE),
            lengths.iter().copied().fold(f64::INFINITY, f64::min),
        );
        let reach = (0..n).map(|j| (x[j] * lengths[j]).powi(2)).sum::<f64>().sqrt().max(data_size);
        let inherent = f64::EPSILON * (reach / least?.sqrt() + norm(residual) / least?) / shortest;
        let (error, optimality) = (
            (error + inherent) / size,
            if slope == 0.0 { 0.0 } else { slope.sqrt() / (n as f64).sqrt() / reach },
        );
        (optimality <= tolerance && error <= worrying_error(tolerance) * MARGIN.sqrt())
            .then_some(())?;
        let changes = (0..n)
            .filter(|&j| self.sigma[j].is_finite())
            .map(|j| ((x[j] - case.x0[j]) / self.sigma[j]).powi(2));
        answer.distance = changes.sum::<f64>().sqrt();
        let rank = (self.factor.is_some() && case.bounds.lower.is_empty()).then_some(n);
        let infeasibility = constraints.as_ref().map_or(0.0, |found| found.1);
        answer.grounds = Grounds {
            residual: optimality.max(infeasibility),
            is_fit: true,
            size,
            error: Some(error),
            rank,
            ..Grounds::default()
        };
        if self.keeps_multipliers {
            let kept = answer.multipliers.get_or_insert_default();
            kept.equations.clear();
            kept.equations
                .extend(residual.iter().zip(&self.weights).map(|(miss, weight)| miss * weight));
            kept.bounds.clone_from(sums);
            if let Some(((exact, _), (found, _))) = self.constrained.as_ref().zip(constraints) {
                exact.iter().zip(&found.equations).for_each(|(&i, &y)| kept.equations[i] = y);
                (kept.inequalities, kept.bounds) = (found.inequalities, found.bounds);
            }
        }
        Some(())
    }
}

#[derive(Default)]
struct Work {
    pivoting: Pivoting,
    sums: Vec<f64>,
    residual: Vec<f64>,
    before: Vec<f64>,
    /// The columns that could share the fit.
    tied: Vec<usize>,
}

/// One case's values, whose sums are H x − Aᵀ W b.
struct Boxed<'a> {
    fit: &'a Fit,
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
