//! The one loop: it owns stopping, limits, the history, the observer and the best point.

mod best;
mod finish;
mod limits;

use crate::trend::{Habit, Trend, Verdict};
use crate::{
    Error, Exchange, Inconsistency, Observer, Options, Progress, Record, Stage, Status, StopRule,
};
use pcrm_geom::internal::{distance, norm};
use pcrm_kernels::Crew;
use pcrm_kernels::internal as vectors;
use std::borrow::Cow;
use std::time::{Duration, Instant};

/// Where the residual costs more than a sweep, it is computed this often, and when it may suffice.
const MEASURE_EVERY: usize = 25;

/// The relative residual that rounding may hide.
pub(crate) const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A method at work on a problem.
pub(crate) trait Iteration {
    /// The absolute residual at `point`, from all the equations.
    fn residual(&mut self, point: &[f64]) -> f64;

    /// A much cheaper guess that errs low. Without one, every step follows a call to `residual`.
    fn residual_at_least(&mut self, _point: &[f64]) -> Option<f64> {
        None
    }

    /// Moves `point` and returns how far, or `None` if no direction is left.
    fn step(&mut self, point: &mut [f64]) -> Option<f64>;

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

/// The fixed facts of one solve. Points are in multiples of `unit`.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub(crate) options: &'a Options,
    pub(crate) crew: &'a Crew<'a>,
    pub(crate) exchange: &'a dyn Exchange,
    pub(crate) began: Instant,
    pub(crate) start: &'a [f64],
    pub(crate) unit: f64,
    /// max(‖x0‖, ‖Db‖).
    pub(crate) data_size: f64,
}

#[derive(Clone, Copy)]
struct Measure {
    absolute: f64,
    /// The point's length.
    size: f64,
}

const UNMEASURED: Measure = Measure { absolute: f64::INFINITY, size: 0.0 };

pub(crate) struct Driver<'a> {
    pub(crate) setting: Setting<'a>,
    observer: &'a mut dyn Observer,
    /// Whether this solve only answers another's question, unseen by the observer.
    aside: bool,
    /// Whether any process has an observer: they must agree on when to measure.
    watched: bool,
    told_to_stop: bool,
    pub(crate) setup_time: Duration,
    point: Vec<f64>,
    measure: Option<Measure>,
    best: Vec<f64>,
    best_measure: Measure,
    /// Whether each point replaces the best, as in a descent on something else than the residual.
    pub(crate) latest_is_best: bool,
    /// An earlier best point and its residual, from which to learn how errors relate to residuals.
    landmark: Option<(Vec<f64>, f64)>,
    amplification: Option<f64>,
    /// The smallest nonzero singular value, if a factor has estimated it.
    pub(crate) weakest: Option<f64>,
    /// The absolute error, if a stage knows better than residual / weakest.
    pub(crate) error: Option<f64>,
    pub(crate) inconsistency: Option<Inconsistency>,
    pub(crate) iterations: usize,
    projections: usize,
    plan: Vec<Stage>,
    history: Vec<Record>,
}

impl<'a> Driver<'a> {
    pub(crate) fn new(setting: Setting<'a>, observer: &'a mut dyn Observer) -> Self {
        Self {
            setting,
            observer,
            aside: false,
            watched: false,
            told_to_stop: false,
            setup_time: setting.began.elapsed(),
            point: setting.start.to_vec(),
            measure: None,
            best: setting.start.to_vec(),
            best_measure: UNMEASURED,
            latest_is_best: false,
            landmark: None,
            amplification: None,
            weakest: None,
            error: None,
            inconsistency: None,
            iterations: 0,
            projections: 0,
            plan: Vec::new(),
            history: Vec::new(),
        }
    }

    /// A driver for a side question, under the same clock and the same power to cancel.
    pub(crate) fn aside<'b>(&'b mut self, options: &'b Options) -> Driver<'b> {
        Driver {
            aside: true,
            ..Driver::new(Setting { options, ..self.setting }, &mut *self.observer)
        }
    }

    /// Opens a stage; its sweeps follow through [`Self::run`].
    pub(crate) fn begin(&mut self, stage: Stage, habit: Habit) -> Trend {
        self.plan.push(stage);
        Trend::new(habit)
    }

    /// Records how many directions the open stage came to keep.
    pub(crate) fn note_memory(&mut self, memory: usize) {
        if let Some(stage) = self.plan.last_mut() {
            stage.memory = memory;
        }
    }

    /// Steps until the best point's residual is at most `goal`, or there is a reason to stop.
    pub(crate) fn run(
        &mut self,
        iteration: &mut dyn Iteration,
        trend: &mut Trend,
        goal: f64,
    ) -> Result<Halt, Abort> {
        let halt = self.sweep_until_halt(iteration, trend, goal);
        if self.measure.is_none() {
            self.take_measure(iteration);
        }
        halt
    }

