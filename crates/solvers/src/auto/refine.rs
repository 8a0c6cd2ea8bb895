//! One factored block: a direct solve, repeated on its own residual.
//!
//! While each solve gains a digit it is taken as it is. After that the steps are kept, and each
//! is combined with them to leave the least residual (generalized conjugate residuals).

use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::factor::{Inverse, Work};
use crate::problem::Problem;
use crate::trend::Habit;
use crate::{Stage, Strategy};
use pcrm_geom::internal::{add_scaled, divide, dot, norm};

const MOST_KEPT: usize = 60;

struct Refinement<'a> {
    problem: Problem<'a>,
    inverse: &'a dyn Inverse,
    work: Work,
    residual: Vec<f64>,
    length: f64,
    step: Vec<f64>,
    /// The residual's length before each step.
    lengths: Vec<f64>,
    /// Steps, with their images under Ā, which are orthonormal.
    kept: Vec<(Vec<f64>, Vec<f64>)>,
    room: usize,
    /// The least that Ā stretched any step that mattered.
    weakest: f64,
}

impl Refinement<'_> {
    fn combined_step(&mut self, point: &mut [f64]) -> Option<f64> {
        let system = self.problem.system;
        let (mut step, mut image) = (self.step.clone(), system.per_row());
        system.apply(&step, &mut image);
        for (earlier, earlier_image) in self.kept.iter().chain(&self.kept) {
            let along = system.total(dot(earlier_image, &image));
            add_scaled(&mut image, -along, earlier_image);
            add_scaled(&mut step, -along, earlier);
        }
        let length = system.norm_of_rows(&image);
        let stretch = length / norm(&step);
        // Along such a step the residual changes by rounding alone.
        if !stretch.gt(&1e-14) {
            return None;
        }
        divide(&mut image, length);
        divide(&mut step, length);
        let along = system.total(dot(&image, &self.residual));
        add_scaled(point, along, &step);
        if along.abs() > 0.3 * self.length {
            self.weakest = self.weakest.min(stretch);
        }
        self.kept.push((step, image));
        Some(along.abs() / stretch)
    }
}

impl Iteration for Refinement<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.length = self.problem.system.residual(point, self.problem.rhs, &mut self.residual);
        self.length
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let is_below = |factor: f64, steps_ago: usize| {
            self.lengths
                .iter()
                .rev()
                .nth(steps_ago - 1)
                .is_none_or(|&earlier| self.length < factor * earlier)
        };
        let is_plain = self.kept.is_empty() && is_below(0.1, 1);
        if self.kept.len() >= self.room
            || (self.kept.len() >= 2 && !is_below(0.9, self.kept.len().min(4)))
        {
            return None;
        }
        self.lengths.push(self.length);
        self.inverse.step_for(self.problem.system, &self.residual, &mut self.step, &mut self.work);
        if !is_plain {
            return self.combined_step(point);
        }
        add_scaled(point, 1.0, &self.step);
        Some(norm(&self.step))
    }
}

/// The residual to aim for. Solves are cheap by now, so an ill-conditioned problem gets a few more.
pub(crate) fn goal_for(tolerance: f64, weakest: f64) -> f64 {
    (1e3 * tolerance * weakest).max(4.0 * f64::EPSILON).min(tolerance)
}

pub(super) fn refine(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    inverse: &dyn Inverse,
    strategy: Strategy,
) -> Result<(), Abort> {
    let (system, size) = (problem.system, problem.prepared.size);
    // A problem small enough to check by eye gets all its digits.
    let weakest = driver.weakest.filter(|_| size.sweep_price() > 2_000.0).unwrap_or(0.0);
    let goal = goal_for(driver.setting.options.tolerance, weakest);
    let room =
        (problem.prepared.budget / (8 * (size.rows + size.columns).max(1))).clamp(4, MOST_KEPT);
    let (residual, step) = (system.per_row(), system.per_column());
    let mut refinement = Refinement {
        problem: *problem,
        inverse,
        work: Work::default(),
        residual,
        length: 0.0,
        step,
        lengths: Vec::new(),
        kept: Vec::new(),
        room,
        weakest: f64::INFINITY,
    };
    let mut trend = driver.begin(Stage::new(strategy, 1, 0), Habit::Descending);
    while driver.run(&mut refinement, &mut trend, goal)? == Halt::Paused {}
    // The residual is relative to x0 too, which would leave a much shorter answer with few digits.
    let own_share = norm(driver.best()) / driver.scale();
    if own_share < 1e-3 && driver.meets(goal) {
        let share =
            own_share.max(system.norm_of_rows(problem.rhs) / driver.scale()).max(f64::EPSILON);
        while driver.run(&mut refinement, &mut trend, goal * share)? == Halt::Paused {}
    }
    driver.note_memory(refinement.kept.len());
    driver.weakest = driver.weakest.map(|weakest| weakest.min(refinement.weakest));
    Ok(())
}
