//! A whole problem. A case with weights of its own needs routes of its own.

use super::list::has_small_tableau;
use super::routed::{Routed, with_needed_multipliers};
use super::solver::{CurvedSets, SharedTableau};
use crate::Error;
use crate::driver::Call;
use crate::prepared::kept;
use crate::problem::{Case, Checked, Distance, List, Model, Reuse};
use crate::reductions::{Fixed, Merged, Tested};
use crate::verify::{Block, Judged, Verified, VerifiedSolver, Verifier};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

/// The solvers that are kept for patterns of gaps, if the budget for factors allows as many.
const MOST_KEPT: usize = 256;

pub(crate) struct Reweighted<'a> {
    pub(crate) problem: Checked<'a>,
    /// For the problem's own weights.
    shared: OnceLock<VerifiedSolver<'a>>,
    /// What the cases with their own standard deviations of x0 have in common.
    tableau: SharedTableau,
    verifier: Verifier<'a>,
    /// For cases that differ from the problem only by their gaps, by the places of those.
    by_gaps: Mutex<HashMap<Vec<usize>, Arc<VerifiedSolver<'a>>>>,
}

/// Adds the statistics where they are asked for.
fn tested<'a>(model: &Model<'a>, routed: Routed<'a>) -> VerifiedSolver<'a> {
    if model.has_statistics { Tested::around(model, Box::new(routed)) } else { Box::new(routed) }
}

impl<'a> Reweighted<'a> {
    pub(crate) fn new(problem: Checked<'a>) -> Self {
        let verifier = Verifier::new(problem.model.clone(), Vec::new());
        Self {
            problem,
            shared: OnceLock::new(),
            tableau: Arc::default(),
            verifier,
            by_gaps: Mutex::default(),
        }
    }

    /// Does ahead of time what all cases without weights of their own share.
    pub(crate) fn prepare(&self, call: &mut Call<'_>) -> Result<(), Error> {
        if self.problem.model.distance != Distance::ChiSquare {
            self.shared(call)?;
        }
        Ok(())
    }

    fn shared(&self, call: &mut Call<'_>) -> Result<&VerifiedSolver<'a>, Error> {
        kept(&self.shared, || self.for_model(&self.problem.model, call))
    }

    /// Fixed values beside a covariance become equations.
    fn for_model(
        &self,
        model: &Model<'a>,
        call: &mut Call<'_>,
    ) -> Result<VerifiedSolver<'a>, Error> {
        if self.problem.has_covariance() && !self.problem.fixed.is_empty() {
            return Fixed::around(model, &self.problem.fixed, |model| self.with_sets(model, call));
        }
        self.with_sets(model, call)
    }

