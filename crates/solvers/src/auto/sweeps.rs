//! The stages that need no factor of the whole matrix.

use super::rent::{Rent, Tenancy};
use crate::blocks::Accuracy;
use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::factor::Cycle;
use crate::gauge::RowGauge;
use crate::layout::Layout;
use crate::methods::{Chosen, Conjugate, Projecting};
use crate::problem::{Problem, references};
use crate::trend::Habit;
use crate::{Stage, Strategy};
use pcrm_kernels::internal::{add_scaled, dots};

/// Craig's method: each row is a block, and their offsets are added up. One pass over A a sweep.
struct Summed<'a> {
    problem: Problem<'a>,
    /// Better multipliers than the residuals themselves, and room for them.
    guide: Option<(Cycle<'a>, Vec<f64>)>,
    residual: Vec<f64>,
    direction: Vec<f64>,
    height: f64,
    conjugate: Conjugate,
}

impl<'a> Summed<'a> {
    fn new(problem: &Problem<'a>, cycle: Option<Cycle<'a>>) -> Self {
        let system = problem.system;
        let (guide, conjugate) =
            (cycle.map(|cycle| (cycle, system.per_row())), Conjugate::new(system.rows.ncols()));
        Self {
            problem: *problem,
            guide,
            residual: system.per_row(),
            direction: system.per_column(),
            height: 0.0,
            conjugate,
        }
    }
}

impl Iteration for Summed<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        let Problem { system, rhs, .. } = self.problem;
        if self.guide.is_some() {
            return system.residual(point, rhs, &mut self.residual);
        }
        let length =
            system.residual_and_gradient(point, rhs, &mut self.residual, &mut self.direction);
        self.height = length * length;
        length
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let system = self.problem.system;
        if let Some((cycle, multipliers)) = &mut self.guide {
            cycle.multipliers(&self.residual, multipliers);
            system.apply_transpose(multipliers, &mut self.direction);
            [self.height] = dots(system.crew, [(multipliers, &self.residual)]);
        }
        let (direction, factor, length) =
            self.conjugate.next(system.crew, &self.direction, self.height)?;
        add_scaled(system.crew, point, factor, direction);
        Some(length)
    }

    fn forget(&mut self) {
        self.conjugate.forget();
    }
}

/// Sweeps over single rows, guided by multigrid where the matrix allows it.
pub(super) fn unfactored(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    rent: &mut Rent<'_>,
) -> Result<Tenancy, Abort> {
    let (goal, rows) = (driver.setting.options.tolerance, problem.prepared.size.rows);
    if let Some(multigrid) = problem.multigrid(driver)? {
        let trend = driver.begin(Stage::new(Strategy::Multigrid, 1, 1), Habit::Remembering);
        match rent.sweep(
            driver,
            &mut Summed::new(problem, Some(multigrid.cycle())),
            trend,
            goal,
            |age, expected| age >= 10 && expected > 300.0,
        )? {
            Tenancy::Met => return Ok(Tenancy::Met),
            Tenancy::Stuck | Tenancy::Leave => driver.go_to_best(),
        }
    }
    let trend = driver.begin(Stage::new(Strategy::Unfactored, rows, 1), Habit::Remembering);
    let end =
        rent.sweep(driver, &mut Summed::new(problem, None), trend, goal, |age, expected| {
            age >= 5_000 && expected > 50_000.0
        })?;
    driver.go_to_best();
    Ok(end)
}

/// P-CRM with memory, on blocks that each have a rough factor.
pub(super) fn factored_blocks(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
    layout: &Layout,
) -> Result<Halt, Abort> {
    let (options, size) = (driver.setting.options, problem.prepared.size);
    let sets = problem.sets(driver, layout, Accuracy::Rough)?;
    let sets = references(&sets);
    // Past this many, the kept directions cost far more than the sweeps that they save.
    let affordable = (40.0 * size.sweep_price()).max(3e7) as usize / size.columns.max(1);
    let wanted = options.memory.unwrap_or(affordable).max(1);
    let Chosen { method, habit, memory } = Chosen::remembering(
        size.columns,
        layout.total_blocks.min(32),
        wanted,
        problem.prepared.budget,
    );
    let mut trend =
        driver.begin(Stage::new(Strategy::FactoredBlocks, layout.total_blocks, memory), habit);
    let mut iteration = Projecting {
        method,
        sets: problem.team(&sets, layout),
        gauge: RowGauge::new(problem, &sets, false),
    };
    driver.go_to_best();
    loop {
        let halt = driver.run(&mut iteration, &mut trend, options.tolerance)?;
        let is_hopeless = options.blocks.is_some()
            && trend.age > 2_000
            && trend.sweeps_to(options.tolerance) > 50_000.0;
        if halt != Halt::Paused || is_hopeless {
            driver.go_to_best();
            return Ok(halt);
        }
    }
}
