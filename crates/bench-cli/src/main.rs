//! The `pcrm-bench` command: writes test problems, and repeats the paper's experiments.

mod chart;
mod convex;
mod experiment;
mod output;
mod profile;
mod reproduce;
mod timing;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};
use pcrm_bench_cli::{coherent, divergence_free, prescribed_angle, tomography};
use std::num::NonZeroUsize;
use std::path::PathBuf;

/// Writes test problems, and repeats the paper's experiments.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The folder to write into
    #[arg(long, global = true, default_value = "target/pcrm-bench")]
    out: PathBuf,
    /// The seed of the random draw
    #[arg(long, global = true, default_value_t = 1)]
    seed: u64,
}

#[derive(Subcommand)]
enum Command {
    /// Write A, b, a point and, where known, the answer
    #[command(subcommand)]
    Generate(Kind),
    /// Run the paper's experiment, check it, and write tables and plots
    Reproduce {
        /// Run only a few of the configurations
        #[arg(long)]
        quick: bool,
    },
    /// Run the same experiment on sizes or matrices of your own, and draw a performance profile
    Experiment(experiment::Arguments),
    /// Count the sweeps on convex sets, and draw the performance profiles of the methods
    Convex,
}

#[derive(Subcommand)]
enum Kind {
    /// The paper's dense matrix, (1 − c) N(0, 1) + c
    Paper {
        rows: NonZeroUsize,
        columns: NonZeroUsize,
        #[arg(long, default_value_t = 0.1)]
        coherence: f64,
    },
    /// Divergence-free fields on a closed staggered grid, such as 512 512 or 64 64 64
    Divergence {
        #[arg(required = true, num_args = 2..=3)]
        sides: Vec<NonZeroUsize>,
    },
    /// Parallel-beam tomography of SIDE × SIDE pixels
    Tomography { side: NonZeroUsize, views: NonZeroUsize },
    /// Two wide blocks that meet at an angle, in radians
    Angle { block_rows: NonZeroUsize, angle: f64 },
}

fn check_size(factors: &[usize]) -> Result<()> {
    ensure!(
        factors.iter().map(|&factor| factor as f64).product::<f64>() < 2e9,
        "the problem would have over 2,000,000,000 entries"
    );
    Ok(())
}

fn check_coherence(coherence: f64) -> Result<()> {
    ensure!((0.0..=1.0).contains(&coherence), "the coherence must lie between 0 and 1");
    Ok(())
}

fn main() -> Result<()> {
    let Cli { command, out, seed } = Cli::parse();
    std::fs::create_dir_all(&out)?;
    let problem = match command {
        Command::Convex => return convex::run(seed, &out),
        Command::Experiment(arguments) => return experiment::run(&arguments, seed, &out),
        Command::Reproduce { quick } => return reproduce::run(quick, seed, &out),
        Command::Generate(Kind::Paper { rows, columns, coherence }) => {
            check_coherence(coherence)?;
            check_size(&[rows.get(), columns.get()])?;
            coherent(rows.get(), columns.get(), coherence, seed)
        }
        Command::Generate(Kind::Divergence { sides }) => {
            let sides: Vec<usize> = sides.iter().map(|side| side.get()).collect();
            check_size(&[&sides[..], &[2 * sides.len()]].concat())?;
            divergence_free(&sides, seed)
        }
        Command::Generate(Kind::Tomography { side, views }) => {
            check_size(&[2, side.get(), side.get(), views.get()])?;
            tomography(side.get(), views.get())
        }
        Command::Generate(Kind::Angle { block_rows, angle }) => {
            ensure!(
                angle > 0.0 && angle <= std::f64::consts::FRAC_PI_2,
                "the angle must lie between 0 and π/2"
            );
            check_size(&[8, block_rows.get(), block_rows.get()])?;
            prescribed_angle(block_rows.get(), angle, seed)
        }
    };
    Ok(problem.save(&out)?)
}
