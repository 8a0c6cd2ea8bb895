//! Projection with one dense factor of M = A Σ Aᵀ + R, for a block of cases at a time.
//!
//! The answers z for the equations alone are matrix products. K = Σ − Σ Aᵀ M⁻¹ A Σ is the covariance
//! that they leave, and with the bounds and inequalities C each case is x = z + K Cᵀ w: a small problem
//! on its active multipliers, whose columns of K Cᵀ are made when first wanted.

use super::pivoting::{Offer, Pivoting, Quadratic};
use crate::Error;
use crate::driver::{Call, ROUNDING};
use crate::interface::worrying_error;
use crate::problem::{Case, Model, Reuse, Sides, extremes};
use crate::system::{ORDINARY_SIZES, sparse};
use crate::verdict::{Answer, Grounds};
use faer::{Accum, Mat, MatRef};
use pcrm_factors::Triangle;
use pcrm_geom::linalg::{Cholesky, add_scaled, dot, multiply, norm, pivoted_cholesky, scattered};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;
use std::sync::OnceLock;

/// With a smaller eigenvalue, the scaled M leaves too few digits for a correction or two to restore.
const WEAKEST: f64 = 1e-9;
/// The squares of standard deviations further apart than this drown each other in M.
const WIDEST: f64 = 1e6;
const MOST_ROUNDS: usize = 3;
const LANES: usize = 8;
/// A product with more entries than this takes one kernel, and so rounds alike, whatever its width.
const ONE_KERNEL: usize = 4_096;
/// An answer's error estimate must stay this far below a warning.
pub(super) const MARGIN: f64 = 1e-2;
/// The multiplications that any set-up or case may take: less than the general path's fixed costs.
const FREE: f64 = 2e6;
/// Beyond this many lines, the kept columns would no longer be middling.
const MOST_LINES: usize = 4_000;
/// One case repays the columns only of this many lines, if its rows are sparse or this many to an unknown.
const FEW_LINES: usize = 250;
const TALL: usize = 8;

pub(super) enum Metric {
    Variances(Vec<f64>),
    Full(Mat<f64>),
}

/// A matrix that multiplies a block in the faster of its two forms.
pub(super) struct Rows {
    pub(super) entries: Csr,
    dense: Option<Mat<f64>>,
    pub(super) lengths: Vec<f64>,
}

impl Rows {
    pub(super) fn new(entries: Csr) -> Self {
        let is_dense = 12 * entries.values.len() > entries.nrows() * entries.ncols;
        let length =
            |i| Some(sparse::row_length(&entries, i)).filter(|&length| length > 0.0).unwrap_or(1.0);
        // Held as its transpose, so that each row is contiguous.
        let dense = is_dense.then(|| {
            let mut dense = Mat::zeros(entries.ncols, entries.nrows());
            for (i, column) in dense.col_iter_mut().enumerate() {
                let column = column
                    .try_as_col_major_mut()
                    .expect("a matrix's own columns are contiguous")
                    .as_slice_mut();
                match entries.full_row(i) {
                    Some(row) => column.copy_from_slice(row),
                    None => entries.row(i).for_each(|(j, value)| column[j] = value),
                }
            }
            dense
        });
        Self { lengths: (0..entries.nrows()).map(length).collect(), dense, entries }
    }

    fn len(&self) -> usize {
        self.lengths.len()
    }

    /// Writes the products with the first `count` of the `columns`, or with all.
    pub(super) fn apply(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        match self.dense.as_ref().filter(|_| columns.ncols() > 1) {
            Some(dense) => multiply_first(dense.transpose(), columns, count, out),
            None if columns.ncols() == 1 => {
                self.entries.apply(columns.col_as_slice(0), out.col_as_slice_mut(0))
            }
            None => (0..count)
                .step_by(LANES)
                .for_each(|first| self.apply_across(columns, first..count.min(first + LANES), out)),
        }
    }

    /// Sparse rows times a few columns at once, which are first laid side by side in the lanes of a vector.
    fn apply_across(&self, columns: &Mat<f64>, chosen: std::ops::Range<usize>, out: &mut Mat<f64>) {
        let sources: [&[f64]; LANES] =
            std::array::from_fn(|k| columns.col_as_slice((chosen.start + k).min(chosen.end - 1)));
        let lanes: Vec<[f64; LANES]> =
            (0..columns.nrows()).map(|j| sources.map(|source| source[j])).collect();
        pcrm_geom::linalg::vectorized(
            #[inline(always)]
            || {
                for i in 0..self.len() {
                    let sums = self.entries.row(i).fold([0.0; LANES], |sums, (j, value)| {
                        std::array::from_fn(|k| sums[k] + value * lanes[j][k])
                    });
                    chosen.clone().zip(sums).for_each(|(k, sum)| out[(i, k)] = sum);
                }
            },
        );
    }

