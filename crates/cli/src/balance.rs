//! `pcrm balance`.

use crate::args::{BalanceArgs, Sigma};
use crate::cells::{Job, by_rows};
use crate::failure::Failure;
use crate::files::{Files, Reading};
use crate::outcome::{Names, Outcome};
use crate::source::{Source, Values};
use crate::{memory, summary};
use pcrm_formats::{Loaded, Reader};
use pcrm_solvers::Table;
use pcrm_solvers::faer::MatRef;
use pcrm_tables::internal::{Axis, name_or_number};

/// A proof names at most a few cells, so those of a larger table are left to their numbers.
const MOST_NAMED_CELLS: usize = 250_000;

pub(crate) fn run(args: &BalanceArgs) -> Result<u8, Failure> {
    let bounds = [&args.lower, &args.upper]
        .into_iter()
        .flatten()
        .filter_map(Values::source)
        .chain(args.sigma.as_ref().and_then(Sigma::source));
    let mut job =
        Job::new(&args.common, [&args.cells, &args.rows, &args.columns].into_iter().chain(bounds))?;
    let [height, width] = [&args.rows, &args.columns].map(|source| {
        job.files
            .read(source, Reader::right_hand_sides().allowing_missing(true))
            .ok()
            .map(|file| file.total_rows)
    });
    let file = read_cells(&mut job.files, &args.cells, height, width)?;
    let mut axes = [Axis::of_rows(&args.cells, "row", &file), Axis::of_columns(&args.cells, &file)];
    let (height, width) = (axes[0].len, axes[1].len);
    let _guard = memory::while_using(&args.cells, (height, width));
    let mut totals = Vec::new();
    for (source, axis) in [&args.rows, &args.columns].into_iter().zip(&mut axes) {
        totals.push(
            job.files
                .values(&Values::File(source.clone()), axis, None, Reading::with_gaps(f64::NAN))?
                .case(0)
                .to_vec(),
        );
    }
    let (cells, fixed) = (by_rows(&file.array), job.fixed(&mut axes)?);
    drop(file);
    let mut side = |values: &Option<Values>, open: f64| {
        values.as_ref().map_or(Ok(vec![open]), |values| job.like(values, &mut axes, open))
    };
    let (lower, upper) = (side(&args.lower, f64::NEG_INFINITY)?, side(&args.upper, f64::INFINITY)?);
    let sigma = match &args.sigma {
        Some(Sigma::Share(share)) => Some(cells.iter().map(|cell| share * cell.abs()).collect()),
        Some(Sigma::Values(values)) => Some(job.like(values, &mut axes, 0.0)?),
        None => None,
    };
    let mut table =
        Table::new(MatRef::from_row_major_slice(&cells, height, width), &totals[0], &totals[1]);
    table = sigma.iter().fold(table, |table, sigma| table.sigma(sigma));
    table = args.distance.into_iter().fold(table, Table::distance);
    table = fixed.iter().fold(table, |table, marks| table.fixed(marks));
    if args.lower.is_some() || args.upper.is_some() {
        table = table.bounds(&lower, &upper);
    }

    let [rows, columns] = axes
        .each_ref()
        .map(|axis| (axis.labels(), axis.len))
        .map(|(labels, len)| (0..len).map(|k| name_or_number(&labels, k)).collect::<Vec<_>>());
    let equations: Vec<String> = rows
        .iter()
        .map(|row| format!("row {row}"))
        .chain(columns.iter().map(|column| format!("column {column}")))
        .collect();
    let named_rows = rows
        .iter()
        .filter(|_| (lower.len(), upper.len()) != (1, 1) && cells.len() <= MOST_NAMED_CELLS);
    let unknowns: Vec<String> = named_rows
        .flat_map(|row| columns.iter().map(move |column| format!("{row}, {column}")))
        .collect();
    let [of_rows, of_columns] = [0, 1].map(|k| totals[k].iter().sum::<f64>());
    let sums_differ = (of_rows - of_columns).abs()
        > args.common.tol * totals.iter().flatten().map(|total| total.abs()).sum::<f64>();
    let headline = |outcome: &Outcome| match &outcome.inconsistency {
        None => format!("found the nearest {height} × {width} table with these totals"),
        Some(_) if sums_differ => {
            format!("the row totals add up to {of_rows}, but the column totals to {of_columns}")
        }
        Some(found) => format!(
            "no table with these zeros, signs and limits has these totals; the conflict lies mainly in {}",
            summary::conflict(found)
        ),
    };
    let names = Names { equations: &equations, unknowns: &unknowns, ..Names::default() };
    job.finish(
        &axes,
        names,
        |options, observer| table.balance(options, observer),
        (headline, "the latest table was written"),
    )
}

/// The totals tell the table's `height` and `width`, which show whether it has numbers for labels.
fn read_cells(
    files: &mut Files,
    source: &Source,
    height: Option<usize>,
    width: Option<usize>,
) -> Result<Loaded, Failure> {
    let guessed = files.read(source, Reader::matrix().expecting_rows(height));
    if !guessed.as_ref().is_ok_and(|file| Some(file.total_rows) == height)
        && let Ok(file) =
            files.records(source, &Default::default()).and_then(|records| Ok(records.matrix()?))
        && (Some(file.total_rows), Some(file.array.ncols())) == (height, width)
        && !file.array.as_dense().is_some_and(|cells| cells.has_nan())
    {
        files.alignment.note(
            source,
            vec!["the first row and the first column were taken as labels".into()],
            0,
        );
        return Ok(file);
    }
    let mut file = guessed?;
    let is_index = width.map(|width| file.array.ncols() == width + 1);
    files.alignment.accept(source, &mut file, is_index);
    Ok(file)
}
