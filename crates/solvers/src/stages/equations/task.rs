//! A prepared matrix with one right-hand side, and what its stages share.

use super::Shape;
use crate::driver::{Abort, Context, Convergence, Driver, Iteration, Point};
use crate::factors::{
    Accuracy, Augmented, Block, BoxedSet, Decomposition, Factors, Gram, Inverse, Multigrid,
    Ordering, Prepared, Purpose, Sample, Side,
};
use crate::methods::{Optimality, Projecting, Refinement, Residual, RowResidual, Step, goal_for};
use crate::plan::{Kind, Outcome};
use crate::system::threads::map_blocks;
use crate::system::{Layout, System, agree, cost};
use crate::verdict::{Certificate, Claim, Factored, Factoring, Findings, Goal};
use crate::{AffineSet, Error, Options, Stage, Strategy};
use pcrm_kernels::Team;
use std::sync::OnceLock;

/// A factorization that costs more than this may outlast the user's patience.
const LONG: f64 = 0.2 * cost::SECOND;
/// A problem whose sweep costs no more than this can be checked by eye, so it gets all its digits.
const SMALL: f64 = 2_000.0;
/// The residual is relative to x0 too, which would leave an answer this much shorter with few digits.
const SHORT_ANSWER: f64 = 1e-3;

pub(crate) struct Equations;

impl Kind for Equations {
    type Shape = Shape;
    type Task<'a> = Task<'a>;
}

#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) system: System<'a>,
    /// Scaled like the rows, and in the driver's units.
    pub(crate) rhs: &'a [f64],
    /// This process's part of b, as it was given.
    pub(crate) b: &'a [f64],
    pub(crate) prepared: &'a Prepared<'a>,
    /// Those of `system`'s scaling.
    pub(crate) factors: &'a Factors,
    pub(crate) goal: Goal,
    /// The first sample, and Ā times its point.
    pub(crate) sample: Option<(&'a Sample, &'a [f64])>,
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

impl<'a> Task<'a> {
    /// With no right-hand side yet.
    pub(crate) fn new(prepared: &'a Prepared<'a>, context: Context<'a>) -> Self {
        let system =
            System { rows: &prepared.rows, pool: context.pool, exchange: context.exchange };
        Self {
            system,
            rhs: &[],
            b: &[],
            prepared,
            factors: &prepared.factors,
            goal: Goal::Solve,
            sample: None,
        }
    }

    pub(crate) fn shape(&self, options: &Options) -> Shape {
        let Prepared { size, budget, is_reused, ordering_cost, .. } = *self.prepared;
        let (may_sample, may_be_network) = (self.sample.is_some(), self.may_be_network());
        Shape {
            budget,
            is_reused,
            ordering_cost,
            may_sample,
            may_be_network,
            ..Shape::new(size, options)
        }
    }

    fn may_be_network(&self) -> bool {
        !self.system.is_distributed() && Multigrid::may_suit(self.system.rows)
    }

