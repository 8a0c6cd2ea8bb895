//! The stages for small and middling problems, and their place before and after the general path.
//!
//! Each checks its own answer against the caller's rows, and hands on a case that leaves it in doubt.

mod augmented;
mod fit;
mod gram;
mod knapsack;
mod pivoting;
mod tableau;

use knapsack::Knapsack;
pub(crate) use tableau::Tableau;

use crate::driver::Call;
use crate::pipeline::{self, Lazy, Prepared, Solver, kept};
use crate::problem::{Case, Distance, Model, Reuse};
use crate::reductions::{Held, Lexicographic, SecondLevel};
use crate::verdict::Answer;
use crate::{Error, Strategy};
use augmented::Augmented;
use fit::{Best, Fit};
use gram::Gram;
use pcrm_geom::linalg::distance;
use std::sync::OnceLock;

/// Up to this many unknowns, elimination is as quick as the Gram matrix and keeps more digits.
const TINY: usize = 8;
/// Wider products are no faster.
const WIDEST_PANEL: usize = 64;
/// A block's copies of x0 stay below this many values.
pub(crate) const BLOCK_VALUES: usize = 1 << 19;

/// The cases in one product. A shorter block is padded, so that no answer depends on its neighbours.
pub(crate) fn panel(unknowns: usize) -> usize {
    1 << (BLOCK_VALUES / unknowns.max(1)).clamp(1, WIDEST_PANEL).ilog2()
}

enum Products {
    Projection(Box<Gram>),
    Fit(Box<Fit>),
    OneRow(Knapsack),
}

struct Staged<'a> {
    model: Model<'a>,
    /// Each is made when first needed. `None` inside means that it does not apply.
    products: OnceLock<Option<Products>>,
    augmented: OnceLock<Option<Augmented>>,
    tableau: OnceLock<Option<Tableau>>,
    general: Lazy<'a>,
}

/// Whether a direct method may take the place of the plan.
pub(crate) fn applies(model: &Model<'_>, call: &Call<'_>) -> bool {
    let is_alone = model.rows_elsewhere == 0 && call.context.exchange.size() == 1;
    model.has_entries()
        && model.distance != Distance::Entropy
        && is_alone
        && call.options().leaves_the_plan_open()
}

/// A solver for linear constraints, which takes the general path only where these stages do not suit.
pub(crate) fn prepare<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    let general = Lazy::new(model.clone(), pipeline::general);
    let staged = Staged {
        model: model.clone(),
        products: OnceLock::new(),
        augmented: OnceLock::new(),
        tableau: OnceLock::new(),
        general,
    };
    let is_direct = applies(model, call)
        && ((staged.takes_single_cases() && staged.products(call)?.is_some())
            || (staged.has_small_tableau() && staged.tableau()?.is_some()));
    if !is_direct {
        staged.general.get(call)?;
    }
    Ok(Box::new(staged))
}

