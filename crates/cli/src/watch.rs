//! The progress bar, Ctrl-C, and leaving a factorization that cannot be stopped.

use crate::outcome::Outcome;
use crate::signals;
use indicatif::{ProgressBar, ProgressStyle};
use pcrm_solvers::{Method, Observer, Progress, Status};
use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A run this short gets no bar, and a factorization gets this long to end by itself.
const GRACE: Duration = Duration::from_millis(400);
/// Often enough that the bar moves smoothly and Ctrl-C feels immediate.
const TICK: Duration = Duration::from_millis(50);
const BAR_STEPS: f64 = 1000.0;

/// What the watch needs to know of the command line.
pub(crate) struct Watch {
    /// Whether to draw a bar, if standard error is a terminal.
    pub(crate) draws: bool,
    pub(crate) tolerance: f64,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) method: Method,
    /// Whether the bar counts cases. Watching their sweeps would keep them on one thread.
    pub(crate) has_cases: bool,
}

#[derive(Default)]
struct State {
    sweep: Option<(usize, f64)>,
    /// How many of how many cases are done.
    cases: Option<(usize, usize)>,
    /// The best point before the factorization now under way, and when that began.
    fallback: Option<(Vec<f64>, Outcome, Instant)>,
}

struct Watcher<'a> {
    state: &'a Mutex<State>,
    method: &'static str,
    /// The start, if a fallback should be kept.
    start: Option<&'a [f64]>,
    shows_sweeps: bool,
    began: Instant,
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Observer for Watcher<'_> {
    fn after_sweep(&mut self, progress: &Progress<'_>) -> ControlFlow<()> {
        lock(self.state).sweep = Some((progress.iteration, progress.residual));
        ControlFlow::Continue(())
    }

    fn wants_sweeps(&self) -> bool {
        // Watching may cost a pass over A, so it starts with the bar.
        self.shows_sweeps && self.began.elapsed() > GRACE
    }

    fn after_cases(&mut self, done: usize, total: usize) {
        lock(self.state).cases = Some((done, total));
    }

    fn is_cancelled(&mut self) -> bool {
        signals::is_interrupted()
    }

    fn before_factoring(&mut self, best: &Progress<'_>) {
        let fallback = |start| {
            (
                best.point.to_vec(),
                Outcome::unfinished(self.method, best, start, self.began.elapsed()),
                Instant::now(),
            )
        };
        lock(self.state).fallback = self.start.map(fallback);
    }

    fn after_factoring(&mut self) {
        lock(self.state).fallback = None;
    }
}

/// Runs one solve under watch, catches Ctrl-C, and waits for the solve to return by itself.
pub(crate) fn watched_to_the_end<T>(
    quiet: bool,
    tolerance: f64,
    time_limit: Option<Duration>,
    solve: impl FnOnce(&mut dyn Observer) -> T,
) -> T {
    signals::catch_interrupts();
    let watch =
        Watch { draws: !quiet, tolerance, time_limit, method: Method::Auto, has_cases: false };
    watched(watch, None, |_, outcome| outcome.exit_code(), solve)
}

/// Runs `solve` under watch. If it is stuck in a factorization when it should end, and `start` is
/// given, `rescue` gets the best point so far and the process exits with the code that it returns.
pub(crate) fn watched<T>(
    watch: Watch,
    start: Option<&[f64]>,
    rescue: impl Fn(&[f64], Outcome) -> u8 + Send,
    solve: impl FnOnce(&mut dyn Observer) -> T,
) -> T {
    let draws = watch.draws && std::io::stderr().is_terminal();
    let (state, began, (running, ended)) =
        (&Mutex::new(State::default()), Instant::now(), channel::<()>());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let (mut bar, mut due) = (None, None);
            while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                if draws && began.elapsed() > GRACE {
                    show(bar.get_or_insert_with(new_bar), &lock(state), watch.tolerance);
                }
                let is_interrupted = signals::is_interrupted();
                if is_interrupted || watch.time_limit.is_some_and(|limit| began.elapsed() > limit) {
                    // The lock stays held, so the solve cannot go on to write files of its own.
                    let mut state = lock(state);
                    if let Some((point, mut outcome, since)) = state
                        .fallback
                        .take_if(|_| due.get_or_insert_with(Instant::now).elapsed() > GRACE)
                    {
                        bar.take().inspect(ProgressBar::finish_and_clear);
                        outcome.status =
                            if is_interrupted { Status::Interrupted } else { Status::TimeLimit };
                        outcome.seconds.setup = since.elapsed().as_secs_f64();
                        std::process::exit(rescue(&point, outcome).into());
                    }
                }
            }
            bar.inspect(ProgressBar::finish_and_clear);
        });
        let result = solve(&mut Watcher {
            state,
            method: watch.method.name(),
            start,
            shows_sweeps: draws && !watch.has_cases,
            began,
        });
        drop(running);
        result
    })
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} [{bar:24}] {msg}, {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(BAR_STEPS as u64).with_style(style.progress_chars("=> "))
}

/// The bar's length stands for the cases, or for the digits that the tolerance asks for.
fn show(bar: &ProgressBar, state: &State, tolerance: f64) {
    if let Some((done, total)) = state.cases {
        bar.set_position((BAR_STEPS * done as f64 / total.max(1) as f64) as u64);
        return bar.set_message(format!("{done} of {total} cases"));
    }
    let Some((iteration, residual)) = state.sweep else { return bar.set_message("preparing") };
    bar.set_position((BAR_STEPS * (residual.ln() / tolerance.ln()).clamp(0.0, 1.0)) as u64);
    bar.set_message(format!("sweep {iteration}, residual {residual:.1e}"));
}
