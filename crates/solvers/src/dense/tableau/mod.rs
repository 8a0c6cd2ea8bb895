//! Small problems with any weights, by Gaussian elimination in the order of those weights.
//!
//! Every reading, equation and active constraint is a *line*: a linear form with a target and a
//! standard deviation. Exact lines become coordinates first, and then the most precise. What cancels
//! on the way is set to zero, so no weight has a say in what is independent, and the least-squares
//! problem that is left is well-conditioned however wide the weights' spread (Peters and Wilkinson;
//! Vavasis). A fit, the readings and the unmeasured values are three tiers of weights, far apart.

mod active;
mod answer;

mod elimination;
mod solution;
mod statistics;

use crate::Error;
use crate::prepared::Answer;
use crate::problem::{Case, Model, extremes, is_measured};
use crate::system::sparse;
use elimination::PivotedForms;
use pcrm_kernels::internal::Csr;

/// The factor between the standard deviations of two tiers, beyond their own spread.
const TIER_GAP: f64 = 1e24;
/// With a wider spread, the squares of three tiers would leave the range of the numbers.
const WIDEST: f64 = 1e40;
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Tier {
    Exact,
    Fit,
    Measured,
    Open,
    /// No part of the problem, or an inactive constraint.
    Idle,
}

#[derive(Clone, Copy)]
struct Line {
    /// Its row in the tableau's `forms`.
    form: usize,
    target: f64,
    /// In the tableau's unit, with its tier's factor.
    sigma: f64,
    tier: Tier,
}

/// The lines are: the values; the equations; under a covariance its coordinates, and the rows
/// x − C w = x0 that link them to the values; and then the active constraints.
pub(crate) struct Tableau {
    /// One for each line before the active constraints, and then the inequalities.
    forms: Csr,
    lengths: Vec<f64>,
    /// The number of values, of equations, and of a covariance's coordinates.
    n: usize,
    m: usize,
    coordinates: Option<Vec<f64>>,
    sigma: Vec<f64>,
    b_sigma: Vec<f64>,
    /// All forms, with the exact equations and the links as coordinates.
    base: PivotedForms,
    is_fit: bool,

    has_equation_scores: bool,
    has_statistics: bool,
}

/// One case's lines, and the standard deviations that stand for 1 in a fit and among the readings.
struct Lines {
    all: Vec<Line>,
    fit_unit: f64,
    unit: f64,
}

impl Tableau {
    /// The multiplications of a solve, roughly.
    pub(crate) fn cost(model: &Model<'_>) -> f64 {
        let width = (model.ncols() + model.root.as_ref().map_or(0, |root| root.sigma.len())) as f64;
        let steps = if model.is_bounded { width } else { 1.0 };
        ((model.nrows() as f64 + 2.0 * width) * steps + model.inequalities() as f64) * width * width
            + 100.0 * (model.nrows() + model.inequalities()) as f64 * width
    }

    /// `None` if the equations are too nearly dependent for an elimination to tell.
    pub(crate) fn new(model: &Model<'_>) -> Result<Option<Self>, Error> {
        let (m, n, root) = (model.nrows(), model.ncols(), model.root.as_deref());
        let width = n + root.map_or(0, |root| root.sigma.len());
        let mut forms = sparse::from_rows(width, (0..n).map(|j| [(j, 1.0)]));
        model.entries().append_to(&mut forms)?;
        (n..width).for_each(|k| sparse::push_single(&mut forms, k, 1.0));
        let links = forms.nrows()..forms.nrows() + root.map_or(0, |_| n);
        for (j, root) in (0..n).zip(root.into_iter().cycle()) {
            forms.push(j, 1.0);
            root.columns.row(j).for_each(|(k, value)| forms.push(n + k, -value));
            forms.end_row();
        }
        model.g.iter().try_for_each(|g| g.append_to(&mut forms).map_err(Error::Inequalities))?;
        let b_sigma: Vec<f64> = (0..m).map(|i| model.b_sigma_of(i)).collect();
        let mut base = PivotedForms::new(&forms);
        if let Some(root) = root.filter(|root| root.is_singular) {
            // An entry of a singular covariance's root is only as exact as the rest of its row.
            root.columns.triplets().for_each(|(j, k, _)| {
                base.blur(
                    links.start + j,
                    n + k,
                    (model.sigma_of(j) / root.sigma[k]).min(1.0) * 100.0,
                )
            });
        }
        base.pivot_exact(&mut (0..m).filter(|&i| b_sigma[i] == 0.0).map(|i| n + i).collect());
        base.pivot_exact(&mut links.collect());
        Ok(base.is_sound().then(|| Self {
            lengths: (0..forms.nrows()).map(|k| sparse::row_length(&forms, k)).collect(),
            forms,
            n,
            m,
            coordinates: root.map(|root| root.sigma.clone()),
            sigma: model.sigmas(),
            b_sigma,
            base,
            is_fit: model.is_fit,
            has_equation_scores: model.b_sigma.is_some(),
            has_statistics: model.has_statistics,
        }))
    }