impl Staged<'_> {
    fn is_plain(&self) -> bool {
        !(self.model.is_weighted() || self.model.is_bounded)
    }

    fn has_small_tableau(&self) -> bool {
        !self.is_plain() && Tableau::is_small(&self.model)
    }

    /// For one point, the general path has the better ways with plain and with evenly weighted equations.
    fn takes_single_cases(&self) -> bool {
        let model = &self.model;
        let prefers_tableau =
            self.has_small_tableau() && (model.has_statistics || model.ncols() <= TINY);
        let is_reused =
            model.reuse == Reuse::Often && model.entries().is_dense() && !Tableau::is_small(model);
        !prefers_tableau
            && (model.is_bounded || model.root.is_some() || is_reused || self.has_small_tableau())
    }

    fn products(&self, call: &Call<'_>) -> Result<Option<&Products>, Error> {
        let make = || match self.model.is_fit {
            _ if Knapsack::applies(&self.model) => {
                Ok(Knapsack::new(&self.model).map(Products::OneRow))
            }
            true => Ok(Fit::new(&self.model, call)?.map(Box::new).map(Products::Fit)),
            false => Ok(Gram::of_model(&self.model, call)?.map(Box::new).map(Products::Projection)),
        };
        Ok(kept(&self.products, make)?.as_ref())
    }

    fn tableau(&self) -> Result<Option<&Tableau>, Error> {
        Ok(kept(&self.tableau, || Tableau::new(&self.model))?.as_ref())
    }

    /// `width` is the number of columns in each matrix product.
    fn by_products(
        &self,
        cases: &[Case<'_>],
        answers: &mut [Answer],
        width: usize,
        call: &Call<'_>,
    ) -> Result<(), Error> {
        match self.products(call)?.filter(|_| !cases.is_empty()) {
            Some(Products::Projection(gram)) => {
                gram.solve(cases, answers, width, call.options().tolerance)
            }
            Some(Products::Fit(fit)) => fit.solve(cases, answers, call.options().tolerance),
            Some(Products::OneRow(row)) => {
                for (case, answer) in cases.iter().zip(answers) {
                    *answer =
                        row.solve(case, &self.model, call.options().tolerance).unwrap_or_default();
                }
            }
            None => {}
        }
        Ok(())
    }

    /// A fit within bounds whose H is singular. Only a choice among equal fits needs the general path.
    fn singular_fit(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Option<Answer>, Error> {
        let (model, tolerance) = (&self.model, call.options().tolerance);
        let Some([_, second]) =
            (model.is_fit && model.is_bounded).then(|| Lexicographic::levels(model)).flatten()
        else {
            return Ok(None);
        };
        let best =
            match (kept(&self.augmented, || Augmented::new(model, call))?, self.products(call)?) {
                (Some(augmented), _) => augmented.any_best(case, tolerance),
                (None, Some(Products::Fit(fit))) => fit.any_best(case, tolerance),
                _ => None,
            };
        let Some(Best { mut answer, is_unique }) = best else { return Ok(None) };
        call.count(Strategy::ActiveSet, case.x0, &answer);
        if !is_unique {
            answer = SecondLevel::new(model, second).solve(case, answer, 0.0, call)?;
        }
        Ok(Some(answer).filter(|answer| answer.grounds.is_trustworthy(tolerance)))
    }

    /// Fits again from the answer, on its active constraints. Where a misfit is left, the rounding of
    /// the multipliers counts with the square of the condition number, and only this step shows it.
    fn measure_fit(
        &self,
        case: &Case<'_>,
        answer: &mut Answer,
        call: &mut Call<'_>,
    ) -> Result<(), Error> {
        let model = &self.model;
        if !(model.is_fit && model.is_bounded && answer.grounds.is_converged())
            || model.root.as_ref().is_some_and(|root| root.is_singular)
        {
            return Ok(());
        }
        let mut held = Held::active(case, answer);
        let mut sigma: Vec<f64> =
            model.sigmas().iter().map(|&sigma| f64::from(sigma > 0.0)).collect();
        held.values.drain(..).for_each(|(j, _)| sigma[j] = 0.0);
        let fit = Model {
            sigma: Some(sigma.into()),
            root: None,
            has_multipliers: false,
            ..held.equations(model)?
        };
        let again = pipeline::ask(
            &fit,
            pipeline::general,
            &Case { x0: &answer.x, b: &held.rhs(case.b), ..Case::default() },
            call,
        );
        if let Some(again) = again.ok().filter(|again| again.grounds.is_converged()) {
            let step = distance(&again.x, &answer.x) / answer.grounds.size;
            answer.grounds.error = Some(step.max(answer.grounds.error.unwrap_or(0.0)));
        }
        Ok(())
    }

    /// Solves the equations that the active constraints make, whose solver knows its error best. If
    /// there are none, that is the answer, so that an idle constraint changes nothing.
    fn compare_with_equations(
        &self,
        case: &Case<'_>,
        answer: &mut Answer,
        call: &mut Call<'_>,
    ) -> Result<(), Error> {
        let model = &self.model;
        if !(model.is_bounded && answer.grounds.is_converged()) {
            return Ok(());
        }
        let held = Held::active(case, answer);
        let is_worth_it = held.is_empty() || (self.has_small_tableau() && !model.has_unmeasured());
        if !is_worth_it || model.nrows() + held.rows.len() == 0 {
            return Ok(());
        }
        let equations = Model { has_multipliers: false, ..held.equations(model)? };
        let Ok(exact) = pipeline::ask(
            &equations,
            prepare,
            &Case { x0: case.x0, b: &held.rhs(case.b), ..Case::default() },
            call,
        ) else {
            return Ok(());
        };
        let values = model.inequality_values(call.context.pool, &exact.x);
        let is_within = |sides: crate::problem::Sides<&[f64]>, values: &[f64]| {
            values.iter().enumerate().all(|(k, &value)| sides.clip(k, value) == value)
        };
        if !exact.grounds.is_converged() {
            return Ok(());
        } else if held.is_empty()
            && is_within(case.bounds, &exact.x)
            && is_within(case.sides, &values)
        {
            *answer = Answer { multipliers: answer.multipliers.take(), ..exact };
        } else if !model.has_unmeasured() && !model.is_fit {
            let error = exact.grounds.error.unwrap_or(0.0)
                + distance(&exact.x, &answer.x) / answer.grounds.size;
            answer.grounds.error = Some(error.max(answer.grounds.error.unwrap_or(0.0)));
        }
        Ok(())
    }
}

impl Prepared for Staged<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let (model, tolerance) = (&self.model, call.options().tolerance);
        if !applies(model, call) || call.limit().is_some() {
            return self.general.solve(case, call);
        }
        let counted = |answer: Answer, strategy, call: &mut Call<'_>| {
            (call.count(strategy, case.x0, &answer), Ok(answer)).1
        };
        if self.takes_single_cases() {
            let mut answer = [Answer::default()];
            self.by_products(&[*case], &mut answer, 1, call)?;
            if let [answer] = answer
                && answer.grounds.is_met
            {
                return counted(
                    answer,
                    if model.is_bounded { Strategy::ActiveSet } else { Strategy::Cholesky },
                    call,
                );
            }
            if let Some(answer) = self.singular_fit(case, call)? {
                return Ok(answer);
            }
        }
        let eliminated = |is_due: bool| {
            Ok::<_, Error>(if is_due {
                self.tableau()?.and_then(|tableau| tableau.solve(case, tolerance))
            } else {
                None
            })
        };
        let is_final = |answer: &Answer| {
            answer.grounds.is_trustworthy(tolerance) || answer.grounds.proof.is_some()
        };
        let mut second = eliminated(self.has_small_tableau())?;
        if let Some(answer) = second.take_if(|answer| is_final(answer)) {
            return counted(answer, Strategy::Elimination, call);
        }

        let mut answer = self.general.solve(case, call)?;
        let is_uneven = model.spread() > Tableau::UNEVEN;
        let is_in_doubt = !is_final(&answer) || (is_uneven && answer.grounds.proof.is_none());
        if is_in_doubt
            && answer.grounds.limit.is_none()
            && !self.is_plain()
            && !self.has_small_tableau()
        {
            second = eliminated(Tableau::is_affordable(model))?;
        }
        match second {
            Some(second)
                if is_final(&second)
                    || !(answer.grounds.is_converged() || answer.grounds.limit.is_some())
                        && answer.grounds.proof.is_none() =>
            {
                return counted(second, Strategy::Elimination, call);
            }
            // Two methods that disagree show an error that neither may have noticed. Equations measure their own.
            Some(second) if answer.grounds.is_converged() && model.is_bounded => {
                let apart = distance(&second.x, &answer.x) / answer.grounds.size;
                answer.grounds.error = Some(apart.max(answer.grounds.error.unwrap_or(0.0)));
            }
            _ => {}
        }
        self.measure_fit(case, &mut answer, call)?;
        self.compare_with_equations(case, &mut answer, call)?;
        Ok(answer)
    }

    fn solve_block(&self, cases: &[Case<'_>], answers: &mut [Answer], call: &mut Call<'_>) {
        let needs_tableau =
            self.has_small_tableau() && self.model.has_statistics && self.model.is_bounded;
        if applies(&self.model, call) && !needs_tableau {
            // The single solves that follow meet any error again, and report it.
            let _ = self.by_products(cases, answers, panel(self.model.ncols()), call);
        }
    }
}
