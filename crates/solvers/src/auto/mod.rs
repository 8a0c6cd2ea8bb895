//! The automatic method: one family of steps, from no factor to a full one, cheapest first.
//!
//! Every step is Āᵀy for some multipliers y, so every stage heads for the same nearest point and
//! can take over from the one before. docs/method.md describes the order and its reasons.

mod fit;
mod least_squares;
mod refine;
mod rent;
mod sample;
mod sweeps;

pub(crate) use least_squares::measure_optimality;
pub(crate) use refine::goal_for;
pub(crate) use rent::factor_for_reuse;
pub(crate) use sample::{Guess, sample};

use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::factor::{Decomposition, Gram, Inverse, Purpose, Side, Work};
use crate::gauge::Residual;
use crate::layout::Layout;
use crate::problem::Problem;
use crate::{Inconsistency, Stage, Strategy};
use pcrm_geom::internal::{add_scaled, distance, norm};
use refine::refine;
use rent::{Rent, Tenancy};

/// How many blocks to factor when the whole matrix is too much.
const FALLBACK_BLOCKS: usize = 16;

pub(crate) fn solve(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    if driver.setting.options.least_squares {
        return least_squares::solve(driver, problem);
    }
    solve_or_refute(driver, problem)
}

/// The right-hand side without what plainly no point can match, if there is such a part: that of
/// zero rows, and the net inflow of a closed network.
fn possible_part(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
) -> Result<Option<Vec<f64>>, Abort> {
    let Problem { system, rhs, .. } = *problem;
    if rhs.iter().any(|&value| value != 0.0)
        && let Some(multigrid) = problem.multigrid(driver)?
    {
        let possible = multigrid.balanced(rhs);
        return Ok((distance(&possible, rhs) > 1e-14 * norm(rhs)).then_some(possible));
    }
    let is_impossible = |i: usize| system.rows.lengths()[i] == 0.0 && rhs[i] != 0.0;
    let has_any = system.total(f64::from((0..rhs.len()).any(is_impossible))) > 0.0;
    Ok(has_any
        .then(|| (0..rhs.len()).map(|i| if is_impossible(i) { 0.0 } else { rhs[i] }).collect()))
}

fn solve_or_refute(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    let Some(possible) = possible_part(driver, problem)? else { return climb(driver, problem) };
    let outcome = climb(driver, &Problem { rhs: &possible, ..*problem });
    let tolerance = driver.setting.options.tolerance;
    let is_settled = driver.meets(tolerance) || driver.inconsistency.is_some();
    driver.remeasure(None, &mut Residual::new(problem));
    if is_settled && !driver.meets(tolerance) {
        declare_inconsistent(driver, problem);
    }
    outcome
}

/// Tries ever stronger factors, until one solves the equations or proves that nothing can.
fn climb(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    let (options, layout) = (driver.setting.options, &problem.prepared.layout);
    let tolerance = options.tolerance;
    let blocks_tried = options.blocks.is_some_and(|blocks| blocks > 1);
    if blocks_tried && sweeps::factored_blocks(driver, problem, layout)? == Halt::Met {
        return Ok(());
    }
    let mut rent = Rent::new(problem);
    let mut diagnosed = false;
    if !rent.should_factor_at_once(driver)? {
        match sweeps::unfactored(driver, problem, &mut rent)? {
            Tenancy::Met => return Ok(()),
            Tenancy::Stuck if !rent.is_worth_factoring(driver, 3.0 * rent.spent)? => {
                diagnosed = true;
                if fit::diagnose(driver, problem, None)? {
                    return Ok(());
                }
            }
            Tenancy::Stuck | Tenancy::Leave => {}
        }
    }

    let gram = problem.gram(driver, Purpose::Solving)?;
    if let Some(gram) = gram {
        driver.weakest = Some(gram.weakest);
        refine(driver, problem, gram, Strategy::Cholesky)?;
        if driver.meets(tolerance) && is_accurate(driver) {
            return Ok(());
        }
        if !driver.meets(tolerance) && may_be_inconsistent(gram) {
            let fitting = problem.gram(driver, Purpose::Fitting)?;
            if fitting.is_some() && fit::diagnose(driver, problem, fitting)? {
                return Ok(());
            }
        }
    }

    let size = problem.prepared.size;
    if !Decomposition::is_quick(size)
        && let Some(augmented) = problem.augmented(driver)?
    {
        // What the Gram factor added along directions that it could not resolve is not to be trusted.
        driver.go_to_start();
        refine(driver, problem, augmented, Strategy::AugmentedLu)?;
    }
    let is_decomposable = if driver.meets(tolerance) {
        Decomposition::is_natural(size)
    } else {
        gram.is_some() || Decomposition::is_quick(size)
    };
    if is_decomposable && decompose(driver, problem, &mut Residual::new(problem))? {
        return Ok(());
    }
    if !driver.meets(tolerance) && !blocks_tried && (gram.is_none() || size.is_distributed) {
        let blocks = if size.is_distributed {
            layout.clone()
        } else {
            Layout::whole(size.rows, FALLBACK_BLOCKS.min(size.rows.max(1)))
        };
        sweeps::factored_blocks(driver, problem, &blocks)?;
    }
    if !driver.meets(tolerance) && !diagnosed && gram.is_none_or(may_be_inconsistent) {
        fit::diagnose(driver, problem, None)?;
    }
    Ok(())
}

