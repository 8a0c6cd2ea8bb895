//! `cargo xtask`: builds what a job needs, and runs it.

mod cases;
mod ci;
mod python;
mod shell;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use shell::{Profile, cargo, run, target};
use std::path::PathBuf;
use std::process::Command;

/// Runs pcrm's experiments and checks.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Repeat the paper's experiment; the report goes to target/reproduce
    Reproduce {
        /// Run only a few of the configurations
        #[arg(long)]
        quick: bool,
        /// The seed of the random draw
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Run the theorem tests on many more cases, and tally the verdicts on generated problems
    Verify {
        /// Run only this part
        part: Option<Verified>,
        /// Cases for each theorem, and the number of generated problems
        #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
        cases: u32,
        /// The seed of the random draw
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Run a folder of problems with known answers through the command, and print each error
    Cases(cases::Arguments),
    /// Time pcrm against NumPy, SciPy, PyAMG, SuiteSparse and QP solvers; the tables go to target/compare
    Compare {
        /// A folder of real matrices, laid out as for `cases` [default: ../shared/cases, if it exists]
        #[arg(long, value_name = "DIR")]
        cases: Option<PathBuf>,
        /// The seed from which the parts `survey` and `curved` draw their problems
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// Run only these parts (such as survey, generated, real or mpi) or classes (such as square, or
        /// square:500,1000 for sizes of your own). An unknown word lists them all. By default
        /// every part runs but mpi
        #[arg(value_name = "WORD")]
        words: Vec<String>,
    },
    /// Run every check. Needs Python and Open MPI, which .ci/run installs
    Ci,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Verified {
    /// The paper's theorems
    Theorems,
    /// Hard systems with answers in many digits, and mixtures of all features with exact or planted answers
    Systems,
}

fn verify(only: Option<Verified>, cases: u32, seed: u64) -> Result<()> {
    let parts: [(Verified, &[&str]); 2] = [
        (Verified::Theorems, &["test", "--test", "theorems"]),
        (Verified::Systems, &["test", "--test", "trust", "generated", "--", "--nocapture"]),
    ];
    parts.into_iter().filter(|part| only.is_none_or(|only| only == part.0)).try_for_each(
        |(_, arguments)| {
            run(cargo(arguments)
                .env("PCRM_CASES", cases.to_string())
                .env("PCRM_SEED", seed.to_string()))
        },
    )
}

fn reproduce(quick: bool, seed: u64) -> Result<()> {
    let mut command = Command::new(Profile::Dev.binary("pcrm-bench")?);
    run(command
        .args(["reproduce", "--seed", &seed.to_string(), "--out"])
        .arg(target().join("reproduce"))
        .args(quick.then_some("--quick")))
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Reproduce { quick, seed } => reproduce(quick, seed),
        Task::Verify { part, cases, seed } => verify(part, cases, seed),
        Task::Cases(arguments) => cases::check(&arguments),
        Task::Compare { cases, seed, words } => {
            python::compare(cases.or_else(shell::shared_cases), seed, &words)
        }
        Task::Ci => ci::run_all(),
    }
}
