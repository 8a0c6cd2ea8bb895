//! The solver behind each route, and what it proposes.

use super::general::general;
use super::routed::{refined, unrefined};
use super::{cost, list};
use crate::convex::Intersection;
use crate::dense::{self, AugmentedFit, GramSolver, Knapsack, NormalFit, OrthogonalFit, Tableau};
use crate::driver::{Call, Context};
use crate::entropy::{Records, compare_totals, scale_table};
use crate::interface::Route;
use crate::operator::Margins;
use crate::polyhedron::Primal;
use crate::prepared::{Answer, Fitted, Layer, Solver, kept};
use crate::problem::{Case, List, Model};
use crate::reductions::{
    ActiveEquations, BestFit, Lexicographic, Recentred, SecondLevel, Unweighted,
};
use crate::system::panel;
use crate::verify::Judged;
use crate::{Error, Stage, Strategy};
use std::sync::{Arc, OnceLock};

/// An elimination takes any standard deviations of x0, so cases with their own share one.
pub(super) type SharedTableau = Arc<OnceLock<Option<Tableau>>>;

/// A problem's convex sets, and the places of those that are iterated over.
#[derive(Clone, Default)]
pub(super) struct CurvedSets<'a> {
    pub(super) list: List<'a>,
    pub(super) places: Vec<usize>,
}

