//! The files that a run writes. All are checked before it starts.

use crate::args::ProjectArgs;
use crate::failure::Failure;
use crate::inputs::Inputs;
use crate::outcome::{Outcome, Results};
use crate::sinks::{Claims, Sink, write_json, write_to};
use crate::{many, plot, table, workbook};
use pcrm_formats::Format;

use std::io::{self, BufWriter, Write};
use std::path::Path;

pub(crate) struct Outputs {
    solution: Option<Sink>,
    /// Whether the solution goes to standard output only because nothing else was said.
    is_default: bool,
    table: Option<Sink>,
    is_workbook: bool,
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

pub(crate) fn is_workbook(path: Option<&Path>) -> bool {
    path.and_then(Path::extension).is_some_and(|found| found.eq_ignore_ascii_case("xlsx"))
}

impl Outputs {
    pub(crate) fn check(args: &ProjectArgs) -> Result<Self, Failure> {
        let fixed = args.limits.fixed_source();
        let mut claims = Claims::beside(args.sources().into_iter().chain(&fixed).collect());
        let solution = claims.claim("--output", args.output.as_ref())?;
        let table = claims.claim("--table", args.table.as_ref())?;
        // A table on standard output holds the solution already, and must stay one table.
        let solution = solution.or((!matches!(table, Some(Sink::Stdout))).then_some(Sink::Stdout));
        let format = format_of(args.output.as_deref(), Format::Text)?;
        check_extension("--plot", args.plot.as_deref(), "SVG", &["svg"])?;
        check_extension(
            "--table",
            args.table.as_deref(),
            "CSV or a workbook",
            &["csv", "xlsx", "txt"],
        )?;
        Ok(Self {
            solution,
            is_default: args.output.is_none(),
            table,
            is_workbook: is_workbook(args.table.as_deref()),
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

    /// Refuses a workbook that could not hold the results.
    pub(crate) fn check_size(&self, inputs: &Inputs) -> Result<(), Failure> {
        let (unknowns, cases) = inputs.points.shape();
        let (rows, columns) =
            if inputs.facts.across.is_some() { (cases, unknowns) } else { (unknowns, cases) };
        if self.is_workbook { workbook::check_size(rows, columns) } else { Ok(()) }
    }

    /// Writes every file that it can, and returns the first failure.
    pub(crate) fn write(&self, inputs: &Inputs, results: &Results) -> Result<(), Failure> {
        let (Results { solutions, outcome, reports }, is_across) =
            (results, inputs.facts.across.is_some());
        // A workbook, or a table in the readings' shape, is the solution, which need not flood the terminal too.
        let is_needless =
            self.is_default && self.table.is_some() && (is_across || self.is_workbook);
        let written = [
            write_to(self.solution.as_ref().filter(|_| !is_needless), |out| {
                pcrm_formats::write(
                    out,
                    self.format,
                    if is_across { solutions.transpose() } else { solutions.as_ref() },
                )
            }),
            write_to(self.table.as_ref(), |out| match (self.is_workbook, is_across) {
                (true, _) => workbook::of_results(out, inputs, results, self.tolerance),
                (_, true) => table::like_readings(
                    inputs,
                    &|j, case| solutions[(j, case)],
                    &|_, _| false,
                    |frame| frame.write(out),
                ),
                _ => table::of_results(inputs, results, self.tolerance).write(out),
            }),
            write_json(self.report.as_ref(), outcome),
            write_to(self.history.as_ref(), |out| write_history(out, outcome)),
            write_to(self.plot.as_ref(), |out| {
                let scores = reports
                    .as_ref()
                    .filter(|reports| reports.len() > many::FEW)
                    .and_then(|reports| Some((reports.statistics()?, reports.faults())));
                let svg = scores.map_or_else(
                    || plot::convergence(&self.title, outcome, self.tolerance),
                    |(all, faults)| plot::meters(&self.title, &inputs.facts, all, faults),
                );
                out.write_all(svg?.as_bytes())
            }),
        ];
        written.into_iter().collect()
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
