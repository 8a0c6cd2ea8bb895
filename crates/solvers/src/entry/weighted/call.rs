//! One weighted solve, which may take several plain ones.

use crate::driver::Log;
use crate::reductions::weights::{Equations, Model};
use crate::{Alone, Exchange, Observer, Options, Record, Report};
use std::time::Instant;

/// This process's rows, and where they belong.
#[derive(Clone, Copy)]
pub(crate) struct Share<'s> {
    pub(crate) first_row: usize,
    pub(crate) total_rows: usize,
    pub(crate) exchange: &'s dyn Exchange,
}

impl Share<'_> {
    /// That of a process which is alone.
    pub(crate) fn whole(rows: usize) -> Self {
        Self { first_row: 0, total_rows: rows, exchange: &Alone }
    }
}

/// The state that all plain solves of one call share.
pub(super) struct Call<'c> {
    pub(super) equations: &'c Equations<'c>,
    pub(super) model: &'c Model,
    pub(super) start: &'c [f64],
    pub(super) options: &'c Options,
    pub(super) share: Share<'c>,
    pub(super) began: Instant,
    pub(super) observer: &'c mut dyn Observer,
    pub(super) log: Log,
}

impl<'c> Call<'c> {
    pub(super) fn new(
        (equations, model): (&'c Equations<'c>, &'c Model),
        start: &'c [f64],
        options: &'c Options,
        (share, began): (Share<'c>, Instant),
        observer: &'c mut dyn Observer,
    ) -> Self {
        let log = Log { setup_time: began.elapsed(), ..Log::default() };
        Self { equations, model, start, options, share, began, observer, log }
    }

    /// Takes over the counts, the plan and the history of one plain solve.
    pub(super) fn add(&mut self, report: &mut Report) {
        let log = &mut self.log;
        let renumbered =
            |record: Record| Record { iteration: log.iterations + record.iteration, ..record };
        let history: Vec<Record> = report.history.drain(..).map(renumbered).collect();
        log.history.extend(history);
        log.stages.append(&mut report.plan);
        log.iterations += report.iterations;
        log.projections += report.projections;
        log.setup_time += report.setup_time;
    }

    /// Gives `report` the counts and times of the whole call.
    pub(super) fn finish(self, report: &mut Report) {
        let Log { iterations, projections, stages, history, setup_time } = self.log;
        (report.iterations, report.projections) = (iterations, projections);
        (report.plan, report.history, report.setup_time) = (stages, history, setup_time);
        report.solve_time = self.began.elapsed().saturating_sub(setup_time);
    }
}
