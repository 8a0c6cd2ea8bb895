//! Watching a solve, and ending it early.

use std::ops::ControlFlow;

/// A solve's state.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The sweeps done.
    pub iteration: usize,
    /// The projections done.
    pub projections: usize,
    /// The [residual](crate::Report::residual) at `point`.
    pub residual: f64,
    /// The point.
    pub point: &'a [f64],
}

/// Watches a solve, on the thread that called it. Any `FnMut(&Progress) -> ControlFlow<()>` is one.
///
/// Watching never changes the iterates.
pub trait Observer {
    /// Called after each sweep. `Break` ends the run as [`Interrupted`](crate::Status::Interrupted).
    fn after_sweep(&mut self, progress: &Progress<'_>) -> ControlFlow<()>;

    /// Whether to call [`Self::after_sweep`] at all; its residual may cost a pass over A.
    fn wants_sweeps(&self) -> bool {
        true
    }

    /// Asked between sweeps and between pieces of the set-up. `true` ends the run too.
    fn is_cancelled(&mut self) -> bool {
        false
    }

    /// Shown the best point so far before a factorization, which may be long and cannot be ended.
    fn before_factoring(&mut self, _best: &Progress<'_>) {}

    /// Called when that factorization is over.
    fn after_factoring(&mut self) {}

    /// Told now and then how many of a call's cases are done.
    fn after_cases(&mut self, _done: usize, _total: usize) {}
}

impl<F: FnMut(&Progress<'_>) -> ControlFlow<()>> Observer for F {
    fn after_sweep(&mut self, progress: &Progress<'_>) -> ControlFlow<()> {
        self(progress)
    }
}

/// The observer that does nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unobserved;

impl Observer for Unobserved {
    fn after_sweep(&mut self, _progress: &Progress<'_>) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn wants_sweeps(&self) -> bool {
        false
    }
}
