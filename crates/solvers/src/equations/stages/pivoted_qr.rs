//! The last word: a rank-revealing QR factor of a dense copy, refined in twice the precision.

use super::Candidate;
use super::conclusion::{LeastResidual, ORTHOGONAL};
use super::{Shape, Task};
use crate::driver::{Abort, Convergence, Driver, Iteration, Point};
use crate::equations::methods::{PreciseRefinement, Refined};
use crate::factors::{Decomposition, Inverse, Orthogonal, Work};
use crate::plan::Outcome;
use crate::plan::{Evidence, Findings, Goal};
use crate::{Stage, Strategy};
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::internal::Extended;

/// The rounding errors of dependent rows stay below this share of the cutoff.
const PURE_ROUNDING: f64 = 0.25;
/// A contradiction is claimed only along a direction as weak as the rounding of this many lines,
/// or of all, since the cutoff of a small matrix has room to spare.
const FEWEST_ROUNDED: usize = 16;
/// Dropped directions are clearly apart from kept ones that are this many times the cutoff.
const CLEAR_GAP: f64 = 1e3;
/// Rounded entries explain weak directions only if the others are this many times stronger.
const GAP_ABOVE_PRECISION: f64 = 30.0;

/// Columns of rounding errors count as zero.
pub(super) const STAGE: Candidate = Candidate {
    name: "pivoted-qr",
    cost,
    prepare: None,
    run: Some(|task, driver, _| run(task, driver, false)),
};

/// They are data after all if the equations have no solution without them.
pub(super) const WITH_NOISE: Candidate = Candidate {
    name: "pivoted-qr of all columns",
    cost: |shape, evidence| {
        cost(shape, evidence).filter(|_| evidence.found.ignored_noise == Some(true))
    },
    prepare: None,
    run: Some(|task, driver, _| run(task, driver, true)),
};

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    let found = &evidence.found;
    let is_due = found.factored.is_some()
        || (found.factoring.is_some() && evidence.cholesky_cost().is_none());
    evidence.worth(shape.qr_cost()?).filter(|_| is_due)
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    keeps_noise: bool,
) -> Result<Outcome<'t>, Abort> {
    driver.check_limits(driver.is_out_of_sweeps())?;
    let (factor, has_noise) = task.orthogonal(driver, keeps_noise)?;
    let Orthogonal { rank, condition, ref strengths, cutoff, .. } = *factor;
    let (dropped, kept) =
        (strengths.get(rank).copied(), strengths[..rank.min(strengths.len())].last().copied());
    let tolerance = driver.options().rank_tolerance;
    let is_truncated = tolerance.is_some() && dropped.is_some_and(|dropped| dropped > cutoff);
    let is_unclear = |dropped: &f64| {
        *dropped > PURE_ROUNDING * cutoff || (*dropped > 0.0 && kept < Some(CLEAR_GAP * cutoff))
    };
    let doubtful =
        dropped.filter(is_unclear).filter(|_| tolerance.is_none_or(|tolerance| tolerance < cutoff));
    let ignored_noise = *has_noise && factor.has_dependent_rows;
    let lines = task.prepared.size.rows.max(task.prepared.size.columns).max(FEWEST_ROUNDED);
    let may_be_real = dropped.filter(|&dropped| {
        tolerance.is_none() && dropped > PURE_ROUNDING * f64::EPSILON * lines as f64
    });
    let found = Findings {
        is_rank_revealing: true,
        ignored_noise: Some(ignored_noise),
        dropped: Some(doubtful.unwrap_or(0.0)),
        suggested_rank_tolerance: task
            .precision()
            .filter(|_| tolerance.is_none())
            .and_then(|own| suggestion(factor, own)),
        ..Findings::of_known_rank(rank, condition)
    };
    let stage =
        |strategy| Stage { least_squares: task.goal == Goal::Fit, ..Stage::new(strategy, 1, 0) };
    if is_truncated && let Some(svd) = task.decomposition(driver)?.filter(|svd| svd.rank == rank) {
        driver.begin(stage(Strategy::Svd), Convergence::Direct);
        return truncated(task, driver, svd, found);
    }

    let (system, start) = (task.system, driver.start());
    let mut rhs = system.precise_rhs(task.rhs, task.b, driver.unit());
    let mut refined = Refined {
        x: start.to_vec(),
        companion: Extended::zeros(0),
        error: 0.0,
        is_converged: true,
    };
    let (mut least, mut optimality) = (None, None);
    if let Some(columns) = &factor.columns {
        let refinement = PreciseRefinement::new(system, columns, &rhs);
        refined = refinement.run(driver, &columns.without_own(start), false)?;
        let allowed =
            if is_truncated { (start.len() as f64) * tolerance.unwrap_or(0.0) } else { ORTHOGONAL };
        least = LeastResidual::new(task, &refinement, &refined, allowed);
        least.iter_mut().for_each(|least| {
            least.is_orthogonal &= doubtful.or(may_be_real).is_none() && !ignored_noise
        });
        rhs.subtract(&refined.companion);
    }
    if let Some(rows) = &factor.rows {
        let fit = std::mem::replace(
            &mut refined,
            PreciseRefinement::new(system, rows, &rhs).run(driver, start, false)?,
        );
        // The independent columns alone may give a far longer point, with errors in proportion.
        let share = (norm(&refined.x) / norm(&fit.x)).min(1.0);
        (refined.error, refined.is_converged) =
            (refined.error + share * fit.error, refined.is_converged && fit.is_converged);
        least.iter_mut().for_each(|least| least.ambiguity *= share);
        if is_truncated && task.goal == Goal::Fit {
            rhs.subtract(&system.precise_product(false, Extended::new(&refined.x)));
            optimality = Some(rows.length_within(system, &rhs.rounded()) / task.matrix_norm());
        }
    }
    driver.begin(stage(Strategy::PivotedQr), Convergence::Direct);
    let mut outcome = task.conclude(driver, &refined, least, found, optimality)?;
    let is_solved = |point: &Point| point.measurement.meets(driver.options().tolerance);
    if task.goal == Goal::Solve && !outcome.point.as_ref().is_some_and(is_solved) {
        outcome.found.dropped = may_be_real.or(outcome.found.dropped);
    }
    Ok(outcome)
}

