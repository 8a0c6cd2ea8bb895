//! `pcrm nearest-correlation`.

use crate::args::CorrelationArgs;
use crate::axis::Axis;
use crate::failure::{Failure, count, say};
use crate::files::Files;
use crate::outcome::{Names, Outcome};
use crate::outputs::format_of;
use crate::sinks::{Claims, Sink, write_json, write_to};
use crate::table::{self, name_or_number};
use crate::watch::{Watch, watched};
use crate::{memory, signals, summary};
use pcrm_formats::{Array, Format, Reader};
use pcrm_solvers::faer::{Mat, MatRef};
use pcrm_solvers::{Method, Options, Status, nearest_correlation};
use std::time::Instant;

/// Mirrored entries that differ by more than this were not merely rounded differently.
const PLAIN_ASYMMETRY: f64 = 1e-6;

/// A square table, with its columns in the order of its rows. Either list of labels may be empty.
struct Square {
    entries: Mat<f64>,
    row_labels: Vec<String>,
    column_labels: Vec<String>,
}

pub(crate) fn run(args: &CorrelationArgs) -> Result<u8, Failure> {
    let options = Options::new()
        .tolerance(args.tol)
        .max_iterations(args.max_iter)
        .time_limit(args.time_limit);
    options.check()?;
    let mut claims = Claims::beside(vec![&args.matrix]);
    let output = claims.claim("--output", args.output.as_ref())?.unwrap_or(Sink::Stdout);
    let report = claims.claim("--report", args.report.as_ref())?;
    let format = format_of(args.output.as_deref(), Format::Csv)?;

    let began = Instant::now();
    let given = read(args)?;
    let (order, reading) = (given.entries.nrows(), began.elapsed().as_secs_f64());
    let _guard = memory::while_using(&args.matrix, (order, order));
    warn_of_asymmetry(&given);
    signals::catch_interrupts();
    let watch = Watch {
        draws: !args.quiet,
        tolerance: args.tol,
        time_limit: args.time_limit,
        method: Method::Auto,
    };
    let solution = watched(
        watch,
        None,
        |_, outcome| outcome.exit_code(),
        |observer| {
            nearest_correlation(given.entries.as_ref(), args.min_eigenvalue, &options, observer)
        },
    )?;
    let mut outcome = Outcome::new(solution.report, args.tol, Names::default());
    outcome.seconds.read = reading;

    let found = MatRef::from_row_major_slice(&solution.x, order, order);
    let is_labelled = !(given.row_labels.is_empty() && given.column_labels.is_empty());
    let written = write_to(Some(&output), |out| match format {
        Format::Csv if is_labelled => {
            table::of_square(&given.row_labels, &given.column_labels, found).write(out)
        }
        _ => pcrm_formats::write(out, format, found),
    });
    written.and(write_json(report.as_ref(), &outcome))?;
    summarize(args, &outcome, order);
    Ok(outcome.exit_code())
}

fn read(args: &CorrelationArgs) -> Result<Square, Failure> {
    let (source, mut files) = (&args.matrix, Files::new(None));
    let mut file = files.read_once(source, Reader::matrix())?;
    let is_index = file.array.ncols() == file.array.nrows() + 1
        && file.possible_index.as_ref().is_some_and(|index| index.is_likely);
    files.accept(source, &mut file, Some(is_index))?;
    let (order, width) = (file.array.nrows(), file.array.ncols());
    if order != width {
        let (rows, columns) = (count(order, "row"), count(width, "column"));
        return Err(Failure::new(format!(
            "{source} has {rows} and {columns}, but it must be square"
        ))
        .hints(files.notes())
        .hint("give the correlations themselves, not the observations"));
    }
    let mut rows = Axis::of_rows(source, "row", &file);
    let row_labels = rows.labels().to_vec();
    let header = Axis::new(format!("the header of {source}"), "column", order, &file.column_labels);
    let places = files.matched(source, header, &mut rows)?;
    files.notes().iter().for_each(|note| say(&format!("note: {note}")));
    let column_labels = match &places {
        Some(places) => places.iter().map(|&place| file.column_labels[place].clone()).collect(),
        None => file.column_labels,
    };
    let _guard = memory::while_using(source, (order, order));
    let entries = dense(&file.array.reordered(None, places.as_deref()));
    Ok(Square { entries, row_labels, column_labels })
}

fn dense(array: &Array) -> Mat<f64> {
    let zeros = || Mat::zeros(array.nrows(), array.ncols());
    let mut entries = array.as_dense().map_or_else(zeros, |entries| entries.to_owned());
    array.as_sparse().into_iter().flatten().for_each(|(i, j, value)| entries[(i, j)] += value);
    entries
}

/// A table with only one triangle filled in would otherwise have its entries halved in silence.
fn warn_of_asymmetry(given: &Square) {
    let entries = &given.entries;
    let mut pairs = (0..entries.nrows()).flat_map(|i| (0..i).map(move |j| (i, j)));
    if let Some((i, j)) =
        pairs.find(|&(i, j)| (entries[(i, j)] - entries[(j, i)]).abs() > PLAIN_ASYMMETRY)
    {
        let labels =
            if given.row_labels.is_empty() { &given.column_labels } else { &given.row_labels };
        let [row, column] = [i, j].map(|place| name_or_number(labels, place));
        say(&format!(
            "warning: the matrix is not symmetric, so mirrored entries were averaged: row {row}, \
             column {column} is {}, but its mirror is {}",
            entries[(i, j)],
            entries[(j, i)]
        ));
    }
}

fn summarize(args: &CorrelationArgs, outcome: &Outcome, order: usize) {
    if outcome.status != Status::Converged {
        say(&format!(
            "{}: the residual is still {:.1e}, above the tolerance {:e}; the matrix that was \
             written is a correlation matrix, but not the nearest",
            outcome.status.name(),
            outcome.residual,
            args.tol
        ));
        say("  hint: allow more with --max-iter or --time-limit, or raise --tol");
    } else if !args.quiet {
        say(&format!("converged: found the nearest {order} × {order} correlation matrix"));
    }
    if !args.quiet {
        summary::figures(outcome).iter().for_each(|line| say(&format!("  {line}")));
    }
}
