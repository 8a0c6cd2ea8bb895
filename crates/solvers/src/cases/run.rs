//! Shares blocks of cases among threads and processes. No case's answer depends on that sharing.

use super::block::Block;
use super::reports::{CaseReports, Detail, Slots};
use super::{Cases, Fault};
use crate::driver::{Call, Context, Log};
use crate::problem::{Case, checks};
use crate::route::Reweighted;
use crate::system::{BLOCK_VALUES, agree, panel};
use crate::verify::{Judged, Verified};
use crate::{Alone, Error, Exchange, Observer, Progress, Status};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColRef, MatMut};
use pcrm_kernels::{ThreadPool, split_evenly};
use std::borrow::Cow;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How often the calling thread asks the observer while others work.
const POLL: Duration = Duration::from_millis(20);

/// A block's points, and the details of some of its cases.
type Solved = (Vec<Vec<f64>>, Vec<(usize, Detail)>);

/// One call's cases.
#[derive(Clone, Copy)]
pub(crate) struct Run<'r, 'a> {
    pub(crate) solver: &'r Reweighted<'a>,
    pub(crate) b: &'r [f64],
    pub(crate) cases: &'r Cases<'r>,
    /// The readings that count as unmeasured.
    pub(crate) ignored: &'r [Fault],
}

/// What the threads share.
struct Queue<'q> {
    /// The cases that nobody has taken, with room for their results.
    rest: Mutex<(Slots<'q>, Option<MatMut<'q, f64>>)>,
    /// The number among the caller's cases of the reports' first.
    first: usize,
    width: usize,
    done: AtomicUsize,
    is_cancelled: AtomicBool,
    details: Mutex<Vec<(usize, Detail)>>,
    errors: Mutex<Vec<(usize, Error)>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A worker's observer, which passes on the caller's wish to stop.
struct Relay<'q>(&'q AtomicBool);

impl Observer for Relay<'_> {
    fn after_sweep(&mut self, _progress: &Progress<'_>) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn wants_sweeps(&self) -> bool {
        false
    }

    fn is_cancelled(&mut self) -> bool {
        self.0.load(Relaxed)
    }
}

impl Run<'_, '_> {
    /// `call` belongs to this process alone, and `exchange` divides the cases.
    pub(crate) fn all(
        &self,
        mut results: MatMut<'_, f64>,
        exchange: &dyn Exchange,
        call: &mut Call<'_>,
    ) -> Result<CaseReports, Error> {
        self.cases.check(&self.solver.problem, results.shape())?;
        let (model, copies) = (&self.solver.problem.model, 1 + exchange.size().min(2));
        let kept = usize::from(self.solver.problem.keeps_multipliers())
            + 3 * usize::from(model.has_statistics);
        let each = 8
            + kept * (model.ncols() + model.nrows() + model.inequalities())
            + (copies - 2) * model.ncols();
        agree(
            exchange,
            crate::system::memory::ensure_room(
                each.saturating_mul(self.cases.len())
                    + 16 * BLOCK_VALUES.min(model.ncols() * self.cases.len()),
            ),
        )?;
        let mut reports = self.part(0..self.cases.len(), results.rb_mut(), exchange, call)?;
        let open =
            super::gaps::undetermined(self.cases, &self.solver.problem, results.rb(), &reports);
        reports.undetermined_gaps = agree(exchange, open)?;
        if self.cases.ranks_meters {
            reports.faults = super::faults::find(self, &reports, exchange, call)?;
        }
        reports.elapsed = call.context.began.elapsed();
        Ok(reports)
    }

