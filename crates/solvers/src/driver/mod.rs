//! The one loop: it owns stopping, limits, the history, the observer and the best point.

pub(crate) mod anderson;
mod best;
mod call;
mod limits;
mod measurement;

mod stagnation;

pub(crate) use best::SUSPECT_GROWTH;
pub(crate) use call::{Call, Shown};
pub(crate) use measurement::{Measurement, Point, ROUNDING};
pub(crate) use stagnation::{Convergence, StagnationTest};

use crate::{Error, Exchange, Observer, Options, Record, Stage, Status, StopRule};
use pcrm_geom::linalg::distance;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal as vectors;
use stagnation::Trend;

use std::time::{Duration, Instant};

/// Where the residual costs more than a sweep, it is computed this often, and when it may suffice.
const MEASURE_EVERY: usize = 25;

/// Within this factor of the goal, the point with the lowest residual is the one to restart from.
const NEAR_GOAL: f64 = 1e3;
/// The goal of an iteration that goes on until it can do no more.
pub(crate) const UNREACHABLE: f64 = -1.0;

/// A method at work on a problem.
pub(crate) trait Iteration {
    /// The absolute residual at `point`, from all the equations.
    fn residual(&mut self, point: &[f64]) -> f64;

    /// A much cheaper guess that errs low. Without one, every step follows a call to `residual`.
    fn residual_at_least(&mut self, _point: &[f64]) -> Option<f64> {
        None
    }

    /// Moves `point` and returns how far, or `None` if no direction is left.
    fn step(&mut self, _point: &mut [f64]) -> Option<f64> {
        None
    }

    /// Whether a step may hold a factorization that outlasts the user's patience.
    fn may_take_long(&self) -> bool {
        false
    }

    /// Drops whatever was kept from earlier steps.
    fn forget(&mut self) {}
}

/// Why the loop returned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Halt {
    /// The best point meets the goal.
    Met,
    /// The caller may change the plan, or call again to go on.
    Paused,
    /// This stage can do no more.
    Stuck,
}

/// What ends a solve, whatever its plan.
#[derive(Debug)]
pub(crate) enum Abort {
    Limit(Status),
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Abort {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// The circumstances of one call.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) options: &'a Options,
    pub(crate) pool: &'a ThreadPool<'a>,
    pub(crate) exchange: &'a dyn Exchange,
    pub(crate) began: Instant,
}

impl Context<'_> {
    pub(crate) fn is_out_of_time(&self) -> bool {
        self.options.time_limit.is_some_and(|limit| self.began.elapsed() >= limit)
    }
}

/// What a solve has done.
#[derive(Clone, Default)]
pub(crate) struct Log {
    pub(crate) iterations: usize,
    pub(crate) projections: usize,
    /// The real projections, where they were counted.
    counted: Option<usize>,
    pub(crate) stages: Vec<Stage>,
    pub(crate) history: Vec<Record>,
    pub(crate) setup_time: Duration,
    pub(crate) is_told_to_stop: bool,
    /// What turns the present run's residuals into the caller's, where no point is shown.
    pub(crate) residual_scale: Option<f64>,
    /// What the observer was shown when it ended the run.
    pub(crate) stopped_at: Option<Shown>,
}

impl Log {
    pub(crate) fn add_evaluations(&mut self, count: usize) {
        *self.counted.get_or_insert(0) += count;
    }

    pub(crate) fn evaluations(&self) -> usize {
        self.counted.unwrap_or(self.projections)
    }
}

pub(crate) struct Driver<'a> {
    context: Context<'a>,
    start: &'a [f64],
    /// Points are in multiples of this.
    unit: f64,
    data_size: f64,
    observer: &'a mut dyn Observer,
    view: Option<call::View<'a>>,
    /// Whether this solve only answers another's question, unseen by the observer.
    aside: bool,
    /// Whether any process has an observer: they must agree on when to measure.
    watched: bool,
    /// That of the open stage.
    convergence: Convergence,
    point: Vec<f64>,
    measurement: Option<Measurement>,
    best: Point,
    /// An earlier best point and its residual, from which to learn how errors relate to residuals.
    landmark: Option<(Vec<f64>, f64)>,
    /// The best points of the runs that were given up for a new start.
    abandoned: Vec<Vec<f64>>,
    amplification: Option<f64>,
    log: Log,
}

