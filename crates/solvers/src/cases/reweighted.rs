//! The top of the pipeline: a case with weights of its own needs a pipeline of its own.

use crate::dense::{self, Tableau};
use crate::driver::Call;
use crate::pipeline::{self, Prepared, Solver, kept};
use crate::problem::{Case, Checked, Distance, Model, Reuse};
use crate::verdict::Answer;
use crate::{Error, Strategy};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

/// The stored entries of A that the kept pipelines may have between them, and their largest number.
const KEPT_ENTRIES: usize = 4_000_000;
const MOST_KEPT: usize = 256;

pub(crate) struct Reweighted<'a> {
    pub(crate) problem: Checked<'a>,
    /// For the problem's own weights.
    shared: OnceLock<Solver<'a>>,
    /// A small problem's tableau takes any standard deviations of x0.
    tableau: OnceLock<Option<Tableau>>,
    /// For cases that differ from the problem only by their gaps, by the places of those.
    by_gaps: Mutex<HashMap<Vec<usize>, Arc<Solver<'a>>>>,
}

impl<'a> Reweighted<'a> {
    pub(crate) fn new(problem: Checked<'a>) -> Self {
        Self {
            problem,
            shared: OnceLock::new(),
            tableau: OnceLock::new(),
            by_gaps: Mutex::default(),
        }
    }

    pub(crate) fn shared(&self, call: &mut Call<'_>) -> Result<&Solver<'a>, Error> {
        kept(&self.shared, || pipeline::prepare(&self.problem, &self.problem.model, call))
    }

    fn by_tableau(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Option<Answer>, Error> {
        let (Checked { model, sets, .. }, tolerance) = (&self.problem, call.options().tolerance);
        let is_alone =
            sets.members.is_empty() && !self.problem.has_covariance() && case.b_sigma.is_none();
        if !(is_alone && dense::applies(model, call) && Tableau::is_small(model))
            || (model.is_fit && model.has_statistics)
        {
            return Ok(None);
        }
        let answer = kept(&self.tableau, || Tableau::new(model))?
            .as_ref()
            .and_then(|tableau| tableau.solve(case, tolerance));
        let answer = answer.filter(|answer| {
            answer.grounds.is_trustworthy(tolerance) || answer.grounds.proof.is_some()
        });
        Ok(answer.inspect(|answer| call.count(Strategy::Elimination, case.x0, answer)))
    }

    fn for_weights(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Arc<Solver<'a>>, Error> {
        let own = &self.problem.model;
        let gaps =
            case.sigma.filter(|_| case.b_sigma.is_none() && own.has_entries()).and_then(|sigma| {
                let changed = (0..sigma.len()).filter(|&j| sigma[j] != own.sigma_of(j));
                changed.clone().all(|j| sigma[j].is_infinite()).then(|| changed.collect::<Vec<_>>())
            });
        // Nobody waits for the lock, so a forked child cannot hang on it.
        if let Some(solver) =
            gaps.as_ref().and_then(|gaps| self.by_gaps.try_lock().ok()?.get(gaps).cloned())
        {
            return Ok(solver);
        }
        let model = if case.sigma.is_some() {
            self.problem.weighed(case.sigma, call.options())?
        } else {
            own.clone()
        };
        let b_sigma = case.b_sigma.map(Into::into).or(model.b_sigma.clone());
        let model = Model { b_sigma, reuse: Reuse::Once, distance: Distance::Euclidean, ..model };
        let solver = Arc::new(pipeline::prepare(&self.problem, &model, call)?);
        if let Some((gaps, Ok(mut kept))) = gaps.map(|gaps| (gaps, self.by_gaps.try_lock())) {
            let size = own.entries().stored()
                + own.root.as_ref().map_or(0, |root| root.columns.values.len());
            if kept.len() >= MOST_KEPT.min(KEPT_ENTRIES / size.max(1)) {
                kept.clear();
            }
            kept.insert(gaps, solver.clone());
        }
        Ok(solver)
    }
}

impl Prepared for Reweighted<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let model = &self.problem.model;
        let of_reading =
            |j: usize| if model.sigma_of(j) == 0.0 { 0.0 } else { case.x0[j].abs().sqrt() };
        let chi_square: Option<Vec<f64>> = (model.distance == Distance::ChiSquare)
            .then(|| (0..case.x0.len()).map(of_reading).collect());
        let case = &Case { sigma: chi_square.as_deref().or(case.sigma), ..*case };
        let mut answer = if case.sigma.is_none() && case.b_sigma.is_none() {
            self.shared(call)?.solve(case, call)?
        } else if let Some(answer) = self.by_tableau(case, call)? {
            answer
        } else {
            self.for_weights(case, call)?
                .solve(&Case { sigma: None, b_sigma: None, ..*case }, call)?
        };
        answer.multipliers.take_if(|_| !self.problem.keeps_multipliers());
        Ok(answer)
    }

    fn solve_block(&self, cases: &[Case<'_>], answers: &mut [Answer], call: &mut Call<'_>) {
        let is_shared = |case: &Case<'_>| case.sigma.is_none() && case.b_sigma.is_none();
        if self.problem.model.distance == Distance::Euclidean
            && cases.iter().any(is_shared)
            && let Ok(shared) = self.shared(call)
        {
            shared.solve_block(cases, answers, call);
            cases
                .iter()
                .zip(answers)
                .for_each(|(case, answer)| answer.grounds.is_met &= is_shared(case));
        }
    }
}