    /// The number of lines before the active constraints.
    fn fixed_lines(&self) -> usize {
        self.n
            + self.m
            + self.coordinates.as_ref().map_or(0, |coordinates| coordinates.len() + self.n)
    }

    fn lines(&self, case: &Case<'_>) -> Option<Lines> {
        let own = case.sigma.unwrap_or(&self.sigma);
        let ((least, most), (least_row, most_row)) =
            (extremes(self.coordinates.as_deref().unwrap_or(own)), extremes(&self.b_sigma));
        (most / least <= WIDEST && most_row / least_row <= WIDEST).then_some(())?;
        let unit = least.sqrt() * most.sqrt();
        // A row's standard deviation counts in the units of x.
        let of_rows =
            (0..self.m).filter(|&i| is_measured(self.b_sigma[i]) && self.lengths[self.n + i] > 0.0);
        let widest_row =
            of_rows.map(|i| self.b_sigma[i] / self.lengths[self.n + i]).fold(0.0, f64::max);
        let fit_unit = if widest_row > 0.0 { widest_row * TIER_GAP * unit / least } else { 1.0 };
        let open = TIER_GAP * most.max(if self.is_fit { 0.0 } else { widest_row }) / unit;
        let line = |form: usize, target: f64, sigma: f64| match sigma {
            0.0 => Line { form, target, sigma, tier: Tier::Exact },
            f64::INFINITY => Line { form, target, sigma: open, tier: Tier::Open },
            _ => Line { form, target, sigma: sigma / unit, tier: Tier::Measured },
        };
        let idle = |form: usize| Line { tier: Tier::Idle, ..line(form, 0.0, 1.0) };
        let mut all = Vec::with_capacity(self.fixed_lines() + self.n);
        all.extend((0..self.n).map(|j| {
            if self.coordinates.is_some() { idle(j) } else { line(j, case.x0[j], own[j]) }
        }));
        all.extend((0..self.m).map(|i| match (self.n + i, self.b_sigma[i]) {
            (form, f64::INFINITY) => idle(form),
            (form, sigma) if self.is_fit && sigma > 0.0 => {
                Line { form, target: case.b[i], sigma: sigma / fit_unit, tier: Tier::Fit }
            }
            (form, sigma) => line(form, case.b[i], sigma),
        }));
        if let Some(coordinates) = &self.coordinates {
            let further = coordinates
                .iter()
                .map(|&sigma| (0.0, sigma))
                .chain(case.x0.iter().map(|&value| (value, 0.0)));
            all.extend(
                further
                    .zip(self.n + self.m..)
                    .map(|((target, sigma), form)| line(form, target, sigma)),
            );
        }
        Some(Lines { all, fit_unit, unit })
    }

    /// `None` if the elimination loses too many digits. The case's own `sigma` is honoured.
    pub(crate) fn solve(&self, case: &Case<'_>, tolerance: f64) -> Option<Answer> {
        let mut lines = self.lines(case)?;
        let (solution, ray) = self.find_active_set(case, &mut lines.all, tolerance)?;
        match ray {
            // Equations alone are left to their own solver, whose point fits them best.
            Some(_) if case.bounds.is_empty() => None,
            Some(ray) => Some(self.refutation(case, &lines.all, &solution, &ray)),
            None => self.answer(case, &lines, &solution),
        }
    }
}