    /// Polyhedral sets join the linear constraints, which are solved exactly. The rest are iterated over.
    fn with_sets(
        &self,
        model: &Model<'a>,
        call: &mut Call<'_>,
    ) -> Result<VerifiedSolver<'a>, Error> {
        let list = &self.problem.sets;
        let sets = CurvedSets {
            list: list.clone(),
            places: list.iterated(model, self.problem.bounds.view()),
        };
        if sets.places.len() == list.members.len() {
            return Ok(tested(model, Routed::of_model(model, sets, call)?));
        }
        let mut gap: Option<VerifiedSolver<'a>> = None;
        if model.is_bare() {
            let all = CurvedSets {
                list: List { wants_any: true, ..list.clone() },
                places: (0..list.members.len()).collect(),
            };
            gap = Some(Box::new(Routed::of_model(model, all, call)?));
        }
        Merged::around(model, list, &sets.places, gap, |merged| {
            Ok(tested(merged, Routed::of_model(merged, sets.clone(), call)?))
        })
    }

    fn for_weights(
        &self,
        case: &Case<'_>,
        call: &mut Call<'_>,
    ) -> Result<VerifiedSolver<'a>, Error> {
        let problem = &self.problem;
        let weighed = if case.sigma.is_some() {
            problem.weighed(case.sigma, call.options())?
        } else {
            problem.model.clone()
        };
        let model = Model {
            reuse: Reuse::Once,
            distance: Distance::Euclidean,
            ..weighed.with_b_sigma(case.b_sigma)
        };
        if !self.shares_tableau(case) {
            return self.for_model(&model, call);
        }
        let verifier = self.verifier.reweighted(with_needed_multipliers(&model));
        Ok(tested(&model, Routed::new(verifier, CurvedSets::default(), Some(&self.tableau), call)?))
    }

    fn shares_tableau(&self, case: &Case<'_>) -> bool {
        self.problem.sets.members.is_empty()
            && !self.problem.has_covariance()
            && case.b_sigma.is_none()
    }

    /// The places where the case's weights differ from the problem's, if they are all gaps and its solver is worth keeping.
    fn gaps(&self, case: &Case<'_>) -> Option<Vec<usize>> {
        let (model, sigma) = (&self.problem.model, case.sigma?);
        if case.b_sigma.is_some()
            || !model.has_entries()
            || (self.shares_tableau(case) && has_small_tableau(model))
        {
            return None;
        }
        let changed: Vec<usize> =
            (0..sigma.len()).filter(|&j| sigma[j] != model.sigma_of(j)).collect();
        changed.iter().all(|&j| sigma[j].is_infinite()).then_some(changed)
    }

    fn solve_with_own_weights(
        &self,
        case: &Case<'_>,
        call: &mut Call<'_>,
    ) -> Result<Judged, Error> {
        let plain = Case { sigma: None, b_sigma: None, ..*case };
        let Some(gaps) = self.gaps(case) else {
            return self.for_weights(case, call)?.solve(&plain, call);
        };
        // Nobody waits for the lock, so a forked child cannot hang on it.
        if let Some(solver) = self.by_gaps.try_lock().ok().and_then(|kept| kept.get(&gaps).cloned())
        {
            return solver.solve(&plain, call);
        }
        let solver = Arc::new(self.for_weights(case, call)?);
        if let Ok(mut kept) = self.by_gaps.try_lock() {
            if kept.len() >= self.most_kept(call) {
                kept.clear();
            }
            kept.insert(gaps, solver.clone());
        }
        solver.solve(&plain, call)
    }

    /// How many solvers fit in the budget, if each has copies of the matrices and a dense factor.
    fn most_kept(&self, call: &Call<'_>) -> usize {
        let model = &self.problem.model;
        let stored = model.entries().stored()
            + model.root.as_ref().map_or(0, |root| root.columns.values.len());
        let each = 16 * (stored + model.ncols()) + model.nrows().pow(2);
        MOST_KEPT.min(call.options().budget(0) / size_of::<f64>() / each.max(1))
    }

    /// Whether the case has the problem's own weights, and so can be one of a block.
    pub(crate) fn is_shared(&self, case: &Case<'_>) -> bool {
        case.sigma.is_none()
            && case.b_sigma.is_none()
            && self.problem.model.distance != Distance::ChiSquare
    }

    /// A solver may find multipliers unasked.
    fn drop_needless_multipliers(&self, judged: &mut Judged) {
        judged.answer.multipliers.take_if(|_| !self.problem.keeps_multipliers());
    }
}

impl Verified for Reweighted<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Judged, Error> {
        let model = &self.problem.model;
        let mut judged = if self.is_shared(case) {
            self.shared(call)?.solve(case, call)?
        } else if model.distance == Distance::ChiSquare {
            let of_reading =
                |j: usize| if model.sigma_of(j) == 0.0 { 0.0 } else { case.x0[j].abs().sqrt() };
            let sigma: Vec<f64> = (0..case.x0.len()).map(of_reading).collect();
            self.solve_with_own_weights(&Case { sigma: Some(&sigma), ..*case }, call)?
        } else {
            self.solve_with_own_weights(case, call)?
        };
        self.drop_needless_multipliers(&mut judged);
        Ok(judged)
    }

    /// The cases must all be [shared](Self::is_shared).
    fn solve_block(&self, cases: &[Case<'_>], call: &mut Call<'_>) -> Result<Option<Block>, Error> {
        let mut block = self.shared(call)?.solve_block(cases, call)?;
        block
            .iter_mut()
            .flat_map(|block| block.answers.iter_mut().flatten())
            .for_each(|judged| self.drop_needless_multipliers(judged));
        Ok(block)
    }
}
