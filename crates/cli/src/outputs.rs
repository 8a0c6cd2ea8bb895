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

pub(crate) enum Sink {
    Stdout,
    File(Destination),
}

/// Does nothing if the output was not asked for.
fn write_to(
    sink: Option<&Sink>,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    match sink {
        None => Ok(()),
        Some(Sink::Stdout) => to_stdout(fill),
        Some(Sink::File(destination)) => Ok(destination.write(fill)?),
    }
}

pub(crate) struct Outputs {
    solution: Sink,
    format: Format,
    report: Option<Sink>,
    history: Option<Sink>,
    plot: Option<Sink>,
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
    ) -> Result<Option<Sink>, Failure> {
        let Some(path) = path else { return Ok(None) };
        if path.as_os_str() == "-" || path.as_os_str() == "/dev/stdout" {
            return Ok(Some(Sink::Stdout));
        }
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
        Ok(Some(Sink::File(destination)))
    }
}

pub(crate) fn write_json(sink: Option<&Sink>, value: &impl Serialize) -> Result<(), Failure> {
    write_to(sink, |out| writeln!(out, "{}", serde_json::to_string_pretty(value)?))
}

impl Outputs {
    pub(crate) fn check(args: &ProjectArgs) -> Result<Self, Failure> {
        let mut claims = Claims::beside([&args.matrix, &args.rhs].into_iter().chain(&args.point));
        let solution = claims.claim("--output", args.output.as_ref())?.unwrap_or(Sink::Stdout);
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
        let results = [
            write_to(Some(&self.solution), |out| pcrm_formats::write(out, self.format, solutions)),
            write_json(self.report.as_ref(), outcome),
            write_to(self.history.as_ref(), |out| write_history(out, outcome)),
            write_to(self.plot.as_ref(), |out| {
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
