//! What the stages share that run conjugate gradients on a large sparse Gram matrix.

use super::Task;
use super::sweeps::{Patience, Sweeps};
use crate::driver::{Abort, Convergence, Driver, UNREACHABLE};
use crate::equations::methods::{CYCLES, Preconditioned};
use crate::factors::{Side, Solver};
use crate::plan::Outcome;
use crate::plan::{Findings, Goal};
use crate::prepared::Sensitivity;
use crate::{Stage, Strategy};

/// A preconditioner that suits its network needs a few dozen cycles.
pub(super) const FEW_CYCLES: Patience = Patience { sweeps: 4, forecast: 300.0 / CYCLES as f64 };

/// `cycle` is the cost of one.
pub(super) fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    (strategy, solver): (Strategy, Option<Solver<'t>>),
    (cycle, patience): (f64, Patience),
) -> Result<Outcome<'t>, Abort> {
    let Some(solver) = solver else { return Ok(Outcome::default()) };
    let (is_fit, tolerance) = (task.goal == Goal::Fit, driver.options().tolerance);
    let (convergence, goal) =
        if is_fit { (Convergence::Descent, UNREACHABLE) } else { (Convergence::Krylov, tolerance) };
    driver.go_to_best();
    let stagnation =
        driver.begin(Stage { least_squares: is_fit, ..Stage::new(strategy, 1, 1) }, convergence);
    let differences = task.laplacian(driver)?.filter(|network| network.side == Side::Columns);
    let matrix_norm = is_fit.then(|| task.matrix_norm());
    let iteration = Preconditioned::new(
        task.system,
        task.rhs,
        (solver, differences),
        matrix_norm,
        tolerance,
        driver.data_size(),
    );
    let each = CYCLES as f64 * cycle;
    Sweeps { iteration, stagnation, each, goal, patience }.run(driver, move |sweeps, _| {
        let (exhausted_sweeps, iteration) = (Some(sweeps.spent().max(each)), sweeps.iteration);
        let is_optimal = is_fit && iteration.is_optimal;
        let is_stationary = is_optimal.then_some(true);
        let sensitivity = iteration.error.filter(|_| is_optimal).map(Sensitivity::of_correction);
        Outcome::new(
            None,
            Findings {
                is_stationary,
                sensitivity,
                exhausted_sweeps,
                ..task.findings_without_factor()
            },
        )
    })
}