pub(super) enum RouteSolver<'a> {
    Totals(Margins),
    Scaling(Margins),
    Records(Records<'a>),
    Knapsack(Knapsack<'a>),
    Gram(GramSolver<'a>),
    NormalFit(NormalFit<'a>),
    OrthogonalFit(OrthogonalFit<'a>),
    AugmentedFit(AugmentedFit<'a>),
    Primal(Primal<'a>),
    Elimination(SharedTableau),
    General(Solver<'a>),
    ActiveEquations,
    Recentred(Recentred<'a>),
    BestFit(BestFit<'a>),
    Unweighted(Unweighted<'a>),
}

/// The stage that stands for a route's one step.
pub(super) fn stage_of(route: Route, model: &Model<'_>) -> Stage {
    let strategy = match route {
        Route::Elimination => Strategy::Elimination,
        _ if model.is_bounded => Strategy::ActiveSet,
        _ => Strategy::Cholesky,
    };
    Stage { route: route.name(), ..Stage::new(strategy, 1, 0) }
}

impl<'a> RouteSolver<'a> {
    /// `None` if the set-up shows that the route does not suit the matrix.
    pub(super) fn new(
        route: Route,
        model: &Model<'a>,
        sets: &CurvedSets<'a>,
        tableau: &SharedTableau,
        call: &mut Call<'_>,
    ) -> Result<Option<Self>, Error> {
        let pool = call.context.pool;
        Ok(match route {
            Route::Totals => model.margins.map(Self::Totals),
            Route::Scaling => model.margins.map(Self::Scaling),
            Route::Records => Some(Self::Records(Records::new(model, pool)?)),
            Route::Knapsack => Knapsack::new(model).map(Self::Knapsack),
            Route::Gram => {
                GramSolver::of_model(model, cost::gram_budget(model), pool)?.map(Self::Gram)
            }
            Route::NormalFit => NormalFit::new(model, pool)?.map(Self::NormalFit),
            Route::OrthogonalFit => OrthogonalFit::new(model, pool)?.map(Self::OrthogonalFit),
            Route::AugmentedFit => AugmentedFit::new(model, pool)?.map(Self::AugmentedFit),
            Route::Primal => {
                Primal::new(model, model.budget(call.options()), pool)?.map(Self::Primal)
            }
            Route::Elimination => kept(tableau, || Tableau::new(model))?
                .as_ref()
                .map(|_| Self::Elimination(tableau.clone())),
            Route::Equations | Route::Polyhedron => Some(Self::General(general(model, call)?)),
            Route::Sets => Some(Self::General(Box::new(Intersection::new(
                model,
                &sets.list,
                sets.places.clone(),
                [refined, unrefined],
                call,
            )?))),
            Route::ActiveEquations => Some(Self::ActiveEquations),
            Route::Recentred => Some(Self::Recentred(Recentred::new(model, unrefined))),
            Route::BestFit => Some(Self::BestFit(BestFit::new(model, unrefined, pool)?)),
            Route::Unweighted => Some(Self::Unweighted(Unweighted::new(model, unrefined))),
        })
    }

    /// A solving route's answer, if it has one.
    pub(super) fn solve(
        &self,
        model: &Model<'_>,
        case: &Case<'_>,
        call: &mut Call<'_>,
    ) -> Result<Option<Answer>, Error> {
        let tolerance = call.options().tolerance;
        match self {
            Self::Totals(margins) => Ok(compare_totals(*margins, case, tolerance)),
            Self::Scaling(margins) => scale_table(*margins, case, call),
            Self::Records(records) => records.solve(case, call),
            Self::Knapsack(knapsack) => Ok(knapsack.solve(case, tolerance)),
            Self::Gram(gram) => {
                Ok(gram.solve(&[*case], 1, call.context).pop().flatten().map(|answer| *answer))
            }
            Self::NormalFit(fit) => nearest_fit(
                fit.solve(&[*case], 1, &mut dense::Work::default(), call.context).pop().flatten(),
                model,
                case,
                call,
            ),
            Self::OrthogonalFit(fit) => {
                nearest_fit(fit.solve(case, &mut || call.limit().is_some()), model, case, call)
            }
            Self::AugmentedFit(fit) => {
                nearest_fit(fit.solve(case, call.context), model, case, call)
            }
            Self::Primal(primal) => nearest_fit(primal.solve(case, call)?, model, case, call),
            Self::Elimination(shared) => {
                let case = Case { sigma: model.sigma.as_deref(), ..*case };
                Ok(shared.get().and_then(|tableau| tableau.as_ref()?.solve(&case, tolerance)))
            }
            Self::General(solver) => solver.solve(case, call).map(Some),
            _ => Ok(None),
        }
    }

    /// The same for several cases at a time, where that is the quicker.
    pub(super) fn solve_block(
        &self,
        model: &Model<'_>,
        cases: &[Case<'_>],
        context: Context<'_>,
    ) -> Vec<Option<Box<Answer>>> {
        let tolerance = context.options.tolerance;
        match self {
            Self::Gram(gram) => gram.solve(cases, panel(model.ncols()), context),
            Self::Knapsack(knapsack) => {
                cases.iter().map(|case| knapsack.solve(case, tolerance).map(Box::new)).collect()
            }
            Self::NormalFit(fit) => {
                let fits =
                    fit.solve(cases, panel(model.ncols()), &mut dense::Work::default(), context);
                fits.into_iter().map(|fit| Some(fit.filter(|fit| fit.is_unique)?.answer)).collect()
            }
            _ => cases.iter().map(|_| None).collect(),
        }
    }

    /// What a refining route makes of the `best` answer.
    pub(super) fn refine(
        &self,
        model: &Model<'_>,
        case: &Case<'_>,
        best: &Judged,
        call: &mut Call<'_>,
    ) -> Result<Option<Answer>, Error> {
        match self {
            Self::ActiveEquations => {
                let certifies =
                    call.options().certify || list::can_factor_active_equations(model, best);
                ActiveEquations { model, case, best, layer: refined, certifies }.refine(call)
            }
            Self::Recentred(recentred) => recentred.refine(case, best, call),
            Self::BestFit(fit) => fit.refine(case, best, call),
            Self::Unweighted(unweighted) => unweighted.refine(case, best, call),
            _ => Ok(None),
        }
    }
}

/// The nearest among the fits that are as good as `best`.
fn nearest_fit(
    best: Option<Fitted>,
    model: &Model<'_>,
    case: &Case<'_>,
    call: &mut Call<'_>,
) -> Result<Option<Answer>, Error> {
    let Some(Fitted { answer, is_unique }) = best else { return Ok(None) };
    let Some([_, second]) = (!is_unique).then(|| Lexicographic::levels(model)).flatten() else {
        return Ok(Some(*answer));
    };
    let layer: Layer = if model.has_entries() { general } else { unrefined };
    // Only clear multipliers were kept, so each holds its bound in every best fit.
    SecondLevel::new(model, second, layer).solve(case, *answer, 0.0, call).map(Some)
}
