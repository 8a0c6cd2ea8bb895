//! What the commands share that take a labelled table and give it back changed.

use crate::args::TableArgs;
use crate::delivery::{Delivery, check_sheet, write_workbook};
use crate::failure::{Failure, say};
use crate::files::Files;
use crate::outcome::{Names, Outcome};
use crate::sinks::{Claims, Sink, format_of, is_workbook};
use crate::source::{Source, Values};
use crate::summary;
use crate::watch::watched_to_the_end;
use pcrm_formats::{Array, Entry, Format, Reader};
use pcrm_solvers::faer::MatRef;
use pcrm_solvers::{Error, Observer, Options, Solution, Status};
use pcrm_tables::internal::{Axis, Frame};
use std::time::Instant;

/// The values, row after row.
pub(crate) fn by_rows(array: &Array) -> Vec<f64> {
    let mut values = vec![0.0; array.nrows() * array.ncols()];
    array.entries().for_each(|(i, j, value)| values[i * array.ncols() + j] += value);
    values
}

/// A run whose outputs were found to be writable.
pub(crate) struct Job<'a> {
    args: &'a TableArgs,
    options: Options,
    output: Sink,
    /// `None` for a workbook.
    format: Option<Format>,
    report: Option<Sink>,
    began: Instant,
    pub(crate) files: Files,
}

impl<'a> Job<'a> {
    pub(crate) fn new(
        args: &'a TableArgs,
        sources: impl IntoIterator<Item = &'a Source>,
    ) -> Result<Self, Failure> {
        let options = Options::new()
            .tolerance(args.tol)
            .max_iterations(args.max_iter)
            .time_limit(args.time_limit);
        options.check()?;
        let mut claims = Claims::beside(sources.into_iter().chain(&args.fixed).collect());
        let output = claims.claim("--output", args.output.as_ref())?.unwrap_or(Sink::Stdout);
        let report = claims.claim("--report", args.report.as_ref())?;
        let format = (!is_workbook(args.output.as_deref()))
            .then(|| format_of(args.output.as_deref(), Format::Csv))
            .transpose()?;
        Ok(Self {
            args,
            options,
            output,
            format,
            report,
            began: Instant::now(),
            files: Files::new(None),
        })
    }

    /// One number for all cells, or a table with these rows and columns, in which an empty cell means `empty`.
    ///
    /// If that is NaN, the table is symmetric, and an empty cell means its mirror image.
    pub(crate) fn like(
        &mut self,
        values: &Values,
        [rows, columns]: &mut [Axis; 2],
        empty: f64,
    ) -> Result<Vec<f64>, Failure> {
        let source = match values {
            Values::Same(value) => return Ok(vec![*value; rows.len * columns.len]),
            Values::File(source) => source,
        };
        let reader = Reader::matrix().expecting_rows(rows.len).allowing_infinite(true);
        if empty.is_nan() {
            return Ok(by_rows(&self.files.square(source, reader, rows)?));
        }
        let (array, own_rows) =
            self.files.matrix(source, reader.allowing_missing(true), columns)?;
        let order = self.files.alignment.matched(own_rows, rows)?;
        Ok(by_rows(&array.reordered(order.as_deref(), None))
            .into_iter()
            .map(|value| if value.is_nan() { empty } else { value })
            .collect())
    }

    pub(crate) fn fixed(&mut self, axes: &mut [Axis; 2]) -> Result<Option<Vec<bool>>, Failure> {
        let Some(source) = &self.args.fixed else { return Ok(None) };
        let marks = self.like(&Values::File(source.clone()), axes, 0.0)?;
        match marks.iter().find(|&&mark| mark != 0.0 && mark != 1.0) {
            Some(mark) => Err(Failure::new(format!(
                "{source} holds {mark}, but --fixed takes only 1 or true, and 0, false or an empty cell"
            ))),
            None => Ok(Some(marks.iter().map(|&mark| mark == 1.0).collect())),
        }
    }

    /// Solves, writes the table with the labels of `axes`, and tells how it went.
    ///
    /// `headline` gives the words for a converged or an inconsistent outcome, and `unfinished` says what else was written.
    pub(crate) fn finish(
        self,
        axes: &[Axis; 2],
        names: Names<'_>,
        solve: impl FnOnce(&Options, &mut dyn Observer) -> Result<Solution, Error>,
        (headline, unfinished): (impl Fn(&Outcome) -> String, &str),
    ) -> Result<u8, Failure> {
        let (args, read, [rows, columns]) =
            (self.args, self.began.elapsed().as_secs_f64(), axes.each_ref().map(Axis::naming));
        if self.format.is_none() {
            check_sheet(axes[0].len, axes[1].len)?;
        }
        self.files.tell();
        let solution = watched_to_the_end(args.quiet, args.tol, args.time_limit, |observer| {
            solve(&self.options, observer)
        })?;
        let mut outcome = Outcome::new(solution.report, args.tol, names);
        outcome.seconds.read = read;
        let found = MatRef::from_row_major_slice(&solution.x, axes[0].len, axes[1].len);
        let page = Frame { rows: &rows, columns: &columns, shape: found.shape() }
            .page(|i, j| Entry::number(found[(i, j)]));
        let mut delivery = Delivery::default();
        delivery.add(Some(&self.output), |out| match self.format {
            None => write_workbook(out, &[("Solution", page)], args.quiet),
            Some(Format::Csv) if !(rows.is_empty() && columns.is_empty()) => page.write_csv(out),
            Some(format) => pcrm_formats::write(out, format, found),
        });
        delivery.add_json(self.report.as_ref(), &outcome);
        delivery.finish()?;
        match outcome.status {
            Status::Converged if args.quiet => {}
            Status::Converged | Status::Inconsistent => {
                say(&format!("{}: {}", outcome.status.name(), headline(&outcome)))
            }
            status => {
                say(&format!(
                    "{}: the residual is still {:.1e}, above the tolerance {:e}; {unfinished}",
                    status.name(),
                    outcome.residual,
                    args.tol
                ));
                say("  hint: allow more with --max-iter or --time-limit, or raise --tol");
            }
        }
        summary::figures(&outcome)
            .iter()
            .filter(|_| !args.quiet)
            .for_each(|line| say(&format!("  {line}")));
        outcome.warnings.iter().for_each(|doubt| say(&format!("warning: {}", doubt.message)));
        Ok(outcome.exit_code())
    }
}
