//! The files that a run writes. All are checked before it starts.

use crate::args::ProjectArgs;
use crate::delivery::{Delivery, check_sheet, write_workbook};
use crate::failure::Failure;
use crate::inputs::Inputs;
use crate::outcome::{Outcome, Results};
use crate::pages::Pages;
use crate::sinks::{Claims, Sink, check_extension, check_table_name, format_of, is_workbook};
use crate::{many, plot};
use pcrm_formats::Format;
use std::io::{self, BufWriter, Write};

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
    is_quiet: bool,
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
        check_table_name(args.table.as_deref())?;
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
            is_quiet: args.quiet,
        })
    }

    /// Refuses a workbook that could not hold the results.
    pub(crate) fn check_size(&self, inputs: &Inputs) -> Result<(), Failure> {
        let (unknowns, cases) = inputs.points.shape();
        let (rows, columns) = match (&inputs.facts.whole, &inputs.facts.across) {
            (Some(whole), _) => whole.shape(),
            (_, Some(_)) => (cases, unknowns),
            _ => (unknowns, cases),
        };
        if self.is_workbook { check_sheet(rows, columns) } else { Ok(()) }
    }

    pub(crate) fn write(&self, inputs: &Inputs, results: &Results) -> Result<(), Failure> {
        let Results { solutions, outcome, .. } = results;
        let is_across = inputs.facts.across.is_some();
        // A workbook, or a table in the readings' shape, is the solution, which need not flood the terminal too.
        let is_needless =
            self.is_default && self.table.is_some() && (is_across || self.is_workbook);
        let mut delivery = Delivery::default();
        delivery.add(self.solution.as_ref().filter(|_| !is_needless), |out| {
            pcrm_formats::write(
                out,
                self.format,
                if is_across { solutions.transpose() } else { solutions.as_ref() },
            )
        });
        delivery.add(self.table.as_ref(), |out| {
            let pages = Pages::new(inputs, results);
            if self.is_workbook {
                write_workbook(out, &pages.workbook(), self.is_quiet)
            } else {
                pages.csv().write_csv(out)
            }
        });
        delivery.add_json(self.report.as_ref(), outcome);
        delivery.add(self.history.as_ref(), |out| write_history(out, outcome));
        delivery.add(self.plot.as_ref(), |out| {
            out.write_all(self.picture(inputs, results)?.as_bytes())
        });
        delivery.finish()
    }

    /// The meters' scores where there are many cases with statistics, and otherwise the convergence.
    fn picture(&self, inputs: &Inputs, results: &Results) -> io::Result<String> {
        let many = results.reports.as_ref().filter(|reports| reports.len() > many::FEW);
        match many.and_then(|reports| reports.statistics()) {
            Some(all) => plot::meters(&self.title, &inputs.facts, all, results.faults()),
            None => plot::convergence(&self.title, &results.outcome, self.tolerance),
        }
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
