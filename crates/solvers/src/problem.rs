//! A prepared matrix with one right-hand side, and the factors that a solve may ask for.

use crate::blocks::{Accuracy, Block, BoxedSet};
use crate::driver::{Abort, Driver};
use crate::factor::{Augmented, Decomposition, Gram, GramPlan, Multigrid, Purpose, Side};
use crate::gauge::Residual;
use crate::layout::Layout;
use crate::prepared::{Factors, Prepared};
use crate::system::{System, agree};
use crate::threads::map_blocks;
use crate::{AffineSet, Error};
use pcrm_kernels::Team;
use std::sync::OnceLock;

#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) system: System<'a>,
    /// Scaled like the rows, and in the driver's units.
    pub(crate) rhs: &'a [f64],
    pub(crate) prepared: &'a Prepared<'a>,
    /// Those of `system`'s scaling.
    pub(crate) factors: &'a Factors,
}

/// Threads may race to fill `cell`: waiting for another's work could not be cancelled.
fn cached<'a, T>(
    cell: &'a OnceLock<T>,
    driver: &mut Driver<'_>,
    make: impl FnOnce(&mut dyn FnMut() -> bool) -> Option<T>,
) -> Result<&'a T, Abort> {
    if let Some(made) = cell.get() {
        return Ok(made);
    }
    let made = driver.prepare(make)?;
    Ok(cell.get_or_init(|| made))
}

impl<'a> Problem<'a> {
    /// Before a long factorization, gives the observer a measured point to fall back on.
    fn measure_before(&self, driver: &mut Driver<'_>, is_long: bool) {
        if is_long && !self.system.is_distributed() && !driver.best_residual().is_finite() {
            driver.remeasure(None, &mut Residual::new(self));
        }
    }

    pub(crate) fn plan(&self, driver: &mut Driver<'_>) -> Result<Option<&'a GramPlan>, Abort> {
        Ok(cached(&self.factors.plan, driver, |_| {
            Some(GramPlan::new(self.system.rows, self.prepared.size, self.prepared.budget))
        })?
        .as_ref())
    }

    pub(crate) fn gram(
        &self,
        driver: &mut Driver<'_>,
        purpose: Purpose,
    ) -> Result<Option<&'a Gram>, Abort> {
        let Some(plan) = self.plan(driver)? else { return Ok(None) };
        let cell = if purpose == Purpose::Fitting && plan.side == Side::Rows {
            &self.factors.fitting
        } else {
            &self.factors.solving
        };
        self.measure_before(driver, plan.price > 2e8 && cell.get().is_none());
        Ok(cached(cell, driver, |cancelled| Gram::new(self.system, plan, purpose, cancelled))?
            .as_ref())
    }

    pub(crate) fn multigrid(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Multigrid>, Abort> {
        if self.system.is_distributed() || !Multigrid::may_suit(self.system.rows) {
            return Ok(None);
        }
        Ok(cached(&self.factors.multigrid, driver, |_| Some(Multigrid::new(self.system.rows)))?
            .as_ref())
    }

    pub(crate) fn augmented(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Augmented>, Abort> {
        if !self
            .plan(driver)?
            .is_some_and(|plan| plan.leaves_room_for_lu(self.system.rows, self.prepared.budget))
        {
            return Ok(None);
        }
        Ok(cached(&self.factors.augmented, driver, |_| Some(Augmented::new(self.system.rows)))?
            .as_ref())
    }

    pub(crate) fn decomposition(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Decomposition>, Abort> {
        if !Decomposition::is_affordable(self.prepared.size, self.prepared.budget) {
            return Ok(None);
        }
        Ok(cached(&self.factors.decomposition, driver, |_| {
            Some(Decomposition::new(self.system.rows))
        })?
        .as_ref())
    }

    /// This process's blocks of `layout` as sets, factored in parallel.
    pub(crate) fn sets(
        &self,
        driver: &mut Driver<'_>,
        layout: &Layout,
        accuracy: Accuracy,
    ) -> Result<Vec<BoxedSet<'a>>, Abort> {
        let Self { system: System { rows, crew, exchange }, rhs, prepared, .. } = *self;
        let (count, budget) = (layout.own_blocks.len(), prepared.budget);
        let cell = Some(&prepared.blocks[accuracy as usize])
            .filter(|_| prepared.is_reused && layout.total_blocks == prepared.layout.total_blocks);
        let known = cell.and_then(OnceLock::get);
        let make = |index: usize| -> Result<_, Error> {
            let (part, rhs) = (rows.block(layout.rows_of(index)), &rhs[layout.rows_of(index)]);
            if let Some(blocks) = known {
                return Ok((blocks[index].set(part, rhs)?, None));
            }
            let block = Block::new(&part, accuracy, count, budget)?;
            // A block's QR factor is as large as its rows, so it is dropped at once unless it is kept.
            Ok((block.set(part, rhs)?, cell.is_some().then_some(block)))
        };
        let flops = rows.stored() as f64
            * if known.is_some() {
                2.0
            } else {
                (rows.nrows() / count.max(1)).clamp(50, 1000) as f64
            };
        self.measure_before(driver, known.is_none() && rows.nrows() > 1000 * count);
        let made = driver
            .prepare(|cancelled| map_blocks(crew.threads(), count, flops, cancelled, make))?;
        let (sets, blocks): (Vec<_>, Vec<_>) = agree(exchange, made.into_iter().collect())?;
        if let (Some(cell), Some(blocks)) = (cell, blocks.into_iter().collect()) {
            cell.get_or_init(|| blocks);
        }
        Ok(sets)
    }

    pub(crate) fn team<'b>(&self, sets: &'b [&'b dyn AffineSet], layout: &Layout) -> Team<'b>
    where
        'a: 'b,
    {
        Team::new(sets, self.system.rows.ncols(), self.system.crew).across(
            self.system.exchange,
            layout.own_blocks.start,
            layout.total_blocks,
        )
    }
}

pub(crate) fn references<'a>(sets: &'a [BoxedSet<'_>]) -> Vec<&'a dyn AffineSet> {
    sets.iter().map(|set| &**set as &dyn AffineSet).collect()
}
