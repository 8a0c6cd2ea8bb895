//! `pcrm project`, on one process or several.

use crate::args::ProjectArgs;
use crate::facts::Facts;
use crate::failure::{Failure, agree, agree_on};
use crate::files::Files;
use crate::inputs::Inputs;
use crate::outcome::{Names, Outcome, Results};
use crate::outputs::Outputs;
use crate::watch::{Watch, watched};
use crate::{many, signals, summary};
use pcrm_solvers::faer::{ColRef, Mat};
use pcrm_solvers::{Error, Exchange, MatrixError, Observer, Options};
use pcrm_tables::internal::name_or_number;
use std::time::Instant;

pub(crate) fn run(args: &ProjectArgs, exchange: &dyn Exchange) -> Result<u8, Failure> {
    let is_first = exchange.rank() == 0;
    let checked = args
        .options()
        .and_then(|options| Ok((options, is_first.then(|| Outputs::check(args)).transpose()?)));
    let (options, outputs) = agree(exchange, checked)?;
    let (began, mut files) = (Instant::now(), Files::new(args.threads));
    files.processes = exchange.size();
    let inputs = Inputs::read(&mut files, args, &options, exchange);
    let inputs = agree(
        exchange,
        inputs.and_then(|inputs| {
            outputs.iter().try_for_each(|outputs| outputs.check_size(&inputs)).map(|()| inputs)
        }),
    )?;
    let read = began.elapsed().as_secs_f64();
    let sizes = [inputs.facts.rows, inputs.points.nrows(), inputs.points.ncols()];
    agree_on(exchange, sizes, |[rows, columns, cases]| {
        let each = if cases > 1.0 { format!(" for {cases} solves") } else { String::new() };
        format!("{rows} × {columns}{each}")
    })?;
    signals::catch_interrupts();
    let (facts, points) = (&inputs.facts, inputs.points.as_ref());
    if is_first {
        files.tell();
    }
    drop(files);
    crate::memory::release_freed();
    let deliver = |mut results: Results| {
        results.outcome.seconds.read = read;
        inputs.unread.iter().for_each(|&place| results.solutions[place] = f64::NAN);
        if let Some(outputs) = &outputs {
            outputs.write(&inputs, &results)?;
            summary::print(args, &inputs, &results);
        }
        Ok(results.outcome.exit_code())
    };
    let rescue = |point: &[f64], mut outcome: Outcome| {
        outcome.distance =
            inputs.weights.distance(point, &inputs.points).unwrap_or(outcome.distance);
        deliver(Results {
            solutions: ColRef::from_slice(point).as_mat().to_owned(),
            outcome,
            reports: None,
            undetermined_gaps: Vec::new(),
        })
        .unwrap_or_else(Failure::print)
    };
    let start =
        (points.ncols() == 1 && exchange.size() == 1).then(|| inputs.points.col_as_slice(0));
    let watch = Watch {
        draws: is_first && !args.quiet,
        tolerance: args.tol,
        time_limit: args.time_limit,
        method: args.method,
        has_cases: points.ncols() > 1,
    };
    let solved = watched(watch, start, rescue, |observer| {
        solve(args, &inputs, &options, exchange, observer)
    });
    let results = agree(exchange, solved.map_err(|error| labelled(error, facts)))?;
    agree(exchange, deliver(results))
}

fn labelled(error: Error, facts: &Facts) -> Failure {
    let hint = match error {
        Error::Case { case, .. } if !facts.case_names.is_empty() => {
            Some(format!("that case is {:?}", name_or_number(&facts.case_names, case)))
        }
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

fn solve(
    args: &ProjectArgs,
    inputs: &Inputs,
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<Results, Error> {
    let (points, facts) = (&inputs.points, &inputs.facts);
    let names = Names {
        equations: &facts.equation_names,
        inequalities: &inputs.limits.names,
        unknowns: &facts.unknown_names,
    };
    let mut solutions = Mat::zeros(points.nrows(), points.ncols());
    if !inputs.divides_cases {
        let solution = inputs.problem(Some(0)).project_distributed(
            facts.rows,
            points.col_as_slice(0),
            options,
            exchange,
            observer,
        )?;
        solutions.col_as_slice_mut(0).copy_from_slice(&solution.x);
        return Ok(Results {
            solutions,
            outcome: Outcome::new(solution.report, args.tol, names),
            reports: None,
            undetermined_gaps: Vec::new(),
        });
    }
    let cases = if args.uncertainty.statistics && many::can_have_faults(facts, points.ncols()) {
        inputs.cases().find_faults()
    } else {
        inputs.cases()
    };
    let reports = inputs.problem(None).project_cases_with(
        &cases,
        solutions.as_mut(),
        options,
        exchange,
        observer,
    )?;
    let undetermined_gaps = reports.undetermined_gaps().to_vec();
    let whole = |case: usize| Outcome::new(reports.report(case), args.tol, names);
    if points.ncols() == 1 {
        return Ok(Results { solutions, outcome: whole(0), reports: None, undetermined_gaps });
    }
    let mut outcome = Outcome::of_all(&reports, args.tol, whole);
    outcome.faults =
        reports.faults().iter().map(|fault| many::NamedFault::new(fault, facts)).collect();
    if exchange.rank() == 0
        && (args.report.is_some() || args.history.is_some() || args.plot.is_some())
    {
        let wanted = if args.report.is_some() || args.history.is_some() {
            reports.len()
        } else {
            reports.len().min(many::FEW)
        };
        outcome.points = (0..wanted).map(whole).collect();
    }
    Ok(Results { solutions, outcome, reports: Some(reports), undetermined_gaps })
}
