//! The words at the end of a run: what happened, and what to try if it failed.

use crate::args::ProjectArgs;
use crate::failure::say;
use crate::figures::rounded;
use crate::inputs::Inputs;
use crate::outcome::{InvolvedRow, Misfit, Outcome, Results};
use crate::{many, statistics};
use pcrm_solvers::{Method, Status, Warning};
use pcrm_tables::internal::{count, name_or_number};

/// The most named unknowns that are listed one by one.
const MOST_LISTED: usize = 20;
/// The most cases whose results are listed side by side.
const MOST_COLUMNS: usize = 4;
/// The letters of a name that leave room for the numbers on a terminal's line.
const LONGEST_NAME: usize = 40;
/// A run that stalls above this residual was not stopped by rounding.
const HIGHEST_ROUNDING_FLOOR: f64 = 1e-2;
/// Above this misfit the next power of ten, with a margin, is a tolerance that accepts anything.
const LARGEST_ACCEPTABLE_MISFIT: f64 = 0.04;

pub(crate) fn print(args: &ProjectArgs, inputs: &Inputs, results: &Results) {
    let (facts, points, Results { outcome, reports, .. }) =
        (&inputs.facts, inputs.points.as_ref(), results);
    let (is_converged, is_many) = (outcome.status == Status::Converged, points.ncols() > many::FEW);
    if !(is_converged && args.quiet) {
        say(&format!("{}: {}", outcome.status.name(), headline(args, inputs, results)));
        let counts = reports
            .iter()
            .filter(|_| is_many || !is_converged)
            .flat_map(|reports| many::counts(reports, facts));
        counts.for_each(|line| say(&format!("  {line}")));
    }
    if !args.quiet {
        if is_many && outcome.faults.is_empty() && outcome.statistics.is_some() {
            say(match many::can_have_faults(facts, points.ncols()) {
                true => "  no meter stands out over all cases",
                false => {
                    "  the cases' labels are no times in order, so no lasting fault was looked for"
                }
            });
        }
        for shrinkage in &inputs.weights.shrinkage {
            say(&format!("  the covariance of the residuals was shrunk by λ = {shrinkage:.6}"));
        }
        figures(outcome).iter().for_each(|line| say(&format!("  {line}")));
        if let Some(rank) = outcome.rank.filter(|&rank| rank < facts.rows.min(points.nrows())) {
            say(&format!("  the matrix has rank {rank}, so some equations depend on the others"));
        }
        if let Some(found) = outcome.statistics.as_ref().filter(|_| reports.is_none()) {
            say(&format!("  {}", statistics::test(found)));
        }
        if is_converged
            && points.ncols() <= MOST_COLUMNS
            && args.point.is_some()
            && (1..=MOST_LISTED).contains(&facts.unknown_names.len())
        {
            let shown = |case: usize| (0..points.nrows()).map(|j| results.shown(j, case)).collect();
            let columns: Vec<_> = match points.ncols() {
                1 => vec![
                    ("given".into(), points.col(0).iter().copied().collect()),
                    ("solution".into(), shown(0)),
                ],
                cases => (0..cases)
                    .map(|case| (name_or_number(&facts.case_names, case), shown(case)))
                    .collect(),
            };
            list(&facts.unknown_names, &columns);
        }
    }
    if let Some(error) = outcome.error_estimate.filter(|_| is_converged && outcome.ill_conditioned)
    {
        say(&format!(
            "warning: the equations are ill-conditioned, so a small residual is not a small error: x may be off by {error:.0e} of its length"
        ));
    }
    for doubt in &outcome.warnings {
        let which = if doubt.cases == points.ncols() {
            String::new()
        } else {
            format!("for {} of {}, ", doubt.cases, count(points.ncols(), facts.case_noun))
        };
        let name = if doubt.name == Warning::UndeterminedGaps.name() {
            " (undetermined-gaps)"
        } else {
            ""
        };
        say(&format!("warning: {which}{}{name}", doubt.message));
    }
    for (case, found) in (0..points.ncols())
        .filter(|_| !is_many)
        .filter_map(|case| Some((case, results.statistics(case)?)))
    {
        let which = if reports.is_none() {
            String::new()
        } else {
            format!(" for the {} {}", facts.case_noun, name_or_number(&facts.case_names, case))
        };
        statistics::warnings(&found, facts, &which).iter().for_each(|line| say(line));
    }
    reports
        .iter()
        .filter(|_| is_many)
        .flat_map(|reports| many::warnings(reports, &outcome.faults, facts))
        .for_each(|line| say(&line));
    if !is_converged {
        let hints = share_of_zero(inputs, results).into_iter().chain(advice(
            args,
            inputs.limits.are_given(),
            outcome,
        ));
        hints.for_each(|hint| say(&format!("  hint: {hint}")));
    }
}

