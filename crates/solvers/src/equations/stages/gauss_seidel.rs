//! Conjugate gradients guided by symmetric Gauss–Seidel sweeps over a sparse Ā Āᵀ.
//!
//! This takes over from slow plain sweeps where a factor would fill in, as on meshes in space.

use super::Candidate;
use super::sweeps::Patience;
use super::{Shape, Task, preconditioned, unfactored};
use crate::Strategy;
use crate::driver::{Abort, Driver};
use crate::equations::methods::CYCLES;
use crate::plan::Evidence;
use crate::plan::Outcome;
use crate::system::cost;

/// Below this many rows, even a mesh in space has a quick factor.
const FEWEST_ROWS: usize = 5_000;
/// As for plain sweeps.
const PATIENCE: Patience = Patience {
    sweeps: unfactored::PATIENCE.sweeps / CYCLES,
    forecast: unfactored::PATIENCE.forecast / CYCLES as f64,
};

pub(super) const STAGE: Candidate =
    Candidate { name: "gauss-seidel", cost, prepare: None, run: Some(run) };

fn cost(shape: &Shape, evidence: &Evidence) -> Option<f64> {
    let (size, (paused, rest)) = (shape.size, evidence.paused?);
    let applies = paused == unfactored::STAGE.name
        && evidence.found.factoring.is_some()
        && !size.is_dense
        && size.factors_rows()
        && size.rows >= FEWEST_ROWS
        && shape.network.is_none();
    applies.then(|| cost::gauss_seidel(shape.ordering_cost, rest))
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    _: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let size = task.prepared.size;
    // With more entries than A has, a cycle would cost more than the sweeps that it saves.
    let solver = task.gauss_seidel(driver, size.stored)?;
    preconditioned::run(
        task,
        driver,
        (Strategy::GaussSeidel, solver),
        (cost::gauss_seidel_cycle(size), PATIENCE),
    )
}
