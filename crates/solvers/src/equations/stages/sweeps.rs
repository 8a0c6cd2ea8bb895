//! Runs an iteration whose worth the plan reconsiders at each pause.

use crate::driver::{Abort, Driver, Halt, Iteration, StagnationTest};
use crate::plan::Outcome;
use crate::system::cost;

/// When an iteration gives up: after so many sweeps, if it still promises to need so many more.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    pub(super) sweeps: usize,
    pub(super) forecast: f64,
}

pub(super) struct Sweeps<I> {
    pub(super) iteration: I,
    pub(super) stagnation: StagnationTest,
    /// The cost of one sweep.
    pub(super) each: f64,
    pub(super) goal: f64,
    pub(super) patience: Patience,
}

impl<I: Iteration> Sweeps<I> {
    pub(super) fn spent(&self) -> f64 {
        self.each * self.stagnation.age as f64
    }

    /// Sweeps to the next pause, or to the end, whose outcome `conclude` gives.
    pub(super) fn run<'t>(
        mut self,
        driver: &mut Driver<'_>,
        conclude: impl FnOnce(Self, &mut Driver<'_>) -> Outcome<'t> + 't,
    ) -> Result<Outcome<'t>, Abort>
    where
        I: 't,
    {
        let halt = driver.run(&mut self.iteration, &mut self.stagnation, self.goal)?;
        let forecast = self.stagnation.sweeps_to(driver.options().tolerance);
        if halt != Halt::Paused
            || (self.stagnation.age >= self.patience.sweeps && forecast > self.patience.forecast)
        {
            return Ok(conclude(self, driver));
        }
        let rest = cost::remaining_sweeps(self.spent(), self.each * forecast);
        Ok(Outcome::paused(rest, |driver| self.run(driver, conclude)))
    }
}
