//! One call, which may take several runs of the loop. They share its limits, its log and its observer.

use super::{Context, Driver, Log, Point};

use crate::{Observer, Options, Progress, Record, Stage, Status};
use pcrm_geom::linalg::distance;
use pcrm_kernels::{Exchange, ThreadPool};
use std::borrow::Cow;
use std::time::Instant;

/// A point with its residual, for the observer, the history and the stopping rule.
#[derive(Clone)]
pub(crate) struct Shown {
    pub(crate) x: Vec<f64>,
    pub(crate) residual: f64,
}

/// Turns a reduced problem's point into the caller's.
pub(super) type View<'v> = &'v dyn Fn(Shown) -> Shown;

/// The state after a sweep, with the point in multiples of `unit`.
pub(super) struct Sweep<'s> {
    pub(super) point: &'s [f64],
    pub(super) unit: f64,
    pub(super) residual: f64,
    pub(super) step: f64,
}

impl Sweep<'_> {
    /// The point and the residual as the caller knows them.
    pub(super) fn shown(&self, view: Option<View<'_>>) -> (Cow<'_, [f64]>, f64) {
        let x = if self.unit == 1.0 {
            Cow::Borrowed(self.point)
        } else {
            self.point.iter().map(|value| value * self.unit).collect()
        };
        let Some(view) = view else { return (x, self.residual) };
        let Shown { x, residual } = view(Shown { x: x.into_owned(), residual: self.residual });
        (x.into(), residual)
    }

    /// Tells the history and the observer, if they want to know.
    pub(super) fn record(
        self,
        view: Option<View<'_>>,
        observer: Option<&mut (dyn Observer + '_)>,
        log: &mut Log,
        options: &Options,
    ) {
        let (observer, iteration, projections) =
            (observer.filter(|observer| observer.wants_sweeps()), log.iterations, log.projections);
        let needs_point = observer.is_some() || options.solution.is_some();
        if observer.is_none() && !options.history {
            return;
        }

        let (x, residual) = if needs_point {
            self.shown(view)
        } else {
            (Cow::default(), self.residual * log.residual_scale.unwrap_or(1.0))
        };
        if options.history {
            log.history.push(Record {
                iteration,
                residual,
                step: self.step,
                error: super::limits::known_error(options, &x),
            });
        }
        let Some(observer) = observer else { return };
        let progress = Progress { iteration, projections, residual, point: &x };
        if observer.after_sweep(&progress).is_break() {
            log.is_told_to_stop = true;
            log.stopped_at = Some(Shown { x: x.into_owned(), residual });
        }
    }
}

pub(crate) struct Call<'c> {
    pub(crate) context: Context<'c>,
    /// Whether the answer may start from an earlier call's. One of many cases may not.
    pub(crate) may_remember: bool,
    observer: &'c mut dyn Observer,
    log: &'c mut Log,
    view: Option<View<'c>>,
    is_aside: bool,
}

impl<'c> Call<'c> {
    pub(crate) fn new(
        context: Context<'c>,
        observer: &'c mut dyn Observer,
        log: &'c mut Log,
    ) -> Self {
        Self { context, may_remember: true, observer, log, view: None, is_aside: false }
    }

    /// Starts the clock and the threads for `work`.
    pub(crate) fn open<R>(
        options: &Options,
        exchange: &dyn Exchange,
        observer: &mut dyn Observer,
        work: impl FnOnce(&mut Call<'_>) -> R,
    ) -> R {
        let began = Instant::now();
        ThreadPool::with_threads(options.thread_count(), |pool| {
            let context = Context { options, pool, exchange, began };
            work(&mut Call::new(context, observer, &mut Log::default()))
        })
    }

    pub(crate) fn options(&self) -> &'c Options {
        self.context.options
    }

    pub(crate) fn observer(&mut self) -> &mut dyn Observer {
        self.observer
    }

    pub(crate) fn log(&mut self) -> &mut Log {
        self.log
    }

    /// Empties the log for the next of many cases, but keeps its memory and a wish to stop.
    pub(crate) fn start_case(&mut self) {
        (self.log.iterations, self.log.projections) = (0, 0);
        self.log.counted = None;
        self.log.stages.clear();
        self.log.history.clear();
        self.log.stopped_at = None;
    }

    /// The same call under other options.
    pub(crate) fn with_options<'b>(&'b mut self, options: &'b Options) -> Call<'b> {
        let Self { context, may_remember, view, is_aside, .. } = *self;
        let context = Context { options, ..context };
        Call { context, may_remember, observer: &mut *self.observer, log: self.log, view, is_aside }
    }

    /// Runs `work` on a reduced problem, whose points `view` turns into this one's.
    pub(crate) fn through<R>(
        &mut self,
        view: View<'_>,
        work: impl FnOnce(&mut Call<'_>) -> R,
    ) -> R {
        let (outer, options) = (self.view, self.options());
        let both = |shown| match outer {
            Some(outer) => outer(view(shown)),
            None => view(shown),
        };
        work(&mut Call { view: Some(&both), ..self.with_options(options) })
    }

    /// Runs `work` on a side question: under the same clock, but neither counted nor shown.
    pub(crate) fn aside<R>(&mut self, work: impl FnOnce(&mut Call<'_>) -> R) -> R {
        let options = self.options().automatic();
        let call = self.with_options(&options);
        work(&mut Call {
            log: &mut Log::default(),
            view: None,
            is_aside: true,
            may_remember: false,
            ..call
        })
    }

    /// The limit that has been reached, if any, for work outside the loop.
    pub(crate) fn limit(&mut self) -> Option<Status> {
        self.log.is_told_to_stop = self.log.is_told_to_stop || self.observer.is_cancelled();
        let out_of_time = || self.context.is_out_of_time().then_some(Status::TimeLimit);
        self.log.is_told_to_stop.then_some(Status::Interrupted).or_else(out_of_time)
    }

    /// Lends `work` a driver that begins at `start`, and returns its best point. `start` and
    /// `data_size`, which is max(‖x0‖, ‖Db‖), are in multiples of `unit`.
    pub(crate) fn with_driver<R>(
        &mut self,
        start: &[f64],
        unit: f64,
        data_size: f64,
        work: impl FnOnce(&mut Driver<'_>) -> R,
    ) -> (Point, R) {
        if self.log.stages.is_empty() {
            self.log.setup_time = self.context.began.elapsed();
        }
        let log = std::mem::take(self.log);
        let new = Driver::new(self.context, start, unit, data_size, &mut *self.observer);
        let mut driver = Driver { log, view: self.view, aside: self.is_aside, ..new };
        let result = work(&mut driver);
        let (point, log) = driver.finish();
        *self.log = log;
        (point, result)
    }

    /// Counts and shows the step from `start` to `point`, which a direct method took, as one sweep.
    pub(crate) fn count(&mut self, stage: Stage, start: &[f64], point: &[f64], residual: f64) {
        let options = self.options();
        if start == point || !residual.is_finite() {
            return;
        }
        let log = &mut *self.log;
        // A refinement of the last sweep that was allowed is named, but counts as part of it.
        if log.iterations >= options.iteration_limit() {
            return log.stages.push(Stage { iterations: 0, ..stage });
        }
        log.stages.push(Stage { iterations: 1, ..stage });

        log.iterations += 1;
        log.projections += 1;
        let step = if options.history { distance(start, point) } else { 0.0 };
        let sweep = Sweep { point, unit: 1.0, residual, step };
        sweep.record(self.view, (!self.is_aside).then_some(&mut *self.observer), log, options);
    }
}