    /// The cases in `range`, whose reports count from its start.
    pub(super) fn part(
        &self,
        range: Range<usize>,
        mut results: MatMut<'_, f64>,
        exchange: &dyn Exchange,
        call: &mut Call<'_>,
    ) -> Result<CaseReports, Error> {
        let mut reports = CaseReports::new(
            &self.solver.problem,
            range.len(),
            self.cases.parts[2].is_some(),
            call.options(),
        );
        let own = split_evenly(range.len(), exchange.size(), exchange.rank());
        let solved = self.solve(range.start, own.clone(), &mut reports, results.rb_mut(), call);
        if exchange.size() == 1 {
            return solved.map(|()| reports);
        }
        agree(exchange, solved)?;
        let (n, mut all) = (results.nrows(), vec![0.0; results.nrows() * range.len()]);
        MatMut::from_column_major_slice_mut(&mut all, n, range.len())
            .subcols_mut(own.start, own.len())
            .copy_from(results.rb().subcols(own.start, own.len()));
        exchange.sum(&mut all);
        // The few cases with a proof or a warning are solved again, which is simpler than sending those.
        let again = reports.share(own, exchange).into_iter().try_for_each(|k| {
            self.solve(range.start, k..k + 1, &mut reports, results.rb_mut(), call)
        });
        results.copy_from(faer::MatRef::from_column_major_slice(&all, n, range.len()));
        agree(exchange, again).map(|()| reports)
    }

