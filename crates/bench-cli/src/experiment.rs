//! The paper's experiment, on the caller's own problems and methods.

use crate::chart::drawn;
use crate::output::{as_csv, publish, table};
use crate::profile::{self, Costs};
use crate::timing::timed;
use crate::{check_coherence, check_size};
use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use pcrm_bench_cli::{Problem, coherent, for_matrix};
use pcrm_formats::Reader;
use pcrm_solvers::{Method, Options, Status, StopRule};
use serde::Serialize;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

/// The name of P-CRM with all the memory that it can use.
const WITH_MEMORY: &str = "pcrm-memory";

#[derive(Args)]
pub(crate) struct Arguments {
    /// The sizes of the paper's random matrices
    #[arg(long, value_name = "ROWSxCOLUMNS", value_delimiter = ',', value_parser = parse_size, default_value = "5000x100,5000x250")]
    sizes: Vec<(usize, usize)>,
    /// Their coherences, from 0 to 1
    #[arg(long, value_delimiter = ',', default_value = "0,0.1,0.2")]
    coherence: Vec<f64>,
    /// Files with matrices to use instead. The solution is drawn as in the paper
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["sizes", "coherence"])]
    matrix: Vec<PathBuf>,
    /// The numbers of blocks, which are cut as the paper's authors did [default: rows / columns + 1, and at least 2]
    #[arg(long, value_delimiter = ',')]
    blocks: Vec<NonZeroUsize>,
    /// The numbers of threads [default: one for each core]
    #[arg(long, value_delimiter = ',')]
    threads: Vec<NonZeroUsize>,
    /// Any that `pcrm project --method` takes, and pcrm-memory
    #[arg(long, value_delimiter = ',', value_parser = parse_method, default_value = "pcrm,crm,cimmino")]
    methods: Vec<String>,
    /// A draw for each of these [default: --seed]
    #[arg(long, value_delimiter = ',')]
    seeds: Vec<u64>,
    /// What must fall to --tol
    #[arg(long, value_enum, default_value = "step")]
    stop: Stop,
    /// The limit of the stopping rule
    #[arg(long, default_value_t = 1e-5)]
    tol: f64,
    /// The most sweeps
    #[arg(long, default_value_t = 10_000)]
    max_iter: usize,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stop {
    /// The length of a step, as in the authors' script
    Step,
    /// The relative error, as in the paper's text
    Error,
}

fn parse_size(text: &str) -> Result<(usize, usize)> {
    let (rows, columns) = text.split_once(['x', '×']).context("write it like 5000x100")?;
    let (rows, columns) =
        (rows.trim().parse::<NonZeroUsize>()?.get(), columns.trim().parse::<NonZeroUsize>()?.get());
    check_size(&[rows, columns])?;
    Ok((rows, columns))
}

fn parse_method(name: &str) -> Result<String> {
    options_for(name).map(|_| name.into())
}

fn options_for(method: &str) -> Result<Options> {
    Ok(match method {
        WITH_MEMORY => Options::new().method(Method::Pcrm).memory(usize::MAX),
        name => Options::new().method(name.parse()?),
    })
}

#[derive(Serialize)]
struct Run {
    problem: String,
    seed: u64,
    blocks: usize,
    method: String,
    threads: usize,
    status: &'static str,
    sweeps: usize,
    projections: usize,
    evaluations: usize,
    error: f64,
    setup_seconds: f64,
    iteration_seconds: f64,
}

impl Run {
    fn is_solved(&self) -> bool {
        [Status::RuleMet, Status::Converged].map(Status::name).contains(&self.status)
    }

    fn cells(&self) -> Vec<String> {
        vec![
            self.problem.clone(),
            self.seed.to_string(),
            self.blocks.to_string(),
            self.method.clone(),
            self.threads.to_string(),
            self.status.into(),
            self.sweeps.to_string(),
            self.evaluations.to_string(),
            format!("{:.1e}", self.error),
            format!("{:.2}", 1e3 * self.setup_seconds),
            format!("{:.3}", 1e3 * self.iteration_seconds),
        ]
    }
}

const HEADER: [&str; 11] = [
    "problem",
    "seed",
    "blocks",
    "method",
    "threads",
    "status",
    "sweeps",
    "evaluations",
    "error",
    "set-up, ms",
    "iterations, ms",
];

/// The values that were `given`, or else the `default`.
fn counts(given: &[NonZeroUsize], default: usize) -> Vec<usize> {
    if given.is_empty() { vec![default] } else { given.iter().map(|count| count.get()).collect() }
}