impl<'a> Driver<'a> {
    /// `start` and `data_size`, which is max(‖x0‖, ‖Db‖), are in multiples of `unit`.
    fn new(
        context: Context<'a>,
        start: &'a [f64],
        unit: f64,
        data_size: f64,
        observer: &'a mut dyn Observer,
    ) -> Self {
        Self {
            context,
            start,
            unit,
            data_size,
            observer,
            view: None,
            aside: false,
            watched: false,
            convergence: Convergence::Monotone,
            point: start.to_vec(),
            measurement: None,
            best: Point { x: start.to_vec(), measurement: Measurement::NONE },
            landmark: None,
            abandoned: Vec::new(),
            amplification: None,
            log: Log::default(),
        }
    }

    /// A driver for a side question, under the same clock and the same power to cancel.
    pub(crate) fn aside<'b>(&'b mut self, options: &'b Options) -> Driver<'b> {
        let context = Context { options, ..self.context };
        Driver {
            aside: true,
            ..Driver::new(context, self.start, self.unit, self.data_size, &mut *self.observer)
        }
    }

    pub(crate) fn options(&self) -> &'a Options {
        self.context.options
    }

    pub(crate) fn start(&self) -> &'a [f64] {
        self.start
    }

    pub(crate) fn unit(&self) -> f64 {
        self.unit
    }

    pub(crate) fn data_size(&self) -> f64 {
        self.data_size
    }

    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    pub(crate) fn add_evaluations(&mut self, count: usize) {
        self.log.add_evaluations(count);
    }

    pub(crate) fn finish(self) -> (Point, Log) {
        (self.best, self.log)
    }

    /// Opens a stage; its sweeps follow through [`Self::run`].
    pub(crate) fn begin(&mut self, stage: Stage, convergence: Convergence) -> StagnationTest {
        self.log.stages.push(stage);
        self.convergence = convergence;
        StagnationTest::new(convergence)
    }

    /// Records how many directions the open stage came to keep.
    pub(crate) fn note_memory(&mut self, memory: usize) {
        if let Some(stage) = self.log.stages.last_mut() {
            stage.memory = memory;
        }
    }

    /// Like [`Self::run`], without pauses. Returns whether the goal was met.
    pub(crate) fn run_to_end(
        &mut self,
        iteration: &mut dyn Iteration,
        stagnation: &mut StagnationTest,
        goal: f64,
    ) -> Result<bool, Abort> {
        loop {
            match self.run(iteration, stagnation, goal)? {
                Halt::Paused => {}
                halt => return Ok(halt == Halt::Met),
            }
        }
    }

    /// Steps until the best point's residual is at most `goal`, or there is a reason to stop.
    pub(crate) fn run(
        &mut self,
        iteration: &mut dyn Iteration,
        stagnation: &mut StagnationTest,
        goal: f64,
    ) -> Result<Halt, Abort> {
        let halt = self.sweep_until_halt(iteration, stagnation, goal);
        if self.measurement.is_none() {
            self.take_measurement(iteration);
        }
        halt
    }

    fn sweep_until_halt(
        &mut self,
        iteration: &mut dyn Iteration,
        stagnation: &mut StagnationTest,
        goal: f64,
    ) -> Result<Halt, Abort> {
        let mut trend = Trend::Go;
        if stagnation.age == 0 {
            trend = self.inspect(iteration, stagnation, goal);
            self.check_rule(f64::INFINITY)?;
        }
        loop {
            if self.best.measurement.meets(goal) {
                return Ok(Halt::Met);
            }
            match trend {
                Trend::Go => {}
                Trend::Pause => return Ok(Halt::Paused),
                Trend::Lost | Trend::Exhausted if stagnation.restarts(trend) => {
                    // Until a run is lost its error keeps falling, even where its residual does not.
                    if trend == Trend::Lost || self.best.measurement.residual() < NEAR_GOAL * goal {
                        self.go_to_best();
                    }
                    iteration.forget();
                    self.take_measurement(iteration);
                }
                Trend::Lost | Trend::Exhausted => return Ok(Halt::Stuck),
            }
            self.check_limits(self.is_out_of_sweeps())?;
            let is_long = iteration.may_take_long();
            if is_long {
                self.show_fallback();
            }
            let step = iteration.step(&mut self.point);
            if is_long {
                self.observer.after_factoring();
            }
            // To the step rule, a sweep that cannot move is a step of length zero.
            let is_final = stagnation.convergence == Convergence::Linear
                || (stagnation.convergence == Convergence::Krylov && trend == Trend::Exhausted);
            let standstill = is_final && matches!(self.context.options.stop, StopRule::Step(_));
            let Some(step) = step.or(standstill.then_some(0.0)) else {
                trend = Trend::Exhausted;
                continue;
            };
            stagnation.age += 1;
            trend = self.inspect(iteration, stagnation, goal);
            // What is measured only for display is not kept, so watching changes nothing.
            let wanted = self.context.options.history || self.watched;
            let shown = self.measurement.or_else(|| wanted.then(|| self.measured(iteration)));
            self.count_sweep(step, shown)?;
        }
    }

    /// Measures the new point if that is cheap, due, or may end the run.
    fn inspect(
        &mut self,
        iteration: &mut dyn Iteration,
        stagnation: &mut StagnationTest,
        goal: f64,
    ) -> Trend {
        self.measurement = None;
        if let Some(absolute) = iteration.residual_at_least(&self.point) {
            let bound = self.with_residual(absolute).residual();
            if bound > goal
                && (stagnation.age == 0 || !stagnation.age.is_multiple_of(MEASURE_EVERY))
            {
                return Trend::Go;
            }
        }
        let measure = self.take_measurement(iteration);
        stagnation.review(measure.residual(), measure.absolute)
    }

    fn measured(&self, iteration: &mut dyn Iteration) -> Measurement {
        self.with_residual(iteration.residual(&self.point))
    }

    fn with_residual(&self, absolute: f64) -> Measurement {
        Measurement {
            absolute,
            size: vectors::norm(self.context.pool, &self.point),
            data_size: self.data_size,
        }
    }

    fn take_measurement(&mut self, iteration: &mut dyn Iteration) -> Measurement {
        let measure = self.measured(iteration);
        self.accept(measure);
        measure
    }

    /// Counts a point found outside the loop as one sweep of the open stage.
    pub(crate) fn adopt(&mut self, point: &[f64], absolute_residual: f64) -> Result<(), Abort> {
        let step = distance(point, &self.point);
        self.point.copy_from_slice(point);
        self.accept(self.with_residual(absolute_residual));
        if step > 0.0 { self.count_sweep(step, self.measurement) } else { Ok(()) }
    }

    fn count_sweep(&mut self, step: f64, measure: Option<Measurement>) -> Result<(), Abort> {
        self.log.iterations += 1;
        if let Some(stage) = self.log.stages.last_mut() {
            stage.iterations += 1;
            self.log.projections += stage.blocks;
        }
        let step = step * self.unit;
        let residual =
            measure.map(|measure| measure.residual()).filter(|residual| residual.is_finite());
        if let Some(residual) = residual {
            let sweep = call::Sweep { point: &self.point, unit: self.unit, residual, step };
            sweep.record(
                self.view,
                (!self.aside).then_some(&mut *self.observer),
                &mut self.log,
                self.context.options,
            );
        }
        self.check_rule(step)
    }
}
