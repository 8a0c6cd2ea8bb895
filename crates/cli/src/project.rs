//! `pcrm project`, on one process or several.

use crate::args::ProjectArgs;
use crate::failure::{Failure, agree, agree_on, say};
use crate::inputs::{Facts, Inputs};
use crate::outcome::{Names, Outcome};
use crate::outputs::Outputs;
use crate::watch::{Watch, watched};
use crate::{signals, summary};
use pcrm_solvers::faer::{ColRef, Mat, MatRef};
use pcrm_solvers::{Error, Exchange, MatrixError, Observer, Options, Report};
use std::time::Instant;

pub(crate) fn run(args: &ProjectArgs, exchange: &dyn Exchange) -> Result<u8, Failure> {
    let is_first = exchange.rank() == 0;
    let checked = args
        .options()
        .and_then(|options| Ok((options, is_first.then(|| Outputs::check(args)).transpose()?)));
    let (options, outputs) = agree(exchange, checked)?;
    let began = Instant::now();
    let inputs = agree(exchange, Inputs::read(args, &options, exchange))?;
    let read = began.elapsed().as_secs_f64();
    let sizes = [inputs.facts.rows, inputs.points.nrows(), inputs.points.ncols()];
    agree_on(exchange, sizes, |[rows, columns, cases]| {
        let each = if cases > 1.0 { format!(" for {cases} solves") } else { String::new() };
        format!("{rows} × {columns}{each}")
    })?;
    signals::catch_interrupts();
    let (facts, points) = (&inputs.facts, inputs.points.as_ref());
    if is_first {
        facts.notes.iter().for_each(|note| say(&format!("note: {note}")));
    }

    let deliver = |solutions: MatRef<'_, f64>, mut outcome: Outcome| {
        outcome.seconds.read = read;
        if let Some(outputs) = &outputs {
            outputs.write(&inputs, solutions, &outcome)?;
            summary::print(args, facts, &outcome, points, solutions);
        }
        Ok(outcome.exit_code())
    };
    let rescue = |point: &[f64], mut outcome: Outcome| {
        let weighted = inputs.weights.distance(point, inputs.points.col_as_slice(0));
        outcome.distance = weighted.unwrap_or(outcome.distance);
        deliver(ColRef::from_slice(point).as_mat(), outcome).unwrap_or_else(Failure::print)
    };
    let start =
        (points.ncols() == 1 && exchange.size() == 1).then(|| inputs.points.col_as_slice(0));
    let watch = Watch {
        draws: is_first && !args.quiet,
        tolerance: args.tol,
        time_limit: args.time_limit,
        method: args.method,
    };
    let solved = watched(watch, start, rescue, |observer| {
        solve(args, &inputs, &options, exchange, observer)
    });
    let (solutions, reports) = agree(exchange, solved.map_err(|error| labelled(error, facts)))?;
    let names = Names {
        equations: &facts.equation_names,
        inequalities: &inputs.limits.names,
        unknowns: &facts.unknown_names,
    };
    let outcome = Outcome::of_all(
        reports.into_iter().map(|report| Outcome::new(report, args.tol, names)).collect(),
    );
    agree(exchange, deliver(solutions.as_ref(), outcome))
}

fn labelled(error: Error, facts: &Facts) -> Failure {
    let hint = match error {
        Error::Matrix(MatrixError::Overflow { row, .. } | MatrixError::NotFinite { row, .. }) => {
            facts.equation_names.get(row).map(|label| format!("that row is {label:?}"))
        }
        Error::Covariance { row, column, .. } => {
            let names = facts.unknown_names.get(row).zip(facts.unknown_names.get(column));
            names.map(|(row, column)| format!("that is the row {row:?} and the column {column:?}"))
        }
        _ => None,
    };
    Failure::from(error).hints(hint)
}

/// Solves for each column of the points. One process factors A once for all of them.
fn solve(
    args: &ProjectArgs,
    inputs: &Inputs,
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<(Mat<f64>, Vec<Report>), Error> {
    let (points, began) = (&inputs.points, Instant::now());
    let time_left = || args.time_limit.map(|limit| limit.saturating_sub(began.elapsed()));
    let projector = (points.ncols() > 1 && exchange.size() == 1 && inputs.weights.are_shared())
        .then(|| inputs.problem(0).projector(options, observer))
        .transpose()?;
    let factoring = began.elapsed();
    let (mut solutions, mut reports) = (Mat::zeros(points.nrows(), points.ncols()), Vec::new());
    if let Some(projector) = projector.clone().filter(|_| inputs.b.ncols() == 1) {
        let projector = projector.with_time_limit(time_left());
        reports = projector.project_columns(points.as_ref(), solutions.as_mut(), observer)?;
    }
    for case in reports.len()..points.ncols() {
        let (b, point) = (inputs.rhs(case), points.col_as_slice(case));
        let solution = match &projector {
            Some(projector) => projector
                .with_rhs(b)?
                .with_time_limit(time_left())
                .project_observed(point, observer),
            None => {
                let options = options.clone().time_limit(time_left());
                inputs.problem(case).project_distributed(
                    inputs.facts.rows,
                    point,
                    &options,
                    exchange,
                    observer,
                )
            }
        }?;
        solutions.col_as_slice_mut(case).copy_from_slice(&solution.x);
        reports.push(solution.report);
    }
    reports[0].setup_time += factoring;
    Ok((solutions, reports))
}
