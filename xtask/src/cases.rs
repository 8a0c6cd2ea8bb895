//! Problems with known answers, run through the command.

use crate::shell::Profile;
use anyhow::{Context, Result, ensure};
use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

#[derive(clap::Args, Default)]
pub(crate) struct Arguments {
    /// Has cases.csv (name, mode, allowed_error), and for each name a folder with A.mtx, b.txt,
    /// point.txt and expected.txt
    pub(crate) dir: PathBuf,
    /// Run only these cases
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    pub(crate) only: Vec<String>,
    /// Run pcrm-mpi on this many ranks
    #[arg(long)]
    pub(crate) ranks: Option<usize>,
    /// Options for `pcrm project`, such as: -- --method pcrm --blocks 8
    #[arg(last = true)]
    pub(crate) options: Vec<String>,
}

fn numbers(text: &str) -> Result<Vec<f64>> {
    text.split_whitespace()
        .map(|word| word.parse().with_context(|| format!("{word:?} is not a number")))
        .collect()
}

fn length(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::hypot)
}

/// The exit code, and the relative error of what was written.
fn solve(
    launcher: &[String],
    folder: &Path,
    options: &[String],
    least_squares: bool,
) -> Result<(Option<i32>, f64)> {
    let mut command = Command::new(&launcher[0]);
    command.args(&launcher[1..]).current_dir(folder).args([
        "project",
        "A.mtx",
        "b.txt",
        "--point",
        "point.txt",
        "--quiet",
    ]);
    let output = command
        .args(options)
        .args(least_squares.then_some("--least-squares"))
        .output()
        .with_context(|| format!("cannot run in {}", folder.display()))?;
    if output.status.code() == Some(2) {
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
    }
    let (x, expected) = (
        numbers(&String::from_utf8(output.stdout)?)?,
        numbers(&read_to_string(folder.join("expected.txt"))?)?,
    );
    let error = length(x.iter().zip(&expected).map(|(x, expected)| x - expected))
        / length(expected.iter().copied());
    Ok((output.status.code(), if x.len() == expected.len() { error } else { f64::INFINITY }))
}

pub(crate) fn check(Arguments { dir, only, ranks, options }: &Arguments) -> Result<()> {
    let list = read_to_string(dir.join("cases.csv"))
        .with_context(|| format!("cannot read cases.csv in {}", dir.display()))?;
    let mut launcher = ranks.map_or(Vec::new(), |ranks| {
        ["mpirun", "--oversubscribe", "--mca", "btl", "self,vader", "-n", &ranks.to_string()]
            .map(String::from)
            .into()
    });
    launcher.push(
        Profile::Dev
            .binary(if ranks.is_some() { "pcrm-mpi" } else { "pcrm" })?
            .display()
            .to_string(),
    );
    let mut lines = list
        .lines()
        .filter(|line| !line.trim().is_empty())
        .map(|line| line.split(',').map(str::trim).collect::<Vec<_>>());
    let header = lines.next().unwrap_or_default();
    let (mut count, mut failed) = (0, 0);
    println!("{:24} {:>4} {:>9} {:>9} {:>8}", "case", "exit", "error", "allowed", "seconds");
    for cells in lines {
        let field = |name: &str| {
            header
                .iter()
                .zip(&cells)
                .find(|cell| *cell.0 == name)
                .map(|cell| *cell.1)
                .with_context(|| format!("cases.csv lacks a {name}"))
        };
        let (name, allowed, least_squares) = (
            field("name")?,
            field("allowed_error")?.parse::<f64>()?,
            field("mode")? == "least-squares",
        );
        if !only.is_empty() && !only.iter().any(|wanted| wanted == name) {
            continue;
        }
        let is_refused =
            !least_squares || solve(&launcher, &dir.join(name), options, false)?.0 == Some(3);
        let began = Instant::now();
        let (code, error) = solve(&launcher, &dir.join(name), options, least_squares)?;
        let verdict = match (code == Some(0) && error <= allowed, is_refused) {
            (true, true) => "ok",
            (true, false) => "FAILED: not called inconsistent without --least-squares",
            (false, _) => "FAILED",
        };
        println!(
            "{name:24} {:>4} {error:9.1e} {allowed:9.0e} {:8.3}  {verdict}",
            code.unwrap_or(-1),
            began.elapsed().as_secs_f64()
        );
        (count, failed) = (count + 1, failed + usize::from(verdict != "ok"));
    }
    ensure!(count >= only.len().max(1), "cases.csv does not list all the cases asked for");
    ensure!(failed == 0, "{failed} of {count} cases failed");
    Ok(())
}