    pub(super) fn apply_transpose(&self, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
        match self.dense.as_ref().filter(|_| columns.ncols() > 1) {
            Some(dense) => multiply_first(dense.as_ref(), columns, count, out),
            None => (0..count).for_each(|k| {
                self.entries.apply_transpose(columns.col_as_slice(k), out.col_as_slice_mut(k))
            }),
        }
    }

    /// The lower triangle of the rows' products, with these weights on the columns.
    pub(super) fn gram(&self, pool: &ThreadPool<'_>, variances: &[f64]) -> Mat<f64> {
        let (order, mut gram) = (self.len(), Triangle::default().zeroed(self.len()));
        if let Some(dense) = &self.dense {
            let roots: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
            gram.add_dense(pool, dense.as_ref(), (&roots, &vec![1.0; order]), &mut || false);
        } else if order > 0 {
            gram.add_sparse(pool, &self.entries, &self.entries.transposed(), |j| variances[j]);
        }
        let mut matrix = Mat::zeros(order, order);
        for (j, column) in gram.columns_mut().enumerate() {
            matrix.col_as_slice_mut(j).copy_from_slice(column);
        }
        matrix
    }
}

pub(super) struct Gram {
    a: Rows,
    g: Csr,
    metric: Metric,
    /// Σ Aᵀ, for a full metric.
    gain: Mat<f64>,
    /// R. It is infinite for a row that is left out.
    row_variances: Vec<f64>,
    /// M's diagonal to the power −½, or 0 for a row that is left out, or depends on the others.
    scales: Vec<f64>,
    factor: Cholesky,
    /// The root of the scaled M's least eigenvalue.
    weakest: f64,
    largest_sigma: f64,
    /// The bounds and then the inequalities. Empty without bounds.
    lines: Vec<Line>,
    /// The multiplications that one case's active set is worth.
    budget: f64,
    keeps_multipliers: bool,
}

impl Gram {
    /// `None` if the problem is too large, or not plainly well-conditioned.
    pub(super) fn of_model(model: &Model<'_>, call: &Call<'_>) -> Result<Option<Self>, Error> {
        let (m, n, count) = (
            model.nrows() as f64,
            model.ncols() as f64,
            model.root.as_ref().map_or(0, |root| root.sigma.len()) as f64,
        );
        let stored = (model.entries().stored() + model.g.as_ref().map_or(0, |g| g.stored())) as f64;
        let root_entries = model.root.as_ref().map_or(0, |root| root.columns.values.len()) as f64;
        let lines = if model.is_bounded { model.ncols() + model.inequalities() } else { 0 };
        // What the general path would take, roughly: some passes for each of a few dense factors.
        let general = FREE
            + (stored + root_entries)
                * (100.0
                    + if model.entries().is_dense() || root_entries > 0.0 {
                        m.max(50.0)
                    } else {
                        0.0
                    });
        let set_up = m * m * m / 12.0 + n * n * count / 8.0;
        let room = call.options().budget(0) as f64 / 8.0;
        let is_dense = root_entries > 0.0 || 12.0 * stored > (m + model.inequalities() as f64) * n;
        let is_middling = set_up <= general * if model.reuse == Reuse::Often { 10.0 } else { 1.0 }
            && (count == 0.0 || n * n <= room / 8.0)
            && m * m + 3.0 * stored <= room
            && m <= 2.0 * n
            && lines
                <= if model.reuse == Reuse::Often
                    || (is_dense && model.inequalities() <= TALL * model.ncols())
                {
                    MOST_LINES
                } else {
                    FEW_LINES
                };
        if !is_middling
            || model.has_unmeasured()
            || model.spread() > WIDEST
            || model.ncols() == 0
            || call.options().certify
        {
            return Ok(None);
        }
        let pool = call.context.pool;
        let metric = match model.root.as_deref() {
            None => Metric::Variances(model.sigmas().iter().map(|sigma| sigma * sigma).collect()),
            Some(root) => {
                let variances: Vec<f64> = root.sigma.iter().map(|sigma| sigma * sigma).collect();
                Metric::Full(symmetric(Rows::new(root.columns.clone()).gram(pool, &variances)))
            }
        };
        let mut g = Csr::empty(model.ncols(), 0);
        model
            .g
            .iter()
            .try_for_each(|given| given.append_to(&mut g).map_err(Error::Inequalities))?;
        let (a, row_variances) = (
            sparse::stacked(model.ncols(), [model.entries()])?,
            (0..model.nrows()).map(|i| model.b_sigma_of(i).powi(2)),
        );
        let gram =
            Self::new(pool, a, row_variances.collect(), model.is_bounded.then_some(g), metric);
        let keeps_multipliers = model.is_bounded || model.has_multipliers;
        Ok(gram.map(|gram| Self {
            budget: 4.0 * general + 400.0 * m * m,
            keeps_multipliers,
            ..gram
        }))
    }