    fn sweep_until_halt(
        &mut self,
        iteration: &mut dyn Iteration,
        trend: &mut Trend,
        goal: f64,
    ) -> Result<Halt, Abort> {
        let mut verdict = Verdict::Go;
        if trend.age == 0 {
            verdict = self.inspect(iteration, trend, goal);
            self.check_rule(f64::INFINITY)?;
        }
        loop {
            if self.meets(goal) {
                return Ok(Halt::Met);
            }
            match verdict {
                Verdict::Go => {}
                Verdict::Pause => return Ok(Halt::Paused),
                Verdict::Lost | Verdict::Exhausted if trend.restarts(verdict) => {
                    // Until a run is lost its error keeps falling, even where its residual does not.
                    if verdict == Verdict::Lost || self.best_residual() < 1e3 * goal {
                        self.go_to_best();
                    }
                    iteration.forget();
                    self.take_measure(iteration);
                }
                Verdict::Lost | Verdict::Exhausted => return Ok(Halt::Stuck),
            }
            self.check_limits(self.is_out_of_sweeps())?;
            let step = iteration.step(&mut self.point);
            // To the step rule, a sweep that cannot move is a step of length zero.
            let is_final = trend.habit == Habit::Creeping
                || (trend.habit == Habit::Remembering && verdict == Verdict::Exhausted);
            let standstill = is_final && matches!(self.setting.options.stop, StopRule::Step(_));
            let Some(step) = step.or(standstill.then_some(0.0)) else {
                verdict = Verdict::Exhausted;
                continue;
            };
            trend.age += 1;
            verdict = self.inspect(iteration, trend, goal);
            // What is measured only for display is not kept, so watching changes nothing.
            let wanted = self.setting.options.history || self.watched;
            let shown = self.measure.or_else(|| wanted.then(|| self.measured(iteration)));
            self.count_sweep(step, shown)?;
        }
    }

    /// Measures the new point if that is cheap, due, or may end the run.
    fn inspect(&mut self, iteration: &mut dyn Iteration, trend: &mut Trend, goal: f64) -> Verdict {
        self.measure = None;
        if let Some(absolute) = iteration.residual_at_least(&self.point) {
            let bound = self.relative(Measure {
                absolute,
                size: vectors::norm(self.setting.crew, &self.point),
            });
            if bound > goal && (trend.age == 0 || !trend.age.is_multiple_of(MEASURE_EVERY)) {
                return Verdict::Go;
            }
        }
        let measure = self.take_measure(iteration);
        trend.review(self.relative(measure), measure.absolute)
    }

    fn measured(&self, iteration: &mut dyn Iteration) -> Measure {
        Measure {
            absolute: iteration.residual(&self.point),
            size: vectors::norm(self.setting.crew, &self.point),
        }
    }

    fn take_measure(&mut self, iteration: &mut dyn Iteration) -> Measure {
        let measure = self.measured(iteration);
        self.accept(measure);
        measure
    }

    /// Counts a point found outside the loop as one sweep of the open stage.
    pub(crate) fn adopt(&mut self, point: &[f64], absolute_residual: f64) -> Result<(), Abort> {
        let step = distance(point, &self.point);
        self.point.copy_from_slice(point);
        self.accept(Measure { absolute: absolute_residual, size: norm(point) });
        if step > 0.0 { self.count_sweep(step, self.measure) } else { Ok(()) }
    }

    fn count_sweep(&mut self, step: f64, measure: Option<Measure>) -> Result<(), Abort> {
        self.iterations += 1;
        if let Some(stage) = self.plan.last_mut() {
            stage.iterations += 1;
            self.projections += stage.blocks;
        }
        let step = step * self.setting.unit;
        let residual =
            measure.map(|measure| self.relative(measure)).filter(|residual| residual.is_finite());
        if let Some(residual) = residual {
            if self.setting.options.history {
                self.history.push(Record {
                    iteration: self.iterations,
                    residual,
                    step,
                    error: self.known_error(),
                });
            }
            if !self.aside && self.observer.wants_sweeps() {
                let point = in_user_units(&self.point, self.setting.unit);
                let progress = Progress {
                    iteration: self.iterations,
                    projections: self.projections,
                    residual,
                    point: &point,
                };
                self.told_to_stop |= self.observer.after_sweep(&progress).is_break();
            }
        }
        self.check_rule(step)
    }
}

fn in_user_units(point: &[f64], unit: f64) -> Cow<'_, [f64]> {
    if unit == 1.0 {
        Cow::Borrowed(point)
    } else {
        point.iter().map(|value| value * unit).collect()
    }
}
