//! The files that a run writes. All are checked before it starts.

use crate::args::ProjectArgs;
use crate::failure::{Failure, to_stdout};
use crate::outcome::Outcome;
use crate::plot;
use pcrm_formats::{Destination, Format};
use pcrm_solvers::faer::MatRef;
use serde::Serialize;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

pub(crate) struct Outputs {
    solution: Option<Destination>,
    format: Format,
    report: Option<Destination>,
    history: Option<Destination>,
    plot: Option<Destination>,
    title: String,
    tolerance: f64,
}

/// Hands out destinations that are neither an input nor each other.
pub(crate) struct Claims<'a> {
    inputs: Vec<&'a Path>,
    taken: Vec<PathBuf>,
}

impl<'a> Claims<'a> {
    pub(crate) fn beside(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        Self { inputs: inputs.into_iter().map(PathBuf::as_path).collect(), taken: Vec::new() }
    }

    pub(crate) fn claim(
        &mut self,
        flag: &str,
        path: Option<&PathBuf>,
    ) -> Result<Option<Destination>, Failure> {
        let Some(path) = path else { return Ok(None) };
        let destination = Destination::new(path)?;
        if let Some(file) = destination.file() {
            // Opening a pipe to compare it could block.
            if let Some(input) = self.inputs.iter().find(|input| {
                input.is_file() && same_file::is_same_file(input, file).unwrap_or(false)
            }) {
                return Err(Failure::new(format!(
                    "{flag} would overwrite the input file {}",
                    input.display()
                ))
                .hint("choose another name"));
            }
            if self.taken.iter().any(|taken| taken == file) {
                return Err(Failure::new(format!(
                    "{flag} names {}, which another output also uses",
                    path.display()
                )));
            }
            self.taken.push(file.into());
        }
        Ok(Some(destination))
    }
}

pub(crate) fn write_json(
    destination: Option<&Destination>,
    value: &impl Serialize,
) -> Result<(), Failure> {
    let write = |out: &mut dyn Write| {
        out.write_all((serde_json::to_string_pretty(value)? + "\n").as_bytes())
    };
    Ok(destination.map_or(Ok(()), |destination| destination.write(write))?)
}

impl Outputs {
    pub(crate) fn check(args: &ProjectArgs) -> Result<Self, Failure> {
        let mut claims = Claims::beside([&args.matrix, &args.rhs].into_iter().chain(&args.point));
        let solution = claims.claim("--output", args.output.as_ref())?;
        let format = match &args.output {
            Some(path) if path.extension().is_some() => Format::of_path(path).ok_or_else(|| {
                Failure::new(format!(
                    "the format of {} is not one that can be written",
                    path.display()
                ))
                .hint("end the name with .mtx, .npy, .csv or .txt")
            })?,
            _ => Format::Text,
        };
        if args
            .plot
            .as_ref()
            .and_then(|path| path.extension())
            .is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"))
        {
            return Err(Failure::new("--plot draws SVG only").hint("end the name with .svg"));
        }
        Ok(Self {
            solution,
            format,
            report: claims.claim("--report", args.report.as_ref())?,
            history: claims.claim("--history", args.history.as_ref())?,
            plot: claims.claim("--plot", args.plot.as_ref())?,
            title: args.matrix.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            tolerance: args.tol,
        })
    }

    /// Writes every file that it can, and returns the first failure.
    pub(crate) fn write(
        &self,
        solutions: MatRef<'_, f64>,
        outcome: &Outcome,
    ) -> Result<(), Failure> {
        let to = |destination: &Option<Destination>,
                  fill: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            destination
                .as_ref()
                .map_or(Ok(()), |destination| destination.write(fill).map_err(Failure::from))
        };
        let solution = |out: &mut dyn Write| pcrm_formats::write(out, self.format, solutions);
        let results = [
            if self.solution.is_some() {
                to(&self.solution, &solution)
            } else {
                to_stdout(solution)
            },
            write_json(self.report.as_ref(), outcome),
            to(&self.history, &|out| write_history(out, outcome)),
            to(&self.plot, &|out| {
                out.write_all(plot::convergence(&self.title, outcome, self.tolerance)?.as_bytes())
            }),
        ];
        results.into_iter().collect()
    }
}

fn write_history(out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let (mut out, is_single) = (BufWriter::new(out), outcome.points.is_empty());
    writeln!(out, "iteration,residual,step{}", if is_single { "" } else { ",point" })?;
    for (history, point) in outcome.histories().into_iter().zip(1..) {
        let point = if is_single { String::new() } else { format!(",{point}") };
        history.iter().try_for_each(|record| {
            writeln!(out, "{},{:e},{:e}{point}", record.iteration, record.residual, record.step)
        })?;
    }
    out.flush()
}
