//! Runs a method that the caller named, unchanged, and explains it if it gets nowhere.

use crate::auto;
use crate::blocks::Accuracy;
use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::gauge::RowGauge;
use crate::methods::{Chosen, Projecting};
use crate::problem::{Problem, references};
use crate::trend::Trend;
use crate::{Options, Stage, StopRule, Strategy};

/// Runs `iteration` to its end. If progress is poor, `diagnose` is asked, once, to set
/// [`Driver::inconsistency`] if that is the reason.
pub(crate) fn run_named<I: Iteration>(
    driver: &mut Driver<'_>,
    iteration: &mut I,
    mut trend: Trend,
    diagnose: impl FnOnce(&mut Driver<'_>, &mut I) -> Result<(), Abort>,
) -> Result<(), Abort> {
    let options = driver.setting.options;
    let goal = if options.stop == StopRule::Residual { options.tolerance } else { -1.0 };
    let mut diagnose = Some(diagnose);
    loop {
        let halt = driver.run(iteration, &mut trend, goal).inspect_err(|abort| {
            // The error falls at every step though the residual may not, so until rounding takes
            // over, the latest point is the nearest to the answer.
            if matches!(abort, Abort::Limit(crate::Status::RuleMet)) || !trend.is_near_floor() {
                driver.keep_latest();
            }
        })?;
        let slow = trend.age >= 50 && trend.sweeps_to(options.tolerance) > 2_000.0;
        if let Some(diagnose) = diagnose.take_if(|_| {
            (halt == Halt::Stuck || (halt == Halt::Paused && slow))
                && !driver.meets(options.tolerance)
        }) {
            diagnose(driver, iteration)?;
        }
        if halt != Halt::Paused || driver.inconsistency.is_some() {
            return Ok(());
        }
    }
}

/// Solves a matrix problem by exact projections onto its blocks.
pub(crate) fn solve(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    let options = driver.setting.options;
    if options.least_squares {
        return solve_least_squares(driver, problem);
    }
    solve_consistent(driver, problem, |driver, iteration| {
        let automatic = Options::new().tolerance(options.tolerance).time_limit(options.time_limit);
        let mut aside = driver.aside(&automatic);
        let outcome = auto::solve(&mut aside, problem);
        let found =
            aside.inconsistency.take().map(|inconsistency| (inconsistency, aside.best().to_vec()));
        if let Some((inconsistency, point)) = found {
            driver.remeasure(Some(&point), iteration);
            driver.inconsistency = Some(inconsistency);
        }
        outcome.or_else(unless_out_of_sweeps)
    })
}

/// A side question that ran out of sweeps is merely unanswered.
fn unless_out_of_sweeps(abort: Abort) -> Result<(), Abort> {
    if matches!(abort, Abort::Limit(crate::Status::IterationLimit)) { Ok(()) } else { Err(abort) }
}

fn solve_consistent(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    diagnose: impl FnOnce(&mut Driver<'_>, &mut dyn Iteration) -> Result<(), Abort>,
) -> Result<(), Abort> {
    let (options, system, layout) =
        (driver.setting.options, problem.system, &problem.prepared.layout);
    let Chosen { method, habit, memory } =
        Chosen::named(options, system.rows.ncols(), layout.total_blocks, problem.prepared.budget)?;
    let trend = driver.begin(Stage::new(Strategy::Projections, layout.total_blocks, memory), habit);
    let sets = problem.sets(driver, layout, Accuracy::of_named(options))?;
    let sets = references(&sets);
    let gauge = RowGauge::new(problem, &sets, memory == 0);
    let mut iteration = Projecting { method, sets: problem.team(&sets, layout), gauge };
    run_named(driver, &mut iteration, trend, |driver, iteration| diagnose(driver, iteration))
}

/// Replaces b by its part in the range of A, which the automatic method finds. Projections onto
/// the original blocks would settle on a weighted fit, if at all.
fn solve_least_squares(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    let options = driver.setting.options;
    let automatic = Options::new()
        .least_squares(true)
        .tolerance(options.tolerance)
        .time_limit(options.time_limit);
    let mut aside = driver.aside(&automatic);
    let fitted = auto::solve(&mut aside, problem);
    let (mut reachable, fit_error) = (problem.system.per_row(), aside.estimated_error());
    problem.system.apply(aside.best(), &mut reachable);
    let outcome = fitted.and_then(|()| {
        solve_consistent(driver, &Problem { rhs: &reachable, ..*problem }, |_, _| Ok(()))
    });
    driver.error = driver.estimated_error().zip(fit_error).map(|(own, fit)| own + fit);
    auto::measure_optimality(driver, problem);
    outcome
}