/// Whether a stronger factor could not make the best point much more accurate.
fn is_accurate(driver: &Driver<'_>) -> bool {
    let residual = driver.best_residual();
    residual <= 100.0 * f64::EPSILON
        || driver
            .weakest
            .is_none_or(|weakest| residual <= 1e6 * weakest * driver.setting.options.tolerance)
}

fn may_be_inconsistent(gram: &Gram) -> bool {
    !(gram.side == Side::Rows && gram.has_full_rank)
}

/// Solves by an SVD, if that is affordable, and says whether it was.
fn decompose(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    measure: &mut dyn Iteration,
) -> Result<bool, Abort> {
    driver.check_limits(driver.is_out_of_sweeps())?;
    let Some(svd) = problem.decomposition(driver)? else { return Ok(false) };
    let (system, tolerance, fits) =
        (problem.system, driver.setting.options.tolerance, driver.latest_is_best);
    driver.begin(
        Stage { least_squares: fits, ..Stage::new(Strategy::Svd, 1, 0) },
        crate::trend::Habit::Descending,
    );
    let (mut point, mut residual, mut step) =
        (driver.setting.start.to_vec(), system.per_row(), system.per_column());
    for _ in 0..2 {
        system.residual(&point, problem.rhs, &mut residual);
        svd.step_for(system, &residual, &mut step, &mut Work::default());
        add_scaled(&mut point, 1.0, &step);
    }
    let absolute = measure.residual(&point);
    driver.adopt(&point, absolute)?;
    driver.weakest = Some(svd.weakest());
    let misfit = absolute / norm(&point).max(driver.setting.data_size);
    if fits {
        let misfit = system.residual(&point, problem.rhs, &mut residual);
        driver.error = Some(least_squares::error_bound(0.0, misfit, driver.scale(), svd.weakest()));
    } else if misfit <= tolerance {
        driver.keep_latest();
    } else if misfit > 10.0 * svd.cutoff && !driver.meets(tolerance) {
        driver.keep_latest();
        declare_inconsistent(driver, problem);
    }
    Ok(true)
}

/// Records that the best point's residual is the least that any point has.
fn declare_inconsistent(driver: &mut Driver<'_>, problem: &Problem<'_>) {
    let mut measure = Residual::new(problem);
    measure.residual(driver.best());
    let first_row = problem.prepared.layout.own_rows().start;
    driver.inconsistency = Some(Inconsistency::new(
        driver.best_residual(),
        &measure.values,
        first_row,
        problem.system.exchange,
    ));
}

/// Gives the report a residual even if a limit ended the solve before its first sweep.
pub(crate) fn measure_if_unmeasured(driver: &mut Driver<'_>, problem: &Problem<'_>) {
    if driver.best_residual().is_finite() {
        return;
    }
    if driver.setting.options.least_squares {
        measure_optimality(driver, problem);
    } else {
        driver.remeasure(None, &mut Residual::new(problem));
    }
}