/// Where the matrix as it is has the same rank as when equilibrated, the answer is that of `lstsq`.
fn truncated<'t>(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    svd: &Decomposition,
    found: Findings,
) -> Result<Outcome<'t>, Abort> {
    let (mut x, mut misfit, mut step) =
        (driver.start().to_vec(), task.residual(), task.system.per_column());
    for _ in 0..2 {
        misfit.residual(&x);
        svd.step_for(task.system, &misfit.values, &mut step, &mut Work::default());
        add_scaled(&mut x, 1.0, &step);
    }
    misfit.residual(&x);
    let optimality =
        (task.goal == Goal::Fit).then(|| svd.slope(&misfit.values) / task.matrix_norm());
    let refined =
        Refined { x, companion: Extended::zeros(0), error: norm(&step), is_converged: true };
    let least = (task.goal == Goal::Solve).then_some(LeastResidual {
        values: misfit.values.clone(),
        is_orthogonal: true,
        ambiguity: 0.0,
    });
    task.conclude(driver, &refined, least, found, optimality)
}

/// A rank tolerance, if some kept directions are no stronger than the entries' `precision`.
fn suggestion(factor: &Orthogonal, precision: f64) -> Option<f64> {
    let kept = factor.strengths.get(..factor.rank)?;
    let strong = kept.iter().take_while(|&&strength| strength > precision).count();
    (strong < kept.len() && *kept[..strong].last()? > GAP_ABOVE_PRECISION * precision)
        .then(|| 10.0_f64.powi(precision.log10().ceil() as i32))
}
