//! Running a solve without the GIL, while Ctrl-C and a callback still work.

use crate::calls::take_raised;
use crate::calls::{attached, call};
use crate::solver_error;
use numpy::PyArray1;
use pcrm_solvers::{Error, Observer, Progress};
use pyo3::prelude::*;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// Taking the GIL can mean waiting for another thread, so it is not done every sweep.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

struct Watcher {
    /// Takes the iteration, the residual and the point, and returns whether to stop.
    callback: Option<Py<PyAny>>,
    last_check: Instant,
    raised: Option<PyErr>,
}

impl Observer for Watcher {
    fn after_sweep(&mut self, progress: &Progress<'_>) -> ControlFlow<()> {
        let Some(callback) = self.callback.as_ref().filter(|_| self.raised.is_none()) else {
            return ControlFlow::Continue(());
        };
        let stop = attached(|py| {
            let point = PyArray1::from_slice(py, progress.point);
            call(callback.bind(py), (progress.iteration, progress.residual, point))?.is_truthy()
        });
        if stop.map_err(|error| self.raised = Some(error)) == Ok(false) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }

    fn wants_sweeps(&self) -> bool {
        self.callback.is_some()
    }

    fn is_cancelled(&mut self) -> bool {
        if self.raised.is_none() && self.last_check.elapsed() > SIGNAL_INTERVAL {
            // Once the interpreter is shutting down, there are no signal handlers left to run.
            self.raised = Python::try_attach(|py| py.check_signals()).and_then(Result::err);
            self.last_check = Instant::now();
        }
        self.raised.is_some()
    }
}

pub(crate) fn watched<T: Send>(
    py: Python<'_>,
    callback: Option<Py<PyAny>>,
    solve: impl FnOnce(&mut dyn Observer) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let mut watcher = Watcher { callback, last_check: Instant::now(), raised: None };
    let result = py.detach(|| solve(&mut watcher));
    let result = take_raised().map_or_else(|| result.map_err(solver_error), Err);
    watcher.raised.map_or(result, Err)
}
