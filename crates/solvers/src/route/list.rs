//! Which routes a problem takes, from its shape alone. docs/method.md has the same as a table.
//!
//! Costs are counted in multiplications.

use crate::dense::Tableau;
use crate::interface::Route::{self, *};
use crate::problem::{Model, Reuse};
use crate::verify::Judged;
use crate::{Distance, Method, Options, Status};

/// The fixed costs of the general solvers.
const OVERHEAD: f64 = 2e6;
/// What takes about a second, and so is worth spending on an answer that is in doubt.
const AFFORDABLE: f64 = 1e9;
/// A dense factor of the active equations that costs more would be most of the solve.
const AFFORDABLE_FACTOR: f64 = 3e8;
/// With more free values than this, it would be many times the sparse solve that it confirms.
const MIDDLING: usize = 512;
/// With so few rows, it costs no more than a few of that solve's steps.
const FEW_ROWS: usize = 32;

/// Up to this many unknowns, elimination is as quick as the Gram matrix and keeps more digits.
const TINY: usize = 8;
/// Up to this many, the Gram matrix is as quick as a search for one multiplier.
const SHORT_ROW: usize = 32;
/// The squares of standard deviations further apart than this drown each other in a Gram matrix.
const UNEVEN: f64 = 1e6;
/// Beyond this many bounds and inequalities, the Gram route's kept columns would no longer be middling.
const MOST_CONSTRAINTS: usize = 4_000;
/// One case repays the columns only of this many, if its rows are sparse or `TALL` to an unknown.
const FEW_CONSTRAINTS: usize = 250;
const TALL: usize = 8;
/// Beyond this many unknowns, a fit that frees one at a time is slower than Newton's method.
const MOST_FIT_UNKNOWNS: usize = 1_500;

/// All that the choice depends on.
#[derive(Clone, Copy)]
pub(super) struct Shape<'s> {
    pub(super) model: &'s Model<'s>,
    pub(super) options: &'s Options,
    /// Whether this process has all the rows.
    pub(super) is_alone: bool,
    pub(super) has_curved_sets: bool,
    /// Whether the weights are those of one case among many, which share an elimination and nothing else.
    pub(super) has_own_weights: bool,
}

pub(super) struct Routes {
    /// Each solves the problem by itself. The cheapest is first.
    pub(super) solving: Vec<Route>,
    /// Each begins from the best answer so far, where that leaves a need for it.
    pub(super) refining: Vec<Route>,
    /// The one that takes many cases at a time.
    pub(super) for_blocks: Option<Route>,
}

impl Route {
    /// Whether it takes one step, which is no use after a limit.
    pub(super) fn is_direct(self) -> bool {
        matches!(self, Knapsack | Gram | NormalFit | OrthogonalFit | AugmentedFit | Elimination)
    }

    fn is_refining(self) -> bool {
        matches!(self, ActiveEquations | Recentred | BestFit | Unweighted)
    }
}

