//! The one pipeline: the reductions that a problem passes through, in their order, to its solver.

use crate::dense;
use crate::driver::Call;
use crate::equations::Equations;
use crate::equations::operator::Surveyed;
use crate::interface::Form;
use crate::polyhedron::{Polyhedral, Records};
use crate::problem::{Case, Checked, Model, Reuse};
use crate::reductions::{
    Corrected, Correlated, Fixed, Lexicographic, SecondOpinion, SmallRows, Tested, Uncertain,
    Weighted,
};
use crate::verdict::Answer;
use crate::{Error, convex};
use std::sync::OnceLock;

/// Constraints that were analyzed once, and can project any point.
pub(crate) trait Prepared: Send + Sync {
    /// Returns the point, its multipliers and the grounds for a verdict.
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error>;

    /// Answers those of several cases that gain from being solved together, and marks them as met.
    /// The others are for [`Self::solve`]. The answers' memory is used again.
    fn solve_block(&self, _cases: &[Case<'_>], _answers: &mut [Answer], _call: &mut Call<'_>) {}
}

pub(crate) type Solver<'a> = Box<dyn Prepared + 'a>;
/// One of the functions below.
pub(crate) type Layer = for<'a> fn(&Model<'a>, &mut Call<'_>) -> Result<Solver<'a>, Error>;

/// The whole pipeline, for the problem's own model or one with other weights.
pub(crate) fn prepare<'a>(
    problem: &Checked<'a>,
    model: &Model<'a>,
    call: &mut Call<'_>,
) -> Result<Solver<'a>, Error> {
    let with_sets = |model: &Model<'a>, call: &mut Call<'_>| match problem.sets.members.is_empty() {
        true => linear(model, call),
        false => convex::prepare(model, problem, call),
    };
    match problem.has_covariance() && !problem.fixed.is_empty() {
        true => Fixed::around(model, &problem.fixed, |model| with_sets(model, call)),
        false => with_sets(model, call),
    }
}

/// Equations, inequalities and bounds: the checks that every answer gets, round the choice of a path.
pub(crate) fn linear<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    let has_multipliers = model.has_multipliers || (model.has_statistics && model.root.is_some());
    let model = &Model { has_multipliers, ..model.clone() };
    let checked =
        SmallRows::around(model, SecondOpinion::around(model, dense::prepare(model, call)?));
    Ok(if model.has_statistics { Tested::around(model, checked) } else { checked })
}

/// The path for any size. A goal with two levels becomes two projections.
pub(crate) fn general<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    match Lexicographic::levels(model) {
        Some(levels) => Lexicographic::prepare(model, levels, call),
        None => projection(model, call),
    }
}

/// One projection, whose uncertain equations become exact ones.
pub(crate) fn projection<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    if model.b_sigma.is_some() {
        Uncertain::prepare(model, call)
    } else if model.sigma.is_some() && !model.is_bounded {
        Corrected::prepare(model, call)
    } else {
        whitened(model, call)
    }
}

/// A polyhedron keeps its diagonal metric, since whitening would turn its bounds into rows.
pub(crate) fn whitened<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    Ok(match &model.a {
        _ if model.root.is_some() => Correlated::prepare(model, call)?,
        _ if Records::applies(model) => Records::prepare(model, call.context.pool)?,
        _ if model.is_bounded => Box::new(Polyhedral::new(model)?),
        _ if model.sigma.is_some() => Weighted::prepare(model, call)?,
        Form::Entries(_) => Box::new(Equations::new(model, call)?),
        Form::Products(operator) => Box::new(Surveyed::new(operator.clone())?.for_model(model)),
    })
}

/// The value in `cell`, made now if need be. No lock is held meanwhile, so a fork cannot inherit one.
pub(crate) fn kept<T>(
    cell: &OnceLock<T>,
    make: impl FnOnce() -> Result<T, Error>,
) -> Result<&T, Error> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

/// A solver that is prepared when a case first needs it.
pub(crate) struct Lazy<'a> {
    model: Model<'a>,
    layer: Layer,
    solver: OnceLock<Solver<'a>>,
}

impl<'a> Lazy<'a> {
    pub(crate) fn new(model: Model<'a>, layer: Layer) -> Self {
        Self { model, layer, solver: OnceLock::new() }
    }

    pub(crate) fn get(&self, call: &mut Call<'_>) -> Result<&Solver<'a>, Error> {
        kept(&self.solver, || (self.layer)(&self.model, call))
    }
}

impl Prepared for Lazy<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        self.get(call)?.solve(case, call)
    }
}

/// Answers a side question with one use of `layer`.
pub(crate) fn ask(
    model: &Model<'_>,
    layer: Layer,
    case: &Case<'_>,
    call: &mut Call<'_>,
) -> Result<Answer, Error> {
    let model = Model { reuse: Reuse::Once, has_statistics: false, ..model.clone() };
    call.aside(|call| layer(&model, call)?.solve(case, call))
}
