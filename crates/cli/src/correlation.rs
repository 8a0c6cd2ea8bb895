//! `pcrm nearest-correlation`.

use crate::args::CorrelationArgs;
use crate::cells::{Job, by_rows};
use crate::failure::Failure;
use crate::files::Files;
use crate::memory;
use crate::outcome::{Names, Outcome};
use crate::source::{Source, Values};
use pcrm_formats::{Array, Reader};
use pcrm_solvers::Correlations;
use pcrm_solvers::faer::MatRef;
use pcrm_tables::internal::{Axis, count, name_or_number};

/// Mirrored entries that differ by more than this were not merely rounded differently.
const PLAIN_ASYMMETRY: f64 = 1e-6;

pub(crate) fn run(args: &CorrelationArgs) -> Result<u8, Failure> {
    let mut job = Job::new(
        &args.common,
        [&args.matrix].into_iter().chain(args.sigma.as_ref().and_then(Values::source)),
    )?;
    let (array, axes) = read(&mut job.files, &args.matrix)?;
    let order = array.nrows();
    let _guard = memory::while_using(&args.matrix, (order, order));
    pcrm_solvers::internal::ensure_room(order.saturating_mul(order).saturating_mul(2))?;
    let entries = by_rows(&array);
    let given = MatRef::from_row_major_slice(&entries, order, order);
    asymmetry(given, &axes[1].labels())
        .into_iter()
        .for_each(|warning| job.files.alignment.warn(warning));
    let mut both = [axes[1].clone(), axes[1].clone()];
    let sigma =
        args.sigma.as_ref().map(|values| job.like(values, &mut both, f64::NAN)).transpose()?;
    let fixed = job.fixed(&mut both)?;
    let problem = sigma
        .iter()
        .fold(Correlations::new(given).min_eigenvalue(args.min_eigenvalue), |problem, sigma| {
            problem.sigma(sigma)
        });
    let problem = fixed.iter().fold(problem, |problem, marks| problem.fixed(marks));

    let headline = |outcome: &Outcome| match outcome.inconsistency {
        None => format!("found the nearest {order} × {order} correlation matrix"),
        Some(_) => {
            "no correlation matrix has the fixed entries; the one that was written is near them"
                .into()
        }
    };
    let unfinished = "the matrix that was written is a correlation matrix, but not the nearest";
    job.finish(
        &axes,
        Names::default(),
        |options, observer| problem.repair(options, observer),
        (headline, unfinished),
    )
}

/// A square table with its columns in the order of its rows, and those two axes.
fn read(files: &mut Files, source: &Source) -> Result<(Array, [Axis; 2]), Failure> {
    let mut file = files.symmetric(source, Reader::matrix())?;
    let is_index = file.array.ncols() == file.array.nrows() + 1
        && file.possible_index.as_ref().is_some_and(|index| index.is_likely);
    files.alignment.accept(source, &mut file, Some(is_index));
    let (order, width) = (file.array.nrows(), file.array.ncols());
    if order != width {
        let (rows, columns) = (count(order, "row"), count(width, "column"));
        return Err(Failure::new(format!(
            "{source} has {rows} and {columns}, but it must be square"
        ))
        .hints(files.alignment.hints())
        .hint("give the correlations themselves, not the observations"));
    }
    let (rows, header) = (
        Axis::of_rows(source, "row", &file),
        Axis::of_columns(format!("the header of {source}"), &file),
    );
    let places = files.alignment.matched(header.clone(), &mut rows.clone())?;
    let labels = places
        .as_ref()
        .map_or_else(|| header.naming(), |places| header.naming().reordered(places))
        .texts();
    let rows = Axis::new(source, "row", order, &rows.labels());
    let columns =
        if labels.is_empty() { rows.clone() } else { Axis::new(source, "column", order, &labels) };
    Ok((file.array.reordered(None, places.as_deref()), [rows, columns]))
}

/// A table with zeros in one triangle would otherwise have its entries halved in silence.
fn asymmetry(entries: MatRef<'_, f64>, labels: &[String]) -> Option<String> {
    let mut pairs = (0..entries.nrows()).flat_map(|i| (0..i).map(move |j| (i, j)));
    let (i, j) =
        pairs.find(|&(i, j)| (entries[(i, j)] - entries[(j, i)]).abs() > PLAIN_ASYMMETRY)?;
    let ([row, column], [own, mirrored]) =
        ([i, j].map(|place| name_or_number(labels, place)), [entries[(i, j)], entries[(j, i)]]);
    Some(format!(
        "the matrix is not symmetric, so mirrored entries were averaged: row {row}, column {column} is {own}, but its mirror is {mirrored}"
    ))
}
