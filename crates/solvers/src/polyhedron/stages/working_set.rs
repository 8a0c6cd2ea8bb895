//! The interior-point method on the few inequalities that matter, where there are far more than
//! unknowns. The most violated rows join until the answer violates no other.

use super::interior::{DECIDED, SOFTNESS, converge};
use super::proof::ProofSearch;

use super::Task;
use crate::Strategy;
use crate::driver::{Abort, Driver};
use crate::factors::normal::{Resources, WholeAnalysis};
use crate::plan::Findings;
use crate::plan::Outcome;
use crate::polyhedron::data::{Polyhedron, spread};
use crate::polyhedron::methods::{Guess, Interior};

/// The rows that join at first, for each unknown. Later rounds add half as many.
const FIRST_ROWS: usize = 5;
/// Fewer rows than this cost no less.
const LEAST_ROWS: usize = 32;
/// The ambiguity at which a round shows which rows it lacks.
const ROUGH: f64 = 0.1;
/// After this many rounds, all the rows at once would have been cheaper.
const MOST_ROUNDS: usize = 8;

pub(super) fn run<'t>(task: &'t Task<'t>, driver: &mut Driver<'_>) -> Result<Outcome<'t>, Abort> {
    let polyhedron = task.polyhedron;
    let (m, n) = (polyhedron.constraints.nrows(), polyhedron.constraints.ncols());
    let mut search = ProofSearch::new(task);
    let Guess { duals, x } = task.best.borrow().found.clone();
    let mut is_chosen: Vec<bool> =
        (0..m).map(|i| polyhedron.sides.are_equal(i) || duals.values[i] != 0.0).collect();
    let count = (FIRST_ROWS * n).max(LEAST_ROWS);
    choose_tightest(polyhedron, &x, count, &mut is_chosen);
    for _ in 0..MOST_ROUNDS {
        let rows: Vec<usize> = (0..m).filter(|&i| is_chosen[i]).collect();
        let (selected, analysis) =
            (polyhedron.constraints.select(&rows, &polyhedron.bounds), WholeAnalysis::new());
        let relaxed = polyhedron.relaxed(&rows, &selected);
        let mut interior =
            Interior::new(&relaxed, Resources { analysis: &analysis, ..task.resources }, SOFTNESS);
        let mut is_complete = true;
        for goal in [ROUGH, DECIDED] {
            converge(task, driver, Strategy::WorkingSet, &mut interior, goal, &mut |ray| {
                search.consider(&spread(ray, &rows, m));
                search.is_done()
            })?;
            let mut widened = is_chosen.clone();
            if search.proof.is_some() {
                break;
            } else if choose_tightest(polyhedron, interior.x(), count / 2, &mut widened)
                > (ROUGH * interior.ambiguity).max(DECIDED)
            {
                (is_chosen, is_complete) = (widened, false);
                break;
            }
        }
        task.guess.replace(Some(interior.guess().spread(&rows, m)));
        if is_complete {
            break;
        }
    }
    Ok(task.outcome(search.proof, Findings::default()))
}

/// Chooses the `count` other rows with the least room at `x`. Returns the worst relative violation.
fn choose_tightest(
    polyhedron: &Polyhedron<'_>,
    x: &[f64],
    count: usize,
    is_chosen: &mut [bool],
) -> f64 {
    let Polyhedron { constraints, sides, .. } = polyhedron;
    let room = |i: usize| {
        let value = constraints.rows.row_times(i, x);
        (value - sides.lower[i]).min(sides.upper[i] - value)
    };
    let others = (0..is_chosen.len()).filter(|&i| !is_chosen[i] && polyhedron.is_effective(i));
    let mut rooms: Vec<(usize, f64)> = others.map(|i| (i, room(i))).collect();
    let violation = rooms.iter().map(|room| -room.1).fold(0.0, f64::max) / polyhedron.size(x);
    if rooms.len() > count {
        rooms.iter_mut().for_each(|(i, room)| *room /= constraints.weights[*i].sqrt());
        rooms.select_nth_unstable_by(count, |a, b| a.1.total_cmp(&b.1));
        rooms.truncate(count);
    }
    rooms.into_iter().for_each(|(i, _)| is_chosen[i] = true);
    violation
}
