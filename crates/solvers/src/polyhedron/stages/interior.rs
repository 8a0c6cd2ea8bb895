//! The interior-point method, which leaves a guess at the active set or a proof of emptiness.

use super::Task;
use super::proof::ProofSearch;
use crate::driver::{Abort, Convergence, Driver, Iteration, UNREACHABLE};
use crate::plan::Findings;
use crate::plan::Outcome;
use crate::polyhedron::methods::Interior;
use crate::{Stage, Strategy};

/// The softness of the rows. Less lets multipliers grow without need where there is no interior,
/// and more bends long chains of rows.
pub(super) const SOFTNESS: f64 = 1e-17;
/// What a second attempt tries instead, for a polyhedron with huge multipliers.
const HARD: f64 = 1e-24;
/// The ambiguity at which Newton's method usually needs a step or two, and the least worth trying for.
pub(super) const DECIDED: f64 = 1e-7;
const SHARP: f64 = 1e-11;
/// Newton's method repairs this much infeasibility.
const FEASIBLE: f64 = 1e-10;
/// One step that cuts the ambiguity by this factor shows that the active set has been found, and
/// lets the run end this factor's square early.
const LEAP: f64 = 100.0;
/// The steps that may pass without a gain: if they are tiny, near the goal, and otherwise.
const PATIENCE: [usize; 3] = [5, 10, 40];

/// One run of the interior point, and the patience of Newton's method after it.
pub(super) struct Attempt {
    softness: f64,
    goal: f64,
    pub(super) patience: f64,
}

pub(super) const ATTEMPTS: [Attempt; 2] = [
    Attempt { softness: SOFTNESS, goal: DECIDED, patience: 10.0 },
    Attempt { softness: HARD, goal: SHARP, patience: 100.0 },
];

pub(super) fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    attempt: &Attempt,
) -> Result<Outcome<'t>, Abort> {
    let Attempt { softness, goal, .. } = *attempt;
    // The first attempt's factor is dropped before the second's is made.
    task.interior.take();
    let mut interior =
        driver.prepare(|_| Some(Interior::new(task.polyhedron, task.resources, softness)))?;
    // Ties magnify what is left undecided.
    let goal = if task.polyhedron.constraints.unmeasured.contains(&true) {
        SHARP.max(goal / LEAP)
    } else {
        goal
    };
    let mut search = ProofSearch::new(task);
    let ended = converge(task, driver, Strategy::InteriorPoint, &mut interior, goal, &mut |ray| {
        search.consider(ray);
        search.is_done()
    });
    task.guess.replace(Some(interior.guess()));
    if ended.is_err() {
        task.keep_if_better(interior.guess());
    }
    ended?;
    task.interior.replace(Some(interior));
    Ok(task.outcome(search.proof, Findings::default()))
}

/// Steps until the ambiguity is below `goal`, progress ends, or `is_proof` accepts a ray.
pub(super) fn converge(
    task: &Task<'_>,
    driver: &mut Driver<'_>,
    strategy: Strategy,
    interior: &mut Interior<'_>,
    goal: f64,
    is_proof: &mut dyn FnMut(&[f64]) -> bool,
) -> Result<(), Abort> {
    let mut stagnation = driver.begin(Stage::new(strategy, 1, 0), Convergence::Direct);
    let mut run =
        Run { task, interior, is_proof, goal, last_gain: f64::INFINITY, idle: 0, is_over: false };
    driver.run_to_end(&mut run, &mut stagnation, UNREACHABLE).map(|_| ())
}

struct Run<'r, 't, 'i> {
    task: &'r Task<'t>,
    interior: &'r mut Interior<'i>,
    is_proof: &'r mut dyn FnMut(&[f64]) -> bool,
    goal: f64,
    last_gain: f64,
    idle: usize,
    is_over: bool,
}

impl Run<'_, '_, '_> {
    fn vagueness(&self) -> f64 {
        self.interior.ambiguity.max(self.interior.infeasibility)
    }
}

impl Iteration for Run<'_, '_, '_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        // An interior point is never the answer, and may begin arbitrarily far from one.
        self.task.measurement(point, self.vagueness().max(self.task.tolerance).min(1.0)).absolute
    }

    fn may_take_long(&self) -> bool {
        self.task.may_factor_long()
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let before = self.interior.ambiguity;
        let moved = (!self.is_over).then(|| self.interior.step()).flatten()?;
        let (interior, vagueness) = (&*self.interior, self.vagueness());
        (self.last_gain, self.idle) = if vagueness < 0.9 * self.last_gain {
            (vagueness, 0)
        } else {
            (self.last_gain, self.idle + 1)
        };
        let goal =
            if LEAP * interior.ambiguity < before { LEAP * LEAP * self.goal } else { self.goal };
        let is_decided = interior.ambiguity < goal && interior.infeasibility < goal.max(FEASIBLE);
        let [tiny, near, far] = PATIENCE;
        let patience = if interior.last_share < 1e-3 {
            tiny
        } else if self.last_gain < LEAP * self.goal {
            near
        } else {
            far
        };
        let is_struggling = interior.last_share < 0.5 || self.idle > 0;
        self.is_over = is_decided
            || (is_struggling
                && ((self.is_proof)(&interior.last_change)
                    || (self.is_proof)(&interior.duals.values)))
            || self.idle > patience;
        self.task.show_within_bounds(interior.x(), point);
        Some(moved)
    }
}