    fn solve(
        &self,
        first: usize,
        own: Range<usize>,
        reports: &mut CaseReports,
        results: MatMut<'_, f64>,
        call: &mut Call<'_>,
    ) -> Result<(), Error> {
        let (context, problem, total) = (call.context, &self.solver.problem, own.len());
        let is_serial = problem.stays_on_one_thread() || call.observer().wants_sweeps();
        let threads = if is_serial { 1 } else { context.pool.threads().min(total).max(1) };
        // A block costs nearly as much when it is part empty, so the threads get as few as they can.
        let rounds = total.div_ceil(threads * panel(problem.model.ncols())).max(1);
        let width = total.div_ceil(threads * rounds).max(1);
        let mut slots = reports.slots();
        slots.take(own.start);
        let rest = Mutex::new((slots.take(total), Some(results.subcols_mut(own.start, total))));
        let (done, is_cancelled, details, errors) = Default::default();
        let queue = Queue { rest, first, width, done, is_cancelled, details, errors };
        call.may_remember = false;
        // What all cases share is prepared once, with all threads, before they part.
        if threads > 1 && !self.cases.has_own_weights() && self.solver.is_shared(&Case::default()) {
            self.solver.solve_block(&[], call)?;
        }
        let (options, began) = (context.options, context.began);
        let work = || {
            let context = Context { options, pool: &ThreadPool::alone(), exchange: &Alone, began };
            self.work(&queue, context, &mut Relay(&queue.is_cancelled));
        };
        std::thread::scope(|scope| {
            let (sender, receiver) = std::sync::mpsc::channel::<()>();
            for sender in std::iter::repeat_n(sender, if threads > 1 { threads } else { 0 }) {
                // If the system refuses a thread, the others do its share.
                let _ =
                    std::thread::Builder::new().spawn_scoped(scope, move || (work(), drop(sender)));
            }
            while receiver.recv_timeout(POLL) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                call.observer().after_cases(queue.done.load(Relaxed), total);
                queue.is_cancelled.fetch_or(call.observer().is_cancelled(), Relaxed);
            }
        });
        self.work(&queue, context, call.observer());
        call.observer().after_cases(total, total);
        let (details, errors) =
            (std::mem::take(&mut *lock(&queue.details)), std::mem::take(&mut *lock(&queue.errors)));
        reports.details.extend(details);
        errors.into_iter().min_by_key(|error| error.0).map_or(Ok(()), |error| Err(error.1))
    }

    /// Takes blocks until none is left.
    fn work(&self, queue: &Queue<'_>, context: Context<'_>, observer: &mut dyn Observer) {
        let (mut block, mut log) = (Block::default(), Log::default());
        while lock(&queue.errors).is_empty() {
            let (mut slots, results, total) = {
                let (slots, results) = &mut *lock(&queue.rest);
                let (own, Some(all)) = (slots.take(queue.width), results.take()) else { return };
                let (own_results, others) = all.split_at_col_mut(own.cases.len());
                *results = Some(others).filter(|others| others.ncols() > 0);
                (own, own_results, slots.cases.len())
            };
            let (first, count) = (slots.cases.start, slots.cases.len());
            let solved = block
                .load(
                    self.cases,
                    queue.first + first..queue.first + slots.cases.end,
                    &self.solver.problem,
                    self.ignored,
                )
                .and_then(|()| {
                    let shared = self.solver.problem.case(&[], self.b);
                    let cases: Vec<Case<'_>> = (0..count).map(|k| block.case(k, &shared)).collect();
                    let mut call = Call::new(context, observer, &mut log);
                    call.may_remember = false;
                    let (points, details) = self.solve_block(&cases, &mut slots, &mut call)?;
                    lock(&queue.details).extend(details);
                    write(&points, results);
                    Ok(())
                });
            lock(&queue.errors).extend(solved.err().map(|error| (first, error)));
            let done = queue.done.fetch_add(count, Relaxed) + count;
            observer.after_cases(done, done + total);
        }
    }

    /// Fails for a case whose own sides cross.
    fn check_sides(&self, case: &Case<'_>) -> Result<(), Error> {
        if self.cases.has_own_sides() {
            checks::check_sides("bound", case.bounds)?;
            checks::check_sides("inequality", case.sides)?;
        }
        Ok(())
    }

    /// Solves one block, and records each case. Returns the points, and what the summaries cannot hold.
    fn solve_block(
        &self,
        cases: &[Case<'_>],
        slots: &mut Slots<'_>,
        call: &mut Call<'_>,
    ) -> Result<Solved, Error> {
        let joins = |case: &Case<'_>| self.solver.is_shared(case) && self.check_sides(case).is_ok();
        let together: Cow<'_, [Case<'_>]> = if cases.iter().all(joins) {
            cases.into()
        } else {
            cases.iter().copied().filter(joins).collect()
        };
        let mut block = None;
        if !together.is_empty() && call.limit().is_none() {
            // Each case meets an error again when it is solved alone, and reports it then.
            block = self
                .solver
                .solve_block(&together, call)
                .ok()
                .flatten()
                .map(|block| (block.stage, block.answers.into_iter()));
        }
        let (mut points, mut details) = (Vec::with_capacity(cases.len()), Vec::new());
        for (k, case) in cases.iter().enumerate() {
            call.start_case();
            let mut solved = None;
            if let Some((stage, answers)) = block.as_mut().filter(|_| joins(case)) {
                solved = answers.next().flatten();
                solved.iter().for_each(|judged| {
                    call.count(*stage, case.x0, &judged.answer.x, judged.residual())
                });
            }
            let (x, detail) = match self.solve_case(k, case, solved, slots, call) {
                Err(error @ (Error::OutOfRange | Error::Sides { .. })) => {
                    slots.give_up(
                        k,
                        if error == Error::OutOfRange {
                            Status::Stalled
                        } else {
                            Status::Inconsistent
                        },
                        true,
                    );
                    (case.x0.to_vec(), Some(Detail::Failed(error)))
                }
                other => other?,
            };
            points.push(x);
            details.extend(detail.map(|detail| (slots.cases.start + k, detail)));
        }
        Ok((points, details))
    }

    /// Records case `k`, after solving it alone unless its block has `solved` it.
    fn solve_case(
        &self,
        k: usize,
        case: &Case<'_>,
        solved: Option<Judged>,
        slots: &mut Slots<'_>,
        call: &mut Call<'_>,
    ) -> Result<(Vec<f64>, Option<Detail>), Error> {
        let judged = match solved {
            Some(judged) => judged,
            None => {
                self.check_sides(case)?;
                // The first case gets its measured start even after a limit, so that its report says how far off that is.
                if let Some(status) = call.limit().filter(|_| slots.cases.start + k > 0) {
                    slots.give_up(k, status, false);
                    return Ok((case.x0.to_vec(), None));
                }
                self.solver.solve(case, call)?
            }
        };
        let options = call.options();
        let detail = slots.record(k, &judged, call.log(), options)?;
        Ok((judged.answer.x, detail))
    }
}

/// Copies the points along whichever direction is contiguous in `results`.
fn write(points: &[Vec<f64>], results: MatMut<'_, f64>) {
    if results.row_stride() == 1 {
        results
            .col_iter_mut()
            .zip(points)
            .for_each(|(mut column, x)| column.copy_from(ColRef::from_slice(x)));
    } else {
        for (j, row) in results.row_iter_mut().enumerate() {
            row.iter_mut().zip(points).for_each(|(value, x)| *value = x[j]);
        }
    }
}