/// A likely cause of a case without a solution, which is easy to overlook.
fn share_of_zero(inputs: &Inputs, results: &Results) -> Option<String> {
    let mut failed = (0..inputs.points.ncols())
        .filter(|&case| results.status_and_distance(case).0 == Status::Inconsistent);
    let j = failed.find_map(|case| {
        let readings = inputs.points.col_as_slice(case).iter().enumerate();
        let used = readings.map(|(j, &reading)| {
            if inputs.facts.is_unused.get(j) == Some(&true) { f64::NAN } else { reading }
        });
        inputs.weights.share_of_zero(&used.collect::<Vec<_>>())
    })?;
    let name = name_or_number(&inputs.facts.unknown_names, j);
    Some(format!(
        "{name:?} reads 0, and a percentage of zero is a sigma of 0, which fixes it; give it a plain standard deviation"
    ))
}

fn headline(
    args: &ProjectArgs,
    Inputs { facts, limits, points, .. }: &Inputs,
    Results { outcome, reports, .. }: &Results,
) -> String {
    let (columns, cases) = points.shape();
    let failed = reports
        .iter()
        .flat_map(|reports| (0..cases).filter(|&case| reports.status(case) != Status::Converged))
        .count();
    let which = if failed > 0 {
        format!(" for {failed} of {}", count(cases, facts.case_noun))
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
            let each = if cases == 1 {
                String::new()
            } else {
                format!(", for each of {}", count(cases, facts.case_noun))
            };
            let inequalities = match limits.count() {
                0 => String::new(),
                1 => " and 1 inequality".into(),
                several => format!(" and {several} inequalities"),
            };
            let within = if limits.bounds.is_some() { ", within their bounds" } else { "" };
            format!(
                "found the {answer} of {}{inequalities} in {}{within}{each}",
                count(facts.rows, "equation"),
                count(columns, "unknown")
            )
        }
        (None, Status::Inconsistent) => format!("no point satisfies all the constraints{which}"),
        (Some(found), _)
            if limits.are_given() || args.model().is_some() || !found.bounds.is_empty() =>
        {
            format!(
                "no point satisfies all the constraints{which}; the conflict lies mainly in {}",
                conflict(found)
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

/// The line about sweeps is for those who chose a method, or must find out what went wrong.
pub(crate) fn figures(outcome: &Outcome) -> Vec<String> {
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
    let mut lines = vec![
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
    ];
    let is_routine = outcome.method == Method::Auto.name()
        && outcome.status == Status::Converged
        && !outcome.ill_conditioned;
    lines.truncate(if is_routine { 1 } else { 2 });
    lines
}

fn list(names: &[String], columns: &[(String, Vec<f64>)]) {
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).min(LONGEST_NAME);
    let line = |name: &str, cells: Vec<String>| {
        let widths = columns.iter().map(|(title, _)| title.chars().count().max(12));
        let cells = cells.iter().zip(widths).map(|(cell, width)| format!(" {cell:>width$}"));
        say(&format!("  {name:width$.width$}{}", cells.collect::<String>()));
    };
    line("", columns.iter().map(|(title, _)| title.clone()).collect());
    for (j, name) in names.iter().enumerate() {
        line(name, columns.iter().map(|(_, values)| rounded(values[j])).collect());
    }
}

fn advice(args: &ProjectArgs, has_limits: bool, outcome: &Outcome) -> Vec<String> {
    if let Some(found) = &outcome.inconsistency {
        let of_weights = "a value with a sigma of 0 cannot move, and a singular covariance moves values only together; --b-sigma lets equations be missed";
        let of_covariance = "the constraints have solutions, but the covariance is singular and lets the point reach none of them";
        let of_weights = (args.uncertainty.may_hold_values() || found.due_to_covariance)
            .then(|| if found.due_to_covariance { of_covariance } else { of_weights }.into());
        let hints = if has_limits {
            vec!["loosen one of these; the multipliers in --report prove the conflict, and list all its constraints".into()]
        } else {
            advice_on_misfit(found)
        };
        return hints.into_iter().chain(of_weights).collect();
    }
    let is_named = args.method != Method::Auto;
    let hints = [
        (is_named && outcome.status != Status::Interrupted, "leave out --method, or add --memory 5000 to --method pcrm; `pcrm analyze` explains why plain methods are slow".into()),
        (outcome.status == Status::IterationLimit, "allow more sweeps with --max-iter".into()),
        (outcome.status == Status::TimeLimit, "allow more time with --time-limit".into()),
        (outcome.status == Status::Stalled && outcome.residual < HIGHEST_ROUNDING_FLOOR, format!("rounding errors set this floor; --tol {} accepts it", tolerance_above(outcome.residual))),
        (outcome.status == Status::Stalled && !args.least_squares && !has_limits, "if the equations may contradict each other, try --least-squares".into()),
        (outcome.status != Status::Stalled && !args.least_squares && !args.uncertainty.are_given() && !has_limits, "to go on, give the written point as --point, with a new --output: it has the same nearest solution".into()),
    ];
    hints.into_iter().filter_map(|(applies, hint)| applies.then_some(hint)).collect()
}

fn tolerance_above(residual: f64) -> String {
    format!("1e{}", (2.0 * residual).log10().ceil())
}

/// The constraints that weigh most in a proof, by label or else by number from 1.
pub(crate) fn conflict(found: &Misfit) -> String {
    let name = |involved: &InvolvedRow| {
        involved
            .label
            .as_ref()
            .map_or_else(|| involved.row.to_string(), |label| format!("{label:?}"))
    };
    let kinds = [
        (["equation", "equations"], &found.rows),
        (["inequality", "inequalities"], &found.inequalities),
        (["the bound of", "the bounds of"], &found.bounds),
    ];
    let listed = kinds.into_iter().filter(|kind| !kind.1.is_empty()).map(|(nouns, involved)| {
        let names: Vec<String> = involved.iter().map(name).collect();
        format!("{} {}", nouns[usize::from(names.len() > 1)], names.join(", "))
    });
    listed.collect::<Vec<_>>().join("; ")
}

fn advice_on_misfit(found: &Misfit) -> Vec<String> {
    let rows = found.rows.iter().map(|involved| {
        let name = involved.label.as_ref().map_or(String::new(), |name| format!(" {name:?}"));
        format!("{}{name} ({:.0}%)", involved.row, 100.0 * involved.share)
    });
    let mut hints = vec![format!(
        "the rows most involved, counting from 1, are {}",
        rows.collect::<Vec<_>>().join(", ")
    )];
    if found.rounding_sized {
        hints.push("a misfit this small is what data rounded to about six digits gives; save the data with more digits if you can".into());
    }
    let accept = if found.misfit < LARGEST_ACCEPTABLE_MISFIT {
        format!("--tol {}", tolerance_above(found.misfit))
    } else {
        "a --tol above the residual".into()
    };
    hints.push(format!(
        "use --least-squares for the best fit with unscaled rows, or {accept} to accept the misfit"
    ));
    hints
}
