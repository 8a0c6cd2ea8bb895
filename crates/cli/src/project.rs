//! `pcrm project`, on one process or several.

use crate::args::ProjectArgs;
use crate::failure::{Failure, agree, say};
use crate::inputs::Inputs;
use crate::outcome::Outcome;
use crate::outputs::Outputs;
use crate::summary;
use crate::watch::{catch_interrupts, watched};
use pcrm_solvers::faer::{ColRef, Mat, MatRef};
use pcrm_solvers::{Error, Exchange, Observer, Options, Projector, Report, project_distributed};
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
    catch_interrupts();
    let (facts, points) = (&inputs.facts, inputs.points.as_ref());
    if is_first {
        facts.notes.iter().for_each(|note| say(&format!("note: {note}")));
    }

    let deliver = |solutions: MatRef<'_, f64>, mut outcome: Outcome| {
        outcome.seconds.read = read;
        if let Some(outputs) = &outputs {
            outputs.write(solutions, &outcome)?;
            summary::print(args, facts, &outcome, points, solutions);
        }
        Ok(outcome.exit_code())
    };
    let rescue = |point: &[f64], outcome| {
        deliver(ColRef::from_slice(point).as_mat(), outcome).unwrap_or_else(Failure::print)
    };
    let start =
        (points.ncols() == 1 && exchange.size() == 1).then(|| inputs.points.col_as_slice(0));
    let solved = watched(args, is_first, start, rescue, |observer| {
        solve(args, &inputs, &options, exchange, observer)
    });
    let (solutions, reports) = agree(exchange, solved.map_err(Failure::from))?;
    let outcome =
        Outcome::of_all(reports.into_iter().map(|report| Outcome::new(report, args.tol)).collect());
    agree(exchange, deliver(solutions.as_ref(), outcome))
}

fn solve(
    args: &ProjectArgs,
    inputs: &Inputs,
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<(Mat<f64>, Vec<Report>), Error> {
    let (a, points, began) = (inputs.a.matrix(), &inputs.points, Instant::now());
    let mut solutions = Mat::zeros(points.nrows(), points.ncols());
    if points.ncols() > 1 && exchange.size() == 1 {
        let projector = Projector::with_options(a, &inputs.b, options, observer)?;
        let factoring = began.elapsed();
        let projector =
            projector.with_time_limit(args.time_limit.map(|limit| limit.saturating_sub(factoring)));
        let mut reports =
            projector.project_columns(points.as_ref(), solutions.as_mut(), observer)?;
        reports[0].setup_time += factoring;
        return Ok((solutions, reports));
    }
    let mut reports = Vec::new();
    for j in 0..points.ncols() {
        let options = options
            .clone()
            .time_limit(args.time_limit.map(|limit| limit.saturating_sub(began.elapsed())));
        let solution = project_distributed(
            &a,
            &inputs.b,
            inputs.facts.rows,
            points.col_as_slice(j),
            &options,
            exchange,
            observer,
        )?;
        solutions.col_as_slice_mut(j).copy_from_slice(&solution.x);
        reports.push(solution.report);
    }
    Ok((solutions, reports))
}
