//! Times that mean something, for runs that may take only microseconds.

use anyhow::Result;
use pcrm_bench_cli::Problem;
use pcrm_solvers::{Options, Projector, Solution, Unobserved};
use std::time::{Duration, Instant};

/// A job is repeated until it has taken this long. Its median time is then steady to a few percent.
const LEAST_TOTAL: Duration = Duration::from_millis(40);

/// A solve, with the median seconds of its two parts.
pub(crate) struct Timed {
    pub(crate) solution: Solution,
    pub(crate) setup: f64,
    pub(crate) iterations: f64,
}

impl Timed {
    /// With the times of this one solve.
    pub(crate) fn once(solution: Solution) -> Self {
        let report = &solution.report;
        Self {
            setup: report.setup_time.as_secs_f64(),
            iterations: report.solve_time.as_secs_f64(),
            solution,
        }
    }
}

/// The last result of `job`, and the median of the times that `seconds` reads from each result and its whole time.
fn repeated<T>(
    job: impl Fn() -> Result<T>,
    seconds: impl Fn(&T, Duration) -> Duration,
) -> Result<(T, f64)> {
    let (began, mut times) = (Instant::now(), Vec::new());
    loop {
        let clock = Instant::now();
        let result = job()?;
        times.push(seconds(&result, clock.elapsed()));
        if began.elapsed() >= LEAST_TOTAL {
            times.sort();
            return Ok((result, times[times.len() / 2].as_secs_f64()));
        }
    }
}

/// Factors the blocks and iterates, each as often as its time needs.
pub(crate) fn timed(problem: &Problem, options: &Options) -> Result<Timed> {
    let matrix = problem.matrix();
    let prepare = || Ok(Projector::with_options(&matrix, problem.b(), options, &mut Unobserved)?);
    let (projector, factoring) = repeated(prepare, |_, whole| whole)?;
    let (solution, iterations) = repeated(
        || Ok(projector.project(problem.start())?),
        |solution, _| solution.report.solve_time,
    )?;
    Ok(Timed { setup: factoring + solution.report.setup_time.as_secs_f64(), iterations, solution })
}
