//! What P-CRM gains from each number of threads.

use crate::timing::timed;
use anyhow::Result;
use pcrm_bench_cli::coherent;
use pcrm_solvers::{Method, Options, StopRule};

/// Rows, columns and blocks. The first is one of the paper's, where the set-up is nearly all the
/// work. The others have many small blocks, and spend their time in sweeps.
const SHAPES: [(usize, usize, usize); 3] = [(12500, 500, 26), (1600, 2000, 200), (3200, 4000, 400)];
/// The wide systems converge slowly, and this many sweeps show their pace.
const MOST_SWEEPS: usize = 20;
/// The thread counts take turns this often, so that a slow spell of the machine favours none.
const ROUNDS: usize = 5;

/// One part of one problem's solve.
pub(super) struct Scaling {
    pub(super) problem: String,
    pub(super) part: &'static str,
    /// For each of the [`thread_counts`].
    pub(super) seconds: Vec<f64>,
}

impl Scaling {
    pub(super) fn speed_ups(&self) -> impl Iterator<Item = f64> {
        self.seconds.iter().map(|seconds| self.seconds[0] / seconds)
    }
}

/// The powers of two below the number of cores, and that number.
pub(super) fn thread_counts() -> Vec<usize> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    (0..).map(|power| 1 << power).take_while(|&count| count < cores).chain([cores]).collect()
}

pub(super) fn measure(quick: bool, seed: u64) -> Result<Vec<Scaling>> {
    let mut scalings = Vec::new();
    for &(rows, columns, blocks) in &SHAPES[..if quick { 2 } else { SHAPES.len() }] {
        let problem = coherent(rows, columns, 0.1, seed);
        let options = Options::new().method(Method::Pcrm).blocks(blocks).full_blocks(true);
        let options = options.stop_rule(StopRule::Step(1e-5)).max_iterations(MOST_SWEEPS);
        let mut setups = vec![f64::INFINITY; thread_counts().len()];
        let mut sweeps = setups.clone();
        for _ in 0..ROUNDS {
            for (place, threads) in thread_counts().into_iter().enumerate() {
                let run = timed(&problem, &options.clone().threads(threads))?;
                setups[place] = setups[place].min(run.setup);
                sweeps[place] =
                    sweeps[place].min(run.iterations / run.solution.report.iterations as f64);
            }
        }
        let problem = format!("{rows} × {columns}, {blocks} blocks");
        scalings.push(Scaling { problem: problem.clone(), part: "set-up", seconds: setups });
        scalings.push(Scaling { problem, part: "a sweep", seconds: sweeps });
    }
    Ok(scalings)
}