impl Arguments {
    /// Each method with each number of threads.
    fn contenders(&self) -> Vec<(&str, usize)> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let mut threads: Vec<usize> =
            counts(&self.threads, cores).iter().map(|&count| count.min(cores)).collect();
        threads.sort_unstable();
        threads.dedup();
        self.methods
            .iter()
            .flat_map(|method| threads.iter().map(move |&count| (&method[..], count)))
            .collect()
    }

    /// Adds a run of every contender, for each number of blocks.
    fn race(&self, name: &str, problem: &Problem, seed: u64, runs: &mut Vec<Run>) -> Result<()> {
        eprintln!("{name}, seed {seed}");
        let (rows, columns) = (problem.b().len(), problem.start().len());
        let solution = problem.solution().context("the experiment needs a known solution")?;
        let stop = match self.stop {
            Stop::Step => StopRule::Step(self.tol),
            Stop::Error => StopRule::Error(self.tol),
        };
        for blocks in counts(&self.blocks, (rows / columns + 1).max(2).min(rows)) {
            for (method, threads) in self.contenders() {
                let options =
                    options_for(method)?.blocks(blocks).full_blocks(true).threads(threads);
                let options = options
                    .stop_rule(stop.clone())
                    .solution(solution)
                    .max_iterations(self.max_iter);
                let run =
                    timed(problem, &options).with_context(|| format!("{method} on {name}"))?;
                let report = &run.solution.report;
                runs.push(Run {
                    problem: name.into(),
                    seed,
                    blocks,
                    method: method.into(),
                    threads,
                    status: report.status.name(),
                    sweeps: report.iterations,
                    projections: report.projections,
                    evaluations: report.evaluations,
                    error: problem.error_of(&run.solution.x).unwrap_or(f64::NAN),
                    setup_seconds: run.setup,
                    iteration_seconds: run.iterations,
                });
            }
        }
        Ok(())
    }

    fn all_runs(&self, seeds: &[u64]) -> Result<Vec<Run>> {
        let mut runs = Vec::new();
        for path in &self.matrix {
            let array = Reader::matrix().read(path)?.array;
            let entries: Vec<_> = array.entries().filter(|entry| entry.2 != 0.0).collect();
            ensure!(!entries.is_empty(), "{} has only zeros", path.display());
            for &seed in seeds {
                let problem = for_matrix(array.nrows(), array.ncols(), &entries, seed);
                self.race(&path.display().to_string(), &problem, seed, &mut runs)?;
            }
        }
        for &(rows, columns) in self.sizes.iter().filter(|_| self.matrix.is_empty()) {
            for &coherence in &self.coherence {
                for &seed in seeds {
                    let name = format!("{rows} × {columns}, c = {coherence}");
                    self.race(&name, &coherent(rows, columns, coherence, seed), seed, &mut runs)?;
                }
            }
        }
        Ok(runs)
    }

    /// The `runs` are in the order of [`Self::race`].
    fn costs(&self, runs: &[Run], cost: fn(&Run) -> f64) -> Vec<Costs> {
        let contenders = self.contenders();
        let has_several_counts = contenders.len() > self.methods.len();
        let of = |(place, &(method, threads)): (usize, &(&str, usize))| Costs {
            name: if has_several_counts { format!("{method} on {threads}") } else { method.into() },
            per_problem: runs
                .chunks(contenders.len())
                .map(
                    |race| if race[place].is_solved() { cost(&race[place]) } else { f64::INFINITY },
                )
                .collect(),
        };
        contenders.iter().enumerate().map(of).collect()
    }
}

pub(crate) fn run(arguments: &Arguments, seed: u64, out: &Path) -> Result<()> {
    arguments.coherence.iter().try_for_each(|&coherence| check_coherence(coherence))?;
    let runs = arguments.all_runs(if arguments.seeds.is_empty() {
        std::slice::from_ref(&seed)
    } else {
        &arguments.seeds
    })?;
    let plot = drawn((1400, 540), |area| {
        let (left, right) = area.split_horizontally(700);
        profile::draw(
            &left,
            "By projections",
            "evaluations",
            &arguments.costs(&runs, |run| run.evaluations as f64),
        )?;
        profile::draw(
            &right,
            "By time, without the set-up",
            "time",
            &arguments.costs(&runs, |run| run.iteration_seconds),
        )
    })?;
    let text =
        format!("# The paper's experiment\n\n{}", table(&HEADER, runs.iter().map(Run::cells)));
    publish(&text, &[("runs.csv", as_csv(&runs)?)], &[("profile.svg", plot)], out)
}
