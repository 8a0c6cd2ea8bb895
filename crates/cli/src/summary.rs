//! The words at the end of a run: what happened, and what to try if it failed.

use crate::args::ProjectArgs;
use crate::failure::say;
use crate::inputs::{Facts, count};
use crate::outcome::{Misfit, Outcome};
use pcrm_solvers::faer::MatRef;
use pcrm_solvers::{Method, Status};

/// The most named unknowns that are listed one by one.
const MOST_LISTED: usize = 20;

pub(crate) fn print(
    args: &ProjectArgs,
    facts: &Facts,
    outcome: &Outcome,
    points: MatRef<'_, f64>,
    solutions: MatRef<'_, f64>,
) {
    let is_converged = outcome.status == Status::Converged;
    if !(is_converged && args.quiet) {
        say(&format!(
            "{}: {}",
            outcome.status.name(),
            headline(args, outcome, facts.rows, points.nrows())
        ));
    }
    if !args.quiet {
        figures(outcome).iter().for_each(|line| say(&format!("  {line}")));
        if is_converged
            && points.ncols() == 1
            && args.point.is_some()
            && (1..=MOST_LISTED).contains(&facts.unknown_names.len())
        {
            changes(&facts.unknown_names, points, solutions);
        }
    }
    if let Some(error) = outcome.error_estimate.filter(|_| is_converged && outcome.ill_conditioned)
    {
        say(&format!(
            "warning: the equations are ill-conditioned, so a small residual is not a small error: x may be off by {error:.0e} of its length"
        ));
    }
    if !is_converged {
        advice(args, facts, outcome).iter().for_each(|hint| say(&format!("  hint: {hint}")));
    }
}

fn headline(args: &ProjectArgs, outcome: &Outcome, rows: usize, columns: usize) -> String {
    let failed = outcome.points.iter().filter(|point| point.status != Status::Converged).count();
    let which = if failed > 0 {
        format!(" for {failed} of {} points", outcome.points.len())
    } else {
        String::new()
    };
    let unmet = format!(
        "the residual is still {:.1e}, above the tolerance {:e}{which}; the best point was written",
        outcome.residual, args.tol
    );
    match (&outcome.inconsistency, outcome.status) {
        (_, Status::Converged) => {
            let answer = format!(
                "{} {}",
                if args.point.is_some() { "nearest" } else { "shortest" },
                if args.least_squares { "least-squares solution" } else { "solution" }
            );
            let each = if outcome.points.is_empty() {
                String::new()
            } else {
                format!(", for each of {} points", outcome.points.len())
            };
            format!(
                "found the {answer} of {} in {}{each}",
                count(rows, "equation"),
                count(columns, "unknown")
            )
        }
        (Some(found), _) => format!(
            "the equations have no common solution; the best fit, which was written, leaves a residual of {:.1e}",
            found.misfit
        ),
        (_, Status::Stalled) => format!("no further progress is possible, and {unmet}"),
        _ if outcome.residual <= args.tol => format!(
            "the fit was not finished after {}; the latest point was written",
            count(outcome.iterations, "sweep")
        ),
        _ => format!("after {} {unmet}", count(outcome.iterations, "sweep")),
    }
}

fn figures(outcome: &Outcome) -> [String; 2] {
    let error = outcome
        .error_estimate
        .map_or(String::new(), |error| format!(", estimated error {error:.0e}"));
    let mut stages: Vec<&str> = outcome.plan.iter().map(|stage| stage.strategy).collect();
    stages.dedup();
    let plan = match (outcome.method, &stages[..]) {
        (_, []) => String::new(),
        ("auto", _) => format!(" ({})", stages.join(", then ")),
        _ => format!(" on {}", count(outcome.blocks, "block")),
    };
    let seconds = outcome.seconds;
    [
        format!(
            "distance moved {}, residual {:.1e}{error}",
            rounded(outcome.distance),
            outcome.residual
        ),
        format!(
            "{} of {}{plan} in {:.3} s, after {:.3} s of reading",
            count(outcome.iterations, "sweep"),
            outcome.method,
            seconds.setup + seconds.solve,
            seconds.read
        ),
    ]
}

/// Five significant digits.
pub(crate) fn rounded(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e7 => {
            format!("{value:.*}", (4 - size.log10().floor() as i32).max(0) as usize)
        }
        _ => format!("{value:.4e}"),
    }
}

fn changes(names: &[String], points: MatRef<'_, f64>, solutions: MatRef<'_, f64>) {
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).min(40);
    say(&format!("  {:width$} {:>12} {:>12}", "", "given", "solution"));
    for (name, (given, found)) in
        names.iter().zip(points.col(0).iter().zip(solutions.col(0).iter()))
    {
        say(&format!("  {name:width$.width$} {:>12} {:>12}", rounded(*given), rounded(*found)));
    }
}

fn advice(args: &ProjectArgs, facts: &Facts, outcome: &Outcome) -> Vec<String> {
    if let Some(found) = &outcome.inconsistency {
        return advice_on_misfit(found, &facts.equation_names);
    }
    let is_named = args.method != Method::Auto;
    let hints = [
        (is_named && outcome.status != Status::Interrupted, "leave out --method, or add --memory 5000 to --method pcrm; `pcrm analyze` explains why plain methods are slow".into()),
        (outcome.status == Status::IterationLimit, "allow more sweeps with --max-iter".into()),
        (outcome.status == Status::TimeLimit, "allow more time with --time-limit".into()),
        (outcome.status == Status::Stalled && outcome.residual < 1e-2, format!("rounding errors set this floor; --tol {} accepts it", tolerance_above(outcome.residual))),
        (outcome.status == Status::Stalled && !args.least_squares, "if the equations may contradict each other, try --least-squares".into()),
        (outcome.status != Status::Stalled && !args.least_squares, "to go on, give the written point as --point, with a new --output: it has the same nearest solution".into()),
    ];
    hints.into_iter().filter_map(|(applies, hint)| applies.then_some(hint)).collect()
}

fn tolerance_above(residual: f64) -> String {
    format!("1e{}", (2.0 * residual).log10().ceil())
}

fn advice_on_misfit(found: &Misfit, names: &[String]) -> Vec<String> {
    let rows = found.rows.iter().map(|involved| {
        let name = names.get(involved.row - 1).map_or(String::new(), |name| format!(" {name:?}"));
        format!("{}{name} ({:.0}%)", involved.row, 100.0 * involved.share)
    });
    let mut hints = vec![format!(
        "the rows most involved, counting from 1, are {}",
        rows.collect::<Vec<_>>().join(", ")
    )];
    if found.rounding_sized {
        hints.push("a misfit this small is what data rounded to about six digits gives; save the data with more digits if you can".into());
    }
    let accept = if found.misfit < 0.04 {
        format!("--tol {}", tolerance_above(found.misfit))
    } else {
        "a --tol above the residual".into()
    };
    hints.push(format!(
        "use --least-squares for the best fit with unscaled rows, or {accept} to accept the misfit"
    ));
    hints
}
