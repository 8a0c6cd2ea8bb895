//! Constraints that no step can change: those on values that are all fixed, and empty rows.

use super::{Polyhedra, Task};
use crate::driver::plan::{Candidate, Outcome};
use crate::driver::{Abort, Driver};
use crate::polyhedron::check::Proof;
use crate::verdict::{Evidence, Findings};

pub(super) const STAGE: Candidate<Polyhedra> =
    Candidate { name: "constants", cost: |_, _| Some(0.0), prepare: None, run: Some(run) };

fn run<'t>(task: &'t Task<'t>, _: &mut Driver<'_>, _: &Evidence) -> Result<Outcome<'t>, Abort> {
    let polyhedron = task.polyhedron;
    let proof = Proof::of_fixed_value(polyhedron, task.tolerance).or_else(|| {
        let (constraints, x) = (polyhedron.constraints, &task.best.borrow().found.x);
        let constant = (0..constraints.nrows()).filter(|&i| constraints.weights[i] == 0.0);
        let gaps = constant
            .map(|i| (i, constraints.rows.row_times(i, x)))
            .map(|(i, value)| (i, polyhedron.sides.clip(i, value) - value));
        let (i, gap) =
            gaps.filter(|gap| gap.1 != 0.0).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
        let mut ray = vec![0.0; constraints.nrows()];
        ray[i] = gap.signum();
        Proof::check(polyhedron, ray, x, task.tolerance)
    });
    Ok(task.outcome(proof, Findings::default()))
}