impl Shape<'_> {
    pub(super) fn routes(&self) -> Routes {
        if let Some(forced) = &self.options.routes {
            let (refining, solving): (_, Vec<Route>) = forced
                .iter()
                .filter(|&&route| self.admits(route))
                .partition(|route| route.is_refining());
            let for_blocks = solving
                .first()
                .copied()
                .filter(|route| matches!(route, Knapsack | Gram | NormalFit));
            return Routes { solving, refining, for_blocks };
        }
        let model = self.model;
        let by_products = [Knapsack, NormalFit, Gram]
            .into_iter()
            .find(|&route| self.admits(route) && self.is_cheap(route));
        let is_plain = !(model.is_weighted() || model.is_bounded);
        let is_small = !is_plain && has_small_tableau(model);
        let is_affordable = !is_plain && Tableau::cost(model) <= AFFORDABLE;
        let eliminates_first =
            is_small && (model.has_statistics || model.ncols() <= TINY || self.has_own_weights);
        let eliminates_early = is_small || (is_affordable && model.spread() > UNEVEN);
        // For one point, the general solver has the better ways with plain and with evenly weighted equations.
        let is_reused = model.reuse == Reuse::Often
            && model.has_entries()
            && model.entries().is_dense()
            && !has_small_tableau(model);
        let takes_single_cases = model.is_bounded || model.root.is_some() || is_reused || is_small;

        let mut solving = vec![Sets, Totals, Scaling, Records];
        solving.extend(eliminates_first.then_some(Elimination));
        solving.extend(by_products.filter(|_| takes_single_cases));
        solving.extend([OrthogonalFit, AugmentedFit]);
        solving.extend((eliminates_early && !eliminates_first).then_some(Elimination));
        solving.extend([Equations, Polyhedron]);
        solving.extend((is_affordable && !eliminates_early).then_some(Elimination));
        solving.retain(|&route| self.admits(route) && self.is_cheap(route));

        let mut refining = vec![Recentred, ActiveEquations, BestFit, Unweighted];
        refining.retain(|&route| self.admits(route));
        // An elimination gives each active set's statistics at once.
        let for_blocks =
            by_products.filter(|_| !(is_small && model.has_statistics && model.is_bounded));
        Routes { solving, refining, for_blocks }
    }

    /// Whether the route can take the problem at all.
    fn admits(&self, route: Route) -> bool {
        let Self { model, options, .. } = *self;
        if self.has_curved_sets || route == Sets {
            return self.has_curved_sets && route == Sets;
        }
        let is_entropy = model.distance == Distance::Entropy;
        let is_open = self.is_alone && options.leaves_the_plan_open() && model.ncols() > 0;
        let is_direct = is_open && model.has_entries() && !is_entropy;
        let has_fixed = || model.sigma.as_ref().is_some_and(|sigma| sigma.contains(&0.0));
        let is_separable = model.root.is_none();
        match route {
            Totals => model.margins.is_some() && !model.is_fit,
            Scaling => {
                is_open
                    && is_entropy
                    && model.margins.is_some()
                    && model.sigma.is_none()
                    && !model.has_given_bounds
            }
            Records => {
                is_entropy
                    && model.has_entries()
                    && model.g.is_none()
                    && model.nrows() > 0
                    && model.ncols() > 0
            }
            Knapsack => {
                let is_one_row = model.nrows() == 1 && model.g.is_none() && model.b_sigma.is_none();
                is_direct
                    && model.is_bounded
                    && is_one_row
                    && is_separable
                    && !model.is_fit
                    && !model.has_unmeasured()
            }
            Gram => is_direct && !model.is_fit && !model.has_unmeasured(),
            NormalFit => is_direct && model.is_fit && is_separable && !has_fixed(),
            OrthogonalFit => {
                let is_boxed =
                    model.is_bounded && model.g.is_none() && !model.has_exact_rows_in_fit();
                is_direct && model.is_fit && is_boxed && is_separable && model.nrows() > 0
            }
            AugmentedFit => {
                let constraints =
                    (0..model.nrows()).filter(|&i| model.b_sigma_of(i) == 0.0).count()
                        + model.inequalities();
                model.is_bounded
                    && self.admits(NormalFit)
                    && (1..model.ncols()).contains(&constraints)
            }
            Elimination => is_direct,
            Equations => !model.is_bounded,
            Polyhedron => model.is_bounded,
            ActiveEquations => model.is_bounded && model.has_entries(),
            Recentred => {
                options.method == Method::Auto
                    && !is_entropy
                    && (self.is_alone || options.blocks.is_none())
            }
            BestFit => {
                is_direct
                    && model.nrows() > model.ncols()
                    && !(model.is_fit || model.is_bounded)
                    && model.b_sigma.is_none()
            }
            Unweighted => {
                self.is_alone
                    && !is_entropy
                    && (model.is_weighted() || (model.is_fit && model.is_bounded))
            }
            Sets => false,
        }
    }

    /// Whether a route that can take the problem is likely to cost less than the general solver.
    fn is_cheap(&self, route: Route) -> bool {
        let model = self.model;
        let (m, n) = (model.nrows(), model.ncols());
        let room = self.options.budget(0) / size_of::<f64>();
        // The solver for equations alone is the one that certifies a rank.
        let is_certified_elsewhere = self.options.certify && !model.is_bounded;
        match route {
            // The dense Hessian must be small beside A.
            Records => m * m <= model.entries().stored(),
            Knapsack => n > SHORT_ROW,
            Gram => {
                !is_certified_elsewhere
                    && model.spread() <= UNEVEN
                    && self.is_gram_cheap(room as f64)
            }
            NormalFit | AugmentedFit => {
                // On dense rows, a step of Newton's method costs as much as the normal matrix does.
                let most = if model.entries().is_dense() && model.is_bounded {
                    MOST_FIT_UNKNOWNS.max(4 * m)
                } else {
                    MOST_FIT_UNKNOWNS
                };
                !is_certified_elsewhere
                    && n <= most
                    && model.entries().stored().max(n * n / 2) <= room / 8
            }
            // Each free column is reflected through all the others.
            OrthogonalFit => {
                m.saturating_mul(n) <= room / 4
                    && (m.min(n) as f64).powi(2) * (n as f64 + m as f64 / 10.0) <= 4.0 * AFFORDABLE
            }
            _ => true,
        }
    }

    fn is_gram_cheap(&self, room: f64) -> bool {
        let model = self.model;
        let (m, n) = (model.nrows() as f64, model.ncols() as f64);
        let stored = stored_entries(model);
        let coordinates = model.root.as_ref().map_or(0, |root| root.sigma.len()) as f64;
        let is_reused = model.reuse == Reuse::Often;
        let set_up = m * m * m / 12.0 + n * n * coordinates / 8.0;
        let fits = m * m + 3.0 * stored <= room && (model.root.is_none() || n * n <= room / 8.0);
        let is_dense =
            model.root.is_some() || 12.0 * stored > (m + model.inequalities() as f64) * n;
        let repays_columns =
            is_reused || (is_dense && model.inequalities() <= TALL * model.ncols());
        let constraints = if model.is_bounded { model.ncols() + model.inequalities() } else { 0 };
        set_up <= general_cost(model) * if is_reused { 10.0 } else { 1.0 }
            && fits
            && m <= 2.0 * n
            && constraints <= if repays_columns { MOST_CONSTRAINTS } else { FEW_CONSTRAINTS }
    }
}

