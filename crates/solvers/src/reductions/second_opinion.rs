//! Whether constraints have a common point does not depend on the weights. Where those may have
//! misled a solver, the same question is asked without them.

use crate::driver::Call;
use crate::pipeline::{self, Lazy, Prepared, Solver};
use crate::problem::{Case, Distance, Model};
use crate::verdict::Answer;
use crate::{Error, Method, Status};
use std::sync::OnceLock;

/// Standard deviations within this factor of each other cannot turn rounding into a contradiction.
const EVEN: f64 = 1e3;

/// The hard constraints of `model`, in which every value that can move has a standard deviation of 1.
pub(crate) fn unweighted<'a>(model: &Model<'a>) -> Model<'a> {
    let is_soft = |i: usize| model.b_sigma_of(i) > 0.0 || (model.is_fit && !model.is_regression());
    let b_sigma = (0..model.nrows()).map(|i| if is_soft(i) { f64::INFINITY } else { 0.0 });
    Model {
        sigma: model
            .sigma
            .as_ref()
            .map(|all| all.iter().map(|&sigma| f64::from(sigma > 0.0)).collect()),
        root: None,
        b_sigma: (0..model.nrows()).any(is_soft).then(|| b_sigma.collect()),
        is_fit: false,
        has_statistics: false,
        ..model.clone()
    }
}

pub(crate) struct SecondOpinion<'a> {
    model: Model<'a>,
    inner: Solver<'a>,
    unweighted: OnceLock<Lazy<'a>>,
}

impl<'a> SecondOpinion<'a> {
    pub(crate) fn around(model: &Model<'a>, inner: Solver<'a>) -> Solver<'a> {
        let is_weighted = model.is_weighted() || (model.is_fit && model.is_bounded);
        if !is_weighted || model.rows_elsewhere > 0 || model.distance == Distance::Entropy {
            return inner;
        }
        Box::new(Self { model: model.clone(), inner, unweighted: OnceLock::new() })
    }
}

impl Prepared for SecondOpinion<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let (model, mut answer) = (&self.model, self.inner.solve(case, call)?);
        let is_even = model.root.is_none() && model.b_sigma.is_none() && model.spread() <= EVEN;
        let is_in_doubt = match answer.grounds.status() {
            Status::Inconsistent => !is_even,
            status => status == Status::Stalled && call.options().method == Method::Auto,
        };
        if !is_in_doubt || call.context.exchange.size() > 1 {
            return Ok(answer);
        }
        let solver =
            self.unweighted.get_or_init(|| Lazy::new(unweighted(model), crate::dense::prepare));
        let plain = call.aside(|call| solver.solve(case, call))?;
        let is_singular = model.root.as_ref().is_some_and(|root| root.is_singular);
        if plain.grounds.proof.is_some() {
            (answer.grounds.proof, answer.multipliers) = (plain.grounds.proof, plain.multipliers);
        } else if plain.grounds.is_converged() && is_singular {
            if answer.grounds.proof.is_none() {
                // Only the covariance's range matters, and not the variances within it.
                let root = model.root.as_deref().map(|root| {
                    crate::problem::Root { sigma: vec![1.0; root.sigma.len()], ..root.clone() }
                        .into()
                });
                let within = pipeline::ask(
                    &Model { root, ..unweighted(model) },
                    pipeline::general,
                    case,
                    call,
                )?;
                answer.multipliers = within
                    .multipliers
                    .filter(|_| within.grounds.proof.is_some())
                    .or(answer.multipliers);
                answer.grounds.proof = within.grounds.proof;
            }
            answer.grounds.proof.iter_mut().for_each(|proof| proof.is_due_to_covariance = true);
        } else if plain.grounds.is_converged() {
            answer.grounds.proof = None;
        }
        Ok(answer)
    }

    fn solve_block(&self, cases: &[Case<'_>], answers: &mut [Answer], call: &mut Call<'_>) {
        self.inner.solve_block(cases, answers, call);
    }
}
