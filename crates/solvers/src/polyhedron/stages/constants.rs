//! Constraints that no step can change: those on values that are all fixed, and empty rows.

use super::Task;
use crate::plan::Outcome;

use crate::plan::Findings;
use crate::polyhedron::progress::Proof;

pub(super) fn run<'t>(task: &'t Task<'t>) -> Outcome<'t> {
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
    task.outcome(proof, Findings::default())
}