    /// `g` is given, if only without rows, where the cases have bounds.
    pub(super) fn new(
        pool: &ThreadPool<'_>,
        a: Csr,
        row_variances: Vec<f64>,
        g: Option<Csr>,
        metric: Metric,
    ) -> Option<Self> {
        let (m, n, a) = (a.nrows(), a.ncols, Rows::new(a));
        let (mut gain, mut matrix) = (Mat::zeros(0, 0), Mat::zeros(m, m));
        let variances: Vec<f64> = match &metric {
            Metric::Variances(variances) => (matrix = a.gram(pool, variances), variances.clone()).1,
            Metric::Full(covariance) => {
                let mut transpose = Mat::zeros(m, n);
                a.apply(covariance, n, &mut transpose);
                gain = transpose.transpose().to_owned();
                a.apply(&gain, m, &mut matrix);
                (0..n).map(|j| covariance[(j, j)]).collect()
            }
        };
        // A row whose variance has cancelled cannot be told from one that the covariance cannot move.
        let scale = |i: usize| match matrix[(i, i)] + row_variances[i] {
            entry
                if entry.is_normal()
                    && entry > WEAKEST * a.entries.weighted_square(i, &variances) =>
            {
                entry.sqrt().recip()
            }
            _ => 0.0,
        };
        let mut scales: Vec<f64> = (0..m).map(scale).collect();
        let scaled = |scales: &[f64]| {
            Mat::from_fn(m, m, |i, j| {
                if i > j { matrix[(i, j)] * scales[i] * scales[j] } else { f64::from(i == j) }
            })
        };
        let mut factor =
            Cholesky::new(scaled(&scales)).filter(|factor| factor.least_pivot() > WEAKEST);
        if factor.is_none() {
            let (columns, pivots) = pivoted_cholesky(symmetric(scaled(&scales)));
            // Each column is the last in which its pivot's row has an entry.
            let rank = pivots.iter().take_while(|&&pivot| pivot > WEAKEST).count();
            let mut is_kept = vec![false; m];
            for k in 0..rank {
                let own = (0..m)
                    .filter(|&i| !is_kept[i])
                    .max_by(|&i, &j| columns[(i, k)].abs().total_cmp(&columns[(j, k)].abs()))?;
                is_kept[own] = true;
            }
            (0..m).filter(|&i| !is_kept[i]).for_each(|i| scales[i] = 0.0);
            factor = Cholesky::new(scaled(&scales));
        }
        let factor = factor?;
        let (weakest, largest_sigma) =
            (factor.least_eigenvalue().sqrt(), extremes(&variances).1.sqrt());
        let mut lines = Vec::new();
        if let Some(g) = &g {
            let line = |length, variance: f64| Line {
                length,
                sigma: variance.sqrt(),
                column: OnceLock::new(),
            };
            lines.extend(variances.iter().map(|&variance| line(1.0, variance)));
            lines.extend(
                (0..g.nrows())
                    .map(|i| line(sparse::row_length(g, i), g.weighted_square(i, &variances))),
            );
        }
        let (g, budget) = (g.unwrap_or(Csr::empty(n, 0)), FREE + 50.0 * (n as f64).powi(3));
        let gram = Self {
            a,
            g,
            metric,
            gain,
            row_variances,
            scales,
            factor,
            weakest,
            largest_sigma,
            lines,
            budget,
            keeps_multipliers: true,
        };
        (weakest * weakest > WEAKEST
            && ORDINARY_SIZES.contains(&largest_sigma)
            && gram.implies_its_other_rows(&variances))
        .then_some(gram)
    }

