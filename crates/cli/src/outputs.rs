//! The files that a run writes. All are checked before it starts.

use crate::args::ProjectArgs;
use crate::failure::Failure;
use crate::inputs::Inputs;
use crate::outcome::Outcome;
use crate::sinks::{Claims, Sink, write_json, write_to};
use crate::{plot, table};
use pcrm_formats::Format;
use pcrm_solvers::faer::MatRef;
use std::io::{self, BufWriter, Write};
use std::path::Path;

pub(crate) struct Outputs {
    solution: Option<Sink>,
    table: Option<Sink>,
    format: Format,
    report: Option<Sink>,
    history: Option<Sink>,
    plot: Option<Sink>,
    title: String,
    tolerance: f64,
}

/// Refuses a name that promises another format than the flag writes.
fn check_extension(
    flag: &str,
    path: Option<&Path>,
    format: &str,
    known: &[&str],
) -> Result<(), Failure> {
    match path.and_then(Path::extension) {
        Some(found) if !known.iter().any(|known| found.eq_ignore_ascii_case(known)) => {
            Err(Failure::new(format!("{flag} writes {format} only"))
                .hint(format!("end the name with .{}", known[0])))
        }
        _ => Ok(()),
    }
}

/// The format that the name of `--output` asks for, or `default` if it has no extension.
pub(crate) fn format_of(path: Option<&Path>, default: Format) -> Result<Format, Failure> {
    let Some(path) = path.filter(|path| path.extension().is_some()) else { return Ok(default) };
    Format::of_path(path).ok_or_else(|| {
        Failure::new(format!("the format of {} is not one that can be written", path.display()))
            .hint("end the name with .mtx, .npy, .csv or .txt")
    })
}

impl Outputs {
    pub(crate) fn check(args: &ProjectArgs) -> Result<Self, Failure> {
        let mut claims = Claims::beside(args.sources());
        let solution = claims.claim("--output", args.output.as_ref())?;
        let table = claims.claim("--table", args.table.as_ref())?;
        // A table on standard output holds the solution already, and must stay one table.
        let solution = solution.or((!matches!(table, Some(Sink::Stdout))).then_some(Sink::Stdout));
        let format = format_of(args.output.as_deref(), Format::Text)?;
        check_extension("--plot", args.plot.as_deref(), "SVG", &["svg"])?;
        check_extension("--table", args.table.as_deref(), "CSV", &["csv", "txt"])?;
        Ok(Self {
            solution,
            table,
            format,
            report: claims.claim("--report", args.report.as_ref())?,
            history: claims.claim("--history", args.history.as_ref())?,
            plot: claims.claim("--plot", args.plot.as_ref())?,
            title: args
                .subject()?
                .path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            tolerance: args.tol,
        })
    }

    /// Writes every file that it can, and returns the first failure.
    pub(crate) fn write(
        &self,
        inputs: &Inputs,
        solutions: MatRef<'_, f64>,
        outcome: &Outcome,
    ) -> Result<(), Failure> {
        let results = [
            write_to(self.solution.as_ref(), |out| {
                pcrm_formats::write(out, self.format, solutions)
            }),
            write_to(self.table.as_ref(), |out| {
                table::of_results(inputs, solutions, outcome).write(out)
            }),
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
