//! Problems with known answers, run through the command.

use crate::shell::Profile;
use anyhow::{Context, Result, ensure};
use serde_json::Value;
use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

#[derive(clap::Args, Default)]
pub(crate) struct Arguments {
    /// Has cases.csv (name, mode, allowed_error), and for each name a folder with A.mtx, b.txt,
    /// point.txt and expected.txt. For polyhedra, cases.csv has a status in place of the mode, and
    /// the folder has model.mps.gz in place of A and b, and perhaps sigma.txt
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

/// One problem's folder, and the command that solves it.
struct Case<'a> {
    launcher: &'a [String],
    folder: PathBuf,
    options: &'a [String],
}

/// What a run gave. The error is relative, and NaN where there is no point to expect.
struct Answer {
    code: Option<i32>,
    error: f64,
    report: Value,
}

impl Case<'_> {
    fn solve(&self, arguments: &[&str]) -> Result<Answer> {
        let mut command = Command::new(&self.launcher[0]);
        command.args(&self.launcher[1..]).current_dir(&self.folder).arg("project").args(arguments);
        let output = command
            .args(["--point", "point.txt", "--quiet", "--report", "-"])
            .args(self.options)
            .output()
            .with_context(|| format!("cannot run in {}", self.folder.display()))?;
        if output.status.code() == Some(2) {
            eprint!("{}", String::from_utf8_lossy(&output.stderr));
        }
        let text = String::from_utf8(output.stdout)?;
        let (x, report) = text.split_at(text.find('{').unwrap_or(text.len()));
        Ok(Answer {
            code: output.status.code(),
            error: error(&numbers(x)?, &self.folder.join("expected.txt"))?,
            report: serde_json::from_str(report).unwrap_or_default(),
        })
    }

    /// The answer, and what is wrong with it.
    fn of_equations(
        &self,
        least_squares: bool,
        allowed: f64,
    ) -> Result<(Answer, Option<&'static str>)> {
        let plain = self.solve(&["A.mtx", "b.txt"])?;
        if !least_squares {
            return Ok(judged(plain, allowed));
        }
        let (fit, fault) = judged(self.solve(&["A.mtx", "b.txt", "--least-squares"])?, allowed);
        let unrefused =
            (plain.code != Some(3)).then_some("not called inconsistent without --least-squares");
        Ok((fit, fault.or(unrefused)))
    }

    /// Likewise. Nothing is `allowed` where the polyhedron is empty.
    fn of_polyhedron(&self, allowed: Option<f64>) -> Result<(Answer, Option<&'static str>)> {
        let weights: &[&str] =
            if self.folder.join("sigma.txt").exists() { &["--sigma", "sigma.txt"] } else { &[] };
        let answer = self.solve(&[&["model.mps.gz"], weights].concat())?;
        if let Some(allowed) = allowed {
            return Ok(judged(answer, allowed));
        }
        let of_kind =
            |kind: &str| answer.report["multipliers"][kind].as_array().into_iter().flatten();
        let has_proof = ["equations", "inequalities", "bounds"]
            .into_iter()
            .flat_map(of_kind)
            .any(|multiplier| multiplier != 0.0);
        let fault = if answer.code != Some(3) {
            Some("not called inconsistent")
        } else {
            (!has_proof).then_some("no proof")
        };
        Ok((answer, fault))
    }
}

fn error(x: &[f64], expected: &Path) -> Result<f64> {
    if !expected.exists() {
        return Ok(f64::NAN);
    }
    let expected = numbers(&read_to_string(expected)?)?;
    let error = length(x.iter().zip(&expected).map(|(x, expected)| x - expected))
        / length(expected.iter().copied());
    Ok(if x.len() == expected.len() { error } else { f64::INFINITY })
}

fn judged(answer: Answer, allowed: f64) -> (Answer, Option<&'static str>) {
    let is_near = answer.error <= allowed;
    let fault = if answer.code != Some(0) {
        Some("not converged")
    } else {
        (!is_near).then_some("too far from expected.txt")
    };
    (answer, fault)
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
        let name = field("name")?;
        if !only.is_empty() && !only.iter().any(|wanted| wanted == name) {
            continue;
        }
        let (case, began) =
            (Case { launcher: &launcher, folder: dir.join(name), options }, Instant::now());
        let allowed = field("allowed_error")?;
        let (Answer { code, error, .. }, fault) = match field("status") {
            Ok("inconsistent") => case.of_polyhedron(None),
            Ok(_) => case.of_polyhedron(Some(allowed.parse()?)),
            Err(_) => case.of_equations(field("mode")? == "least-squares", allowed.parse()?),
        }?;
        let error = if error.is_nan() { "-".into() } else { format!("{error:.1e}") };
        let verdict = fault.map_or("ok".into(), |fault| format!("FAILED: {fault}"));
        println!(
            "{name:24} {:>4} {error:>9} {allowed:>9} {:8.3}  {verdict}",
            code.unwrap_or(-1),
            began.elapsed().as_secs_f64()
        );
        (count, failed) = (count + 1, failed + usize::from(fault.is_some()));
    }
    ensure!(count >= only.len().max(1), "cases.csv does not list all the cases asked for");
    ensure!(failed == 0, "{failed} of {count} cases failed");
    Ok(())
}