fn stored_entries(model: &Model<'_>) -> f64 {
    (model.entries().stored() + model.g.as_ref().map_or(0, |g| g.stored())) as f64
}

/// What the general solver would take, roughly: some passes for each of a few dense factors.
fn general_cost(model: &Model<'_>) -> f64 {
    let root_entries = model.root.as_ref().map_or(0, |root| root.columns.values.len()) as f64;
    let is_dense = model.entries().is_dense() || model.root.is_some();
    let passes = 100.0 + if is_dense { (model.nrows() as f64).max(50.0) } else { 0.0 };
    OVERHEAD + (stored_entries(model) + root_entries) * passes
}

/// What the Gram route may spend on one case's active set, before it hands over.
pub(super) fn gram_budget(model: &Model<'_>) -> f64 {
    4.0 * general_cost(model) + 400.0 * (model.nrows() as f64).powi(2)
}

/// Whether an elimination costs about as much as the general solver's fixed costs.
pub(super) fn has_small_tableau(model: &Model<'_>) -> bool {
    Tableau::cost(model) <= if model.is_bounded { 2.0 * OVERHEAD } else { OVERHEAD / 5.0 }
}

/// Whether the `best` answer, which `route` has just judged its own against, needs no further solving route.
pub(super) fn is_settled(route: Route, model: &Model<'_>, best: &Judged, tolerance: f64) -> bool {
    let is_accurate = match route {
        // No other solving route keeps more digits.
        OrthogonalFit => best.is_converged() && best.answer.account.doubts.is_empty(),
        // These square the condition number where the next route does not, so their estimates need room to spare.
        Gram if !model.is_bounded => best.is_precise(tolerance),
        NormalFit if model.g.is_none() && !model.has_exact_rows_in_fit() => {
            best.is_precise(tolerance)
        }
        _ if route.is_direct() => best.is_trustworthy(tolerance) && !best.has_row_to_correct(),
        _ => best.is_trustworthy(tolerance),
    };
    is_accurate || best.inconsistency.is_some()
}

/// Whether a dense factor of the `best` answer's active equations is affordable.
pub(super) fn can_factor_active_equations(model: &Model<'_>, best: &Judged) -> bool {
    let count =
        |multipliers: &[f64]| multipliers.iter().filter(|&&multiplier| multiplier != 0.0).count();
    let Some(found) = &best.answer.multipliers else { return false };
    let mut rows = model.nrows() + count(&found.inequalities) + best.undecided().inequalities.len();
    let mut columns = model.ncols();
    if model.root.is_some() {
        rows += count(&found.bounds)
    } else {
        columns -= count(&found.bounds)
    }
    rows as f64 * columns as f64 * rows.min(columns) as f64 <= AFFORDABLE_FACTOR
        && (columns <= MIDDLING || (2..=FEW_ROWS).contains(&rows))
}

/// Whether the `best` answer leaves a need for a refining route.
pub(super) fn is_due(route: Route, model: &Model<'_>, best: &Judged, options: &Options) -> bool {
    match route {
        Recentred => best.is_converged() && best.has_row_to_correct(),
        ActiveEquations if best.is_converged() => {
            let is_in_doubt = !best.is_confirmed() || !best.is_trustworthy(options.tolerance);
            // An idle constraint must hide nothing that the equations alone would show.
            let is_idle = || {
                best.answer
                    .multipliers
                    .iter()
                    .flat_map(|found| found.inequalities.iter().chain(&found.bounds))
                    .all(|&multiplier| multiplier == 0.0)
            };
            let is_euclidean = model.distance != Distance::Entropy;
            options.certify
                || (is_in_doubt
                    && (model.is_fit
                        || (is_euclidean && is_idle())
                        || can_factor_active_equations(model, best)))
        }
        BestFit => {
            // Looking at the rows' lengths takes a pass over A, which a large system repays only if it is sensitive.
            let is_small = stored_entries(model) * model.ncols() as f64 <= 10.0 * OVERHEAD;
            best.is_converged()
                && (is_small || best.error_estimate() > Some(100.0 * options.tolerance))
        }
        Unweighted => match best.status() {
            Status::Stalled => options.method == Method::Auto || best.has_rejected_certificate(),
            Status::Inconsistent => !best.is_empty(),
            _ => false,
        },
        _ => false,
    }
}
