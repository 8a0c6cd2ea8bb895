//! A large sparse matrix whose columns are in very different units, factored in better ones.

use super::Candidate;
use super::conclusion::{LeastResidual, ORTHOGONAL};
use super::{Shape, Task};
use crate::driver::{Abort, Convergence, Driver};
use crate::equations::methods::PreciseRefinement;
use crate::plan::Outcome;
use crate::plan::{Evidence, Findings, Goal};
use crate::system::System;
use crate::{Stage, Strategy};

/// Finding the scales, and a new ordering, cost about as much again as the factor.
const WITH_SCALING: f64 = 2.0;

pub(super) const STAGE: Candidate =
    Candidate { name: "equilibrated", cost, prepare: None, run: Some(run) };

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    let size = shape.size;
    let applies = !size.is_dense
        && !size.is_distributed
        && size.rows >= size.columns
        && shape.wants_sparse_factor(evidence);
    let may_help = evidence.found.may_hide == Some(true);
    evidence.worth(WITH_SCALING * evidence.cholesky_cost()?).filter(|_| applies && may_help)
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    _: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let Some(scaled) = task.equilibrated(driver)? else { return Ok(Outcome::default()) };
    driver.check_limits(driver.is_out_of_sweeps())?;
    let system = System { rows: &scaled.rows, ..task.system };
    let rescaled = |i: usize| task.rhs[i] * (task.system.rows.divisor(i) / scaled.rows.divisor(i));
    let rhs = system.precise_rhs(
        &(0..task.rhs.len()).map(rescaled).collect::<Vec<_>>(),
        task.b,
        driver.unit(),
    );
    let refinement = PreciseRefinement {
        units: Some(&scaled.column_scales),
        ..PreciseRefinement::new(system, &*scaled.factor, &rhs)
    };
    let mut refined = refinement.run(driver, &system.per_column(), false)?;
    let least = LeastResidual::new(task, &refinement, &refined, ORTHOGONAL);
    let lengths = system.column_lengths();
    for (j, x) in refined.x.iter_mut().enumerate() {
        *x = if lengths[j] > 0.0 { *x * scaled.column_scales[j] } else { driver.start()[j] };
    }
    driver.begin(
        Stage { least_squares: task.goal == Goal::Fit, ..Stage::new(Strategy::Equilibrated, 1, 0) },
        Convergence::Direct,
    );
    task.conclude(
        driver,
        &refined,
        least,
        Findings::of_known_rank(scaled.rank, scaled.condition),
        None,
    )
}