    pub(crate) fn residual(&self) -> Residual<'a> {
        Residual::new(self.system, self.rhs)
    }

    pub(super) fn matrix_norm(&self) -> f64 {
        self.prepared.even().norm
    }

    pub(crate) fn optimality(&self) -> Optimality<'a> {
        Optimality { misfit: self.residual(), matrix_norm: self.matrix_norm() }
    }

    /// The proof that `point` has the least residual of all, if the verdict accepts it as one.
    pub(crate) fn certificate(
        &self,
        driver: &Driver<'_>,
        point: &Point,
        is_stationary: bool,
        rounding: f64,
    ) -> Option<Certificate> {
        let mut residual = self.residual();
        residual.residual(&point.x);
        let (measurement, first_row) = (point.measurement, self.prepared.layout.own_rows().start);
        let claim =
            Claim { measurement, residuals: &residual.values, first_row, is_stationary, rounding };
        Certificate::check(&claim, driver.options().tolerance, self.system.exchange)
    }

    pub(crate) fn findings_of(gram: Option<&Gram>) -> Findings {
        let Some(gram) = gram else {
            return Findings { factoring: Some(Factoring::Impossible), ..Findings::default() };
        };
        let has_independent_rows = gram.side == Side::Rows && gram.has_full_rank;
        let factored = Some(Factored { has_independent_rows, resolves_all: gram.resolves_all() });
        Findings { factored, weakest: Some(gram.weakest), ..Findings::default() }
    }

    /// Solves with `inverse`, again and again, on the residual that is left.
    pub(super) fn refine<'t>(
        &self,
        driver: &mut Driver<'_>,
        inverse: &dyn Inverse,
        strategy: Strategy,
        weakest: f64,
    ) -> Result<Outcome<'t>, Abort> {
        let is_small = cost::sweep(self.prepared.size) <= SMALL;
        let goal = goal_for(driver.options().tolerance, if is_small { 0.0 } else { weakest });
        let mut refinement = Refinement::new(self.system, self.rhs, inverse, self.prepared.budget);
        let mut stagnation = driver.begin(Stage::new(strategy, 1, 0), Convergence::Direct);
        let is_met = driver.run_to_end(&mut refinement, &mut stagnation, goal)?;
        let best = driver.best().measurement;
        if is_met && best.size < SHORT_ANSWER * best.scale() {
            let share = (best.size.max(self.system.norm_of_rows(self.rhs)) / best.scale())
                .max(f64::EPSILON);
            driver.run_to_end(&mut refinement, &mut stagnation, goal * share)?;
        }
        driver.note_memory(refinement.memory());
        Ok(Outcome::new(
            None,
            Findings { weakest: Some(weakest.min(refinement.weakest)), ..Findings::default() },
        ))
    }

    /// Before a long factorization, gives the observer a measured point to fall back on.
    fn measure_before(&self, driver: &mut Driver<'_>, is_long: bool) {
        if is_long
            && !self.system.is_distributed()
            && !self.rhs.is_empty()
            && !driver.best().measurement.is_finite()
        {
            driver.remeasure(&mut self.residual());
        }
    }

    pub(crate) fn ordering(&self, driver: &mut Driver<'_>) -> Result<Option<&'a Ordering>, Abort> {
        Ok(cached(&self.factors.ordering, driver, |_| {
            Some(Ordering::new(self.system.rows, self.prepared.size, self.prepared.budget))
        })?
        .as_ref())
    }

    pub(crate) fn gram(
        &self,
        driver: &mut Driver<'_>,
        purpose: Purpose,
    ) -> Result<Option<&'a Gram>, Abort> {
        let Some(ordering) = self.ordering(driver)? else { return Ok(None) };
        let cell = if purpose == Purpose::Fitting && ordering.side == Side::Rows {
            &self.factors.fitting
        } else {
            &self.factors.solving
        };
        self.measure_before(driver, ordering.cost > LONG && cell.get().is_none());
        Ok(cached(cell, driver, |cancelled| Gram::new(self.system, ordering, purpose, cancelled))?
            .as_ref())
    }

    pub(crate) fn multigrid(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Multigrid>, Abort> {
        if !self.may_be_network() {
            return Ok(None);
        }
        Ok(cached(&self.factors.multigrid, driver, |_| Some(Multigrid::new(self.system.rows)))?
            .as_ref())
    }

    pub(crate) fn augmented(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Augmented>, Abort> {
        Ok(cached(&self.factors.augmented, driver, |_| Some(Augmented::new(self.system.rows)))?
            .as_ref())
    }

    pub(crate) fn decomposition(
        &self,
        driver: &mut Driver<'_>,
    ) -> Result<Option<&'a Decomposition>, Abort> {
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
        let Self { system: System { rows, pool, exchange }, rhs, prepared, .. } = *self;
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
            .prepare(|cancelled| map_blocks(pool.threads(), count, flops, cancelled, make))?;
        let (sets, blocks): (Vec<_>, Vec<_>) = agree(exchange, made.into_iter().collect())?;
        if let (Some(cell), Some(blocks)) = (cell, blocks.into_iter().collect()) {
            cell.get_or_init(|| blocks);
        }
        Ok(sets)
    }

    /// Factors the blocks ahead of time, if they will be kept.
    pub(crate) fn factor_blocks(
        &self,
        driver: &mut Driver<'_>,
        accuracy: Accuracy,
    ) -> Result<(), Abort> {
        if self.prepared.is_reused && self.prepared.blocks[accuracy as usize].get().is_none() {
            Task { rhs: &self.system.per_row(), ..*self }.sets(
                driver,
                &self.prepared.layout,
                accuracy,
            )?;
        }
        Ok(())
    }

    /// `method` at work on this process's `sets`.
    pub(super) fn projecting<'b>(
        &self,
        method: Box<dyn Step>,
        sets: &'b [&'b dyn AffineSet],
        layout: &Layout,
        may_glance: bool,
    ) -> Projecting<'b, RowResidual<'b>>
    where
        'a: 'b,
    {
        let System { rows, pool, exchange } = self.system;
        let norm = RowResidual::new(self.residual(), self.prepared.size, sets, may_glance);
        let sets = Team::new(sets, rows.ncols(), pool).across(
            exchange,
            layout.own_blocks.start,
            layout.total_blocks,
        );
        Projecting { method, sets, norm }
    }
}