    /// Whether the rows without a scale hold wherever the others do, as a scattered point shows.
    fn implies_its_other_rows(&self, variances: &[f64]) -> bool {
        let (m, n) = (self.a.len(), variances.len());
        let dropped: Vec<usize> = (0..m)
            .filter(|&i| self.scales[i] == 0.0 && self.row_variances[i].is_finite())
            .collect();
        if dropped.is_empty() {
            return true;
        }
        let (mut x, mut y) =
            (Mat::from_fn(n, 1, |j, _| variances[j].sqrt() * scattered(j)), Mat::zeros(m, 1));
        let magnitudes: Vec<f64> = x.col_as_slice(0).iter().map(|value| value.abs()).collect();
        for _ in 0..MOST_ROUNDS {
            self.a.apply(&x, 1, &mut y);
            y *= -1.0;
            self.correct(&mut y, 1, &mut x);
        }
        let holds = |&i: &usize| {
            self.a.entries.row_times(i, x.col_as_slice(0)).abs()
                <= 4.0 * ROUNDING * self.a.entries.magnitude(i, &magnitudes)
        };
        self.row_variances.iter().all(|&variance| variance == 0.0 || variance.is_infinite())
            && dropped.iter().all(holds)
    }

    /// Turns `residuals` into multipliers, and adds their steps to `points`.
    fn correct(&self, residuals: &mut Mat<f64>, count: usize, points: &mut Mat<f64>) {
        let scale = |columns: &mut Mat<f64>| {
            (0..count).for_each(|k| {
                columns
                    .col_as_slice_mut(k)
                    .iter_mut()
                    .zip(&self.scales)
                    .for_each(|(value, scale)| *value *= scale)
            })
        };
        scale(residuals);
        match residuals.ncols() {
            1 => self.factor.solve(residuals.col_as_slice_mut(0)),
            _ => self.factor.solve_columns(residuals.as_mut()),
        }
        scale(residuals);
        match &self.metric {
            Metric::Full(_) => {
                multiply(points.as_mut(), Accum::Add, self.gain.as_ref(), residuals.as_ref(), 1.0)
            }
            Metric::Variances(variances) => {
                let mut pulls = Mat::zeros(points.nrows(), points.ncols());
                self.a.apply_transpose(residuals, count, &mut pulls);
                for k in 0..count {
                    let steps = pulls.col_as_slice(k).iter().zip(variances);
                    points
                        .col_as_slice_mut(k)
                        .iter_mut()
                        .zip(steps)
                        .for_each(|(value, (pull, variance))| *value += variance * pull);
                }
            }
        }
    }

    fn column(&self, line: usize) -> Box<[f64]> {
        let (m, n) = (self.a.len(), self.g.ncols);
        let (mut x, mut y, row) = (Mat::zeros(n, 1), Mat::zeros(m, 1), line.checked_sub(n));
        let entries =
            row.into_iter().flat_map(|i| self.g.row(i)).chain(row.is_none().then_some((line, 1.0)));
        let own = x.col_as_slice_mut(0);
        match &self.metric {
            Metric::Variances(variances) => {
                entries.for_each(|(j, value)| own[j] = value * variances[j])
            }
            Metric::Full(covariance) => {
                entries.for_each(|(j, value)| add_scaled(own, value, covariance.col_as_slice(j)))
            }
        }
        self.a.apply(&x, 1, &mut y);
        y *= -1.0;
        self.correct(&mut y, 1, &mut x);
        let mut column =
            [x.col_as_slice(0), &vec![0.0; self.g.nrows()], y.col_as_slice(0)].concat();
        self.g.apply(x.col_as_slice(0), &mut column[n..n + self.g.nrows()]);
        column.into()
    }

