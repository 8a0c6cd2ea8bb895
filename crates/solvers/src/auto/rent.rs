//! When to stop paying for sweeps and buy a factor.

use crate::driver::{Abort, Driver, Halt, Iteration};
use crate::factor::{GramPlan, Purpose};
use crate::problem::Problem;
use crate::trend::Trend;

/// A factor that costs no more sweeps than this is bought without trying any.
const FEW_SWEEPS: f64 = 40.0;
/// So is one that costs no more nanoseconds than this: it also reveals the condition number.
const NEGLIGIBLE: f64 = 1e5;

/// Above this many, a few sweeps are always tried first: an easy problem may need only a dozen.
const NOTICEABLE: f64 = 2e7;

/// How a run of sweeps ended.
pub(super) enum Tenancy {
    Met,
    Stuck,
    /// Something stronger will be cheaper.
    Leave,
}

pub(super) struct Rent<'a> {
    problem: Problem<'a>,
    /// The price of the sweeps so far.
    pub(super) spent: f64,
    price_of_planning: Option<f64>,
}

impl<'a> Rent<'a> {
    pub(super) fn new(problem: &Problem<'a>) -> Self {
        Self { problem: *problem, spent: 0.0, price_of_planning: None }
    }

    pub(super) fn should_factor_at_once(&mut self, driver: &mut Driver<'_>) -> Result<bool, Abort> {
        // Whether an earlier solve happened to need a factor must not change this one's bits.
        let prepared = self.problem.prepared;
        let sweep = prepared.size.sweep_price();
        let allowed = if prepared.is_reused {
            (2_000.0 * sweep).max(1e9)
        } else {
            (FEW_SWEEPS * sweep).clamp(NEGLIGIBLE, NOTICEABLE)
        };
        self.is_worth_factoring(driver, allowed)
    }

    /// Whether a factor costs less than `alternative`. Even its price is asked only if that pays.
    pub(super) fn is_worth_factoring(
        &mut self,
        driver: &mut Driver<'_>,
        alternative: f64,
    ) -> Result<bool, Abort> {
        let Problem { system, prepared, .. } = self.problem;
        let planning = *self.price_of_planning.get_or_insert_with(|| {
            if prepared.is_reused {
                0.0
            } else {
                GramPlan::price_of_planning(system.rows, prepared.size)
            }
        });
        Ok(alternative > 2.0 * planning
            && self.problem.plan(driver)?.is_some_and(|plan| plan.price < alternative))
    }

    /// Sweeps while that promises to be cheaper than factoring.
    ///
    /// `gives_up` is told the sweeps done and the sweeps still expected.
    pub(super) fn sweep(
        &mut self,
        driver: &mut Driver<'_>,
        iteration: &mut dyn Iteration,
        mut trend: Trend,
        goal: f64,
        gives_up: impl Fn(usize, f64) -> bool,
    ) -> Result<Tenancy, Abort> {
        let (price, before) = (self.problem.prepared.size.sweep_price(), self.spent);
        loop {
            let halt = driver.run(iteration, &mut trend, goal)?;
            self.spent = before + price * trend.age as f64;
            match halt {
                Halt::Met => return Ok(Tenancy::Met),
                Halt::Stuck => return Ok(Tenancy::Stuck),
                Halt::Paused => {}
            }
            let expected = trend.sweeps_to(driver.setting.options.tolerance);
            // Conjugate gradients have plateaus, so a forecast is trusted only so far.
            if gives_up(trend.age, expected)
                || self.is_worth_factoring(
                    driver,
                    (price * expected).clamp(0.5 * self.spent, 12.0 * self.spent),
                )?
            {
                return Ok(Tenancy::Leave);
            }
        }
    }
}

/// Factors ahead of time whatever every later solve would.
pub(crate) fn factor_for_reuse(
    driver: &mut Driver<'_>,
    problem: &Problem<'_>,
) -> Result<(), Abort> {
    if Rent::new(problem).should_factor_at_once(driver)? {
        problem.gram(driver, Purpose::Solving)?;
    } else {
        problem.multigrid(driver)?;
    }
    Ok(())
}