    /// Marks the answers that it finds as met. `width` is 1 or that of a [`panel`](super::panel).
    pub(super) fn solve(
        &self,
        cases: &[Case<'_>],
        answers: &mut [Answer],
        width: usize,
        tolerance: f64,
    ) {
        let (m, n, count) = (self.a.len(), self.g.ncols, cases.len());
        let [mut points, mut finished] =
            [n, if self.lines.is_empty() { 0 } else { n }].map(|rows| Mat::zeros(rows, width));
        let [mut multipliers, mut residuals, mut first] =
            [m; 3].map(|rows| Mat::zeros(rows, width));
        let (mut work, mut is_open) = (Work::default(), vec![true; count]);
        cases
            .iter()
            .enumerate()
            .for_each(|(k, case)| points.col_as_slice_mut(k).copy_from_slice(case.x0));
        self.a.apply(&points, count, &mut first);
        for (k, case) in cases.iter().enumerate() {
            first
                .col_as_slice_mut(k)
                .iter_mut()
                .zip(case.b)
                .for_each(|(value, b)| *value = b - *value);
        }
        residuals.copy_from(&first);
        for _ in 0..MOST_ROUNDS {
            self.correct(&mut residuals, count, &mut points);
            multipliers += &residuals;
            for k in 0..count {
                let plain =
                    [points.col_as_slice(k), multipliers.col_as_slice(k), first.col_as_slice(k)];
                is_open[k] = is_open[k]
                    && self.finish(&cases[k], plain, &mut answers[k], &mut work).is_some();
                if is_open[k] && !self.lines.is_empty() {
                    finished.col_as_slice_mut(k).copy_from_slice(&answers[k].x);
                }
            }
            self.a.apply(
                if self.lines.is_empty() { &points } else { &finished },
                count,
                &mut residuals,
            );
            for (k, (case, answer)) in cases.iter().zip(&mut *answers).enumerate() {
                let misses = residuals.col_as_slice_mut(k);
                is_open[k] = is_open[k]
                    && !self.check(case, misses, multipliers.col_as_slice(k), answer, tolerance);
                if !is_open[k] {
                    misses.fill(0.0);
                }
            }
            if !is_open.contains(&true) {
                return;
            }
        }
    }

    /// Takes a case from z, its y and b − A x0 to its bounds. The answer's grounds get what is known so far.
    fn finish(
        &self,
        case: &Case<'_>,
        [z, y, first]: [&[f64]; 3],
        answer: &mut Answer,
        work: &mut Work,
    ) -> Option<()> {
        let (n, lines, Work { pivoting, values, sums }) = (z.len(), self.lines.len(), work);
        let size = norm(z).max(norm(case.x0)).max(case.shift);
        (size == 0.0 || ORDINARY_SIZES.contains(&size)).then_some(())?;
        let (mut y, mut squared, mut miss, mut weakest, mut forces) =
            (y, 0.0, 0.0, self.weakest, 0.0);
        z.clone_into(&mut answer.x);
        values.clear();
        values.resize(lines, 0.0);
        if lines > 0 {
            z.clone_into(sums);
            sums.resize(lines, 0.0);
            self.g.apply(z, &mut sums[n..]);
            sums.extend_from_slice(y);
            let active = Active { gram: self, case, size };
            pivoting.minimize(&active, values, sums, self.budget)?;
            pivoting.recenter(&active, values, sums);
            answer.x.copy_from_slice(&sums[..n]);
            case.bounds.snap(&mut answer.x, &values[..n]);
            (0..n).all(|j| self.lines[j].sigma > 0.0 || answer.x[j] == case.x0[j]).then_some(())?;
            miss = pcrm_geom::linalg::distance(&answer.x, &sums[..n]).powi(2);
            self.g.apply(&answer.x, &mut sums[n..lines]);
            for (i, &value) in sums[n..lines].iter().enumerate() {
                let gap = case.sides.target(i, values[n + i], value) - value;
                miss += if gap == 0.0 { 0.0 } else { (gap / self.lines[n + i].length).powi(2) };
            }
            for &(line, offer) in &pivoting.members {
                forces += (values[line] * self.lines[line].sigma).powi(2);
                squared += values[line]
                    * (offer.target
                        - line
                            .checked_sub(n)
                            .map_or_else(|| case.x0[line], |i| self.g.row_times(i, case.x0)));
            }
            (y, weakest) = (&sums[lines..], weakest * pivoting.least_pivot.sqrt());
        }
        let uncertain = y.iter().zip(&self.row_variances).filter(|row| *row.0 != 0.0);
        let misfit: f64 = uncertain.map(|(y, variance)| y * y * variance).sum();
        (answer.distance, answer.misfit) =
            ((squared + dot(y, first) - misfit).max(0.0).sqrt(), misfit.sqrt());
        if self.keeps_multipliers {
            let kept = answer.multipliers.get_or_insert_default();
            y.clone_into(&mut kept.equations);
            values[n.min(lines)..].clone_into(&mut kept.inequalities);
            values[..n.min(lines)].clone_into(&mut kept.bounds);
            kept.bounds.resize(n, 0.0);
        }
        answer.grounds = Grounds {
            residual: miss.sqrt(),
            size: norm(&answer.x).max(norm(case.x0)).max(case.shift),
            weakest: Some(weakest),
            ..Grounds::default()
        };
        // Multipliers far larger than the step leave the rounding of their columns in it.
        (f64::EPSILON * forces.sqrt() * self.largest_sigma
            <= 1e-12 * self.weakest * answer.grounds.size)
            .then_some(())?;
        Some(())
    }

    /// Turns `misses` from A x into what the equations miss, and returns whether the answer will do.
    fn check(
        &self,
        case: &Case<'_>,
        misses: &mut [f64],
        y: &[f64],
        answer: &mut Answer,
        tolerance: f64,
    ) -> bool {
        let (y, grounds) = (
            answer
                .multipliers
                .as_ref()
                .filter(|_| self.keeps_multipliers)
                .map_or(y, |own| &own.equations),
            &mut answer.grounds,
        );
        let (mut squares, mut whitened, mut data) = (grounds.residual.powi(2), 0.0, 0.0);
        for (i, miss) in misses.iter_mut().enumerate() {
            let is_counted = self.row_variances[i].is_finite();
            *miss = if is_counted { case.b[i] - *miss - self.row_variances[i] * y[i] } else { 0.0 };
            squares += (*miss / self.a.lengths[i]).powi(2);
            whitened += (*miss * self.scales[i]).powi(2);
            data += if self.row_variances[i] == 0.0 {
                (case.b[i] / self.a.lengths[i]).powi(2)
            } else {
                0.0
            };
        }
        let (scale, weakest) =
            (grounds.size.max(f64::MIN_POSITIVE), grounds.weakest.unwrap_or(1.0));
        // What is missed, and the rounding of the rows, which turns the step.
        let way = whitened.sqrt() + f64::EPSILON * answer.distance.hypot(answer.misfit);
        let error = (self.largest_sigma * way + grounds.residual + ROUNDING * grounds.size)
            / weakest
            / scale;
        grounds.residual = squares.sqrt() / scale.max(data.sqrt());
        grounds.is_met = grounds.residual <= MARGIN.sqrt() * tolerance
            && error <= MARGIN * worrying_error(tolerance);
        grounds.error = Some(error);
        grounds.rank =
            self.lines.is_empty().then(|| self.scales.iter().filter(|&&scale| scale > 0.0).count());
        grounds.is_met
    }
}

/// Multiplies at least the first `count` columns, and leaves out the padding where that changes no bit.
fn multiply_first(matrix: MatRef<'_, f64>, columns: &Mat<f64>, count: usize, out: &mut Mat<f64>) {
    let needed = if matrix.nrows() * matrix.ncols() > ONE_KERNEL { count } else { columns.ncols() };
    let width = needed.next_multiple_of(LANES).min(columns.ncols());
    multiply(out.subcols_mut(0, width), Accum::Replace, matrix, columns.subcols(0, width), 1.0);
}

/// Fills the upper triangle from the lower.
pub(super) fn symmetric(mut matrix: Mat<f64>) -> Mat<f64> {
    (0..matrix.ncols()).for_each(|j| (0..j).for_each(|i| matrix[(i, j)] = matrix[(j, i)]));
    matrix
}

/// The normal of a bound or an inequality.
struct Line {
    length: f64,
    sigma: f64,
    /// The change of x, G x and y for a unit of its multiplier.
    column: OnceLock<Box<[f64]>>,
}

#[derive(Default)]
struct Work {
    pivoting: Pivoting,
    values: Vec<f64>,
    sums: Vec<f64>,
}

/// One case's multipliers, whose sums are the values of the lines.
struct Active<'a> {
    gram: &'a Gram,
    case: &'a Case<'a>,
    size: f64,
}

impl Quadratic for Active<'_> {
    fn column(&self, line: usize) -> &[f64] {
        let kept = &self.gram.lines[line].column;
        kept.get().unwrap_or_else(|| {
            let column = self.gram.column(line);
            kept.get_or_init(|| column)
        })
    }

    fn scale(&self, line: usize) -> f64 {
        self.gram.lines[line].sigma
    }

    fn noise(&self, line: usize) -> f64 {
        f64::EPSILON * self.size * self.gram.lines[line].length
    }

    #[inline]
    fn offer(&self, line: usize, _multiplier: f64, value: f64) -> Offer {
        let (sides, k): (Sides<&[f64]>, _) = line
            .checked_sub(self.case.x0.len())
            .map_or((self.case.bounds, line), |i| (self.case.sides, i));
        let target = sides.clip(k, value);
        let (lower, upper) = (
            if target > value && !sides.are_equal(k) { 0.0 } else { f64::NEG_INFINITY },
            if target < value && !sides.are_equal(k) { 0.0 } else { f64::INFINITY },
        );
        Offer { target, lower, upper }
    }
}
