//! `pcrm rake`.

use crate::args::RakeArgs;
use crate::delivery::{Delivery, check_sheet, write_workbook};
use crate::failure::{Failure, say};
use crate::figures::rounded_to;
use crate::files::Files;
use crate::outcome::{Names, Outcome};
use crate::sinks::{Claims, Sink, check_table_name, format_of, is_workbook};
use crate::summary;
use crate::watch::watched_to_the_end;
use pcrm_formats::labels::Labels;
use pcrm_formats::{Entry, Format, Page};
use pcrm_solvers::faer::ColRef;
use pcrm_solvers::{Options, Status};
use pcrm_tables::internal::count;
use pcrm_tables::{Margin, Raked, Raking, Records, Whole};
use serde_json::json;

/// The totals that the summary lists. The report and a workbook have all.
const MOST_LISTED: usize = 60;

pub(crate) fn run(args: &RakeArgs) -> Result<u8, Failure> {
    let options = Options::new()
        .tolerance(args.tol)
        .max_iterations(args.max_iter)
        .time_limit(args.time_limit);
    options.check()?;
    let mut claims = Claims::beside(vec![&args.records, &args.totals]);
    let output = claims.claim("--output", args.output.as_ref())?;
    let table =
        claims.claim("--table", args.table.as_ref())?.or(output.is_none().then_some(Sink::Stdout));
    let report = claims.claim("--report", args.report.as_ref())?;
    let format = format_of(args.output.as_deref(), Format::Text)?;
    check_table_name(args.table.as_deref())?;

    let (records, raking) = read(args)?;
    if is_workbook(args.table.as_deref()) {
        check_sheet(records.len(), records.names().len())?;
    }
    let raked = watched_to_the_end(args.quiet, args.tol, args.time_limit, |observer| {
        raking.solve(&options, observer)
    })?;
    let outcome = Outcome::new(
        raked.report.clone(),
        args.tol,
        Names { equations: &raking.labels(), ..Names::default() },
    );

    let name = records.free_name("raked");
    if name != "raked" {
        say(&format!(
            "note: {} has a column \"raked\" already, so the new weights are in {name:?}",
            args.records
        ));
    }
    let mut whole = Whole::wide(records, &[]);
    whole.add_column(name, 0);
    let page = whole.page(|_, record| Some(Entry::number(raked.weights[record])));
    let figures = as_json(&outcome, &raked);
    let mut delivery = Delivery::default();
    delivery.add(output.as_ref(), |out| {
        pcrm_formats::write(out, format, ColRef::from_slice(&raked.weights).as_mat())
    });
    delivery.add(table.as_ref(), |out| match is_workbook(args.table.as_deref()) {
        true => write_workbook(out, &[("Records", page), ("Margins", margins(&raked))], args.quiet),
        false => page.write_csv(out),
    });
    delivery.add_json(report.as_ref(), &figures);
    delivery.finish()?;
    print(&outcome, &raked, args);
    Ok(outcome.exit_code())
}

fn read(args: &RakeArgs) -> Result<(Records, Raking), Failure> {
    let mut files = Files::new(None);
    let totals =
        files.records(&args.totals, &Labels::new(Margin::COLUMNS.map(String::from).into()))?;
    let records = files.records(&args.records, &Labels::default())?;
    records.check_widths()?;
    let weights =
        args.weights.as_ref().map(|name| records.numbers(&[records.column(name)?])).transpose()?;
    let mut raking =
        Raking::new(Margin::of_table(&records, &totals)?, weights)?.distance(args.distance);
    if args.shares {
        raking = raking.shares()?;
    }
    if let Some((low, high)) = args.ratio {
        raking = raking.ratio(low, high)?;
    }
    if let Some(name) = &args.cluster {
        let column = records.column(name)?;
        records.check_filled(column)?;
        raking = raking.cluster(&records.coded(column))?;
    }
    Ok((records, raking))
}

fn margins(raked: &Raked) -> Page<'_> {
    let fill =
        move |row: usize, out: &mut Vec<_>| match row.checked_sub(1).map(|k| &raked.totals[k]) {
            None => out.extend(["variable", "level", "total", "before", "after"].map(Entry::label)),
            Some(total) => {
                out.extend([&total.variable, &total.level].map(Entry::label));
                out.extend([total.target, total.before, total.after].map(Entry::number));
            }
        };
    Page::new(1 + raked.totals.len(), fill).with_margins(1, 2)
}

fn as_json(outcome: &Outcome, raked: &Raked) -> serde_json::Value {
    let margin = |total: &pcrm_tables::Total| json!({"variable": total.variable, "level": total.level, "total": total.target, "before": total.before, "after": total.after});
    let mut all = json!(outcome);
    // With a bound on each weight, the multipliers would be most of the file.
    if outcome.status == Status::Converged {
        all["multipliers"] = json!(null);
    }
    all["margins"] = raked.totals.iter().map(margin).collect();
    all["ratio_range"] = json!(raked.ratio_range);
    all["design_effect"] = json!(raked.design_effect);
    all["effective_size"] = json!(raked.effective_size);
    all
}

fn print(outcome: &Outcome, raked: &Raked, args: &RakeArgs) {
    let (records, totals) =
        (count(raked.weights.len(), "record"), count(raked.totals.len(), "total"));
    let headline = match (&raked.obstacle, &outcome.inconsistency) {
        _ if outcome.status == Status::Converged => {
            format!("found the nearest weights of {records} that meet {totals}")
        }
        (Some(obstacle), _) => obstacle.clone(),
        (_, Some(found)) => format!(
            "no weights meet all the totals; the conflict lies mainly in {}",
            summary::conflict(found)
        ),
        _ => format!(
            "the residual is still {:.1e}, above the tolerance {:e}; the latest weights were written",
            outcome.residual, args.tol
        ),
    };
    if !(args.quiet && outcome.status == Status::Converged) {
        say(&format!("{}: {headline}", outcome.status.name()));
    }
    if !args.quiet {
        let listed = &raked.totals[..raked.totals.len().min(MOST_LISTED)];
        let label = |total: &pcrm_tables::Total| format!("{} {}", total.variable, total.level);
        let width = listed.iter().map(|total| label(total).chars().count()).max().unwrap_or(0);
        say(&format!("  {:width$} {:>12} {:>12} {:>12}", "", "total", "before", "after"));
        for total in listed {
            let [target, before, after] =
                [total.target, total.before, total.after].map(|value| rounded_to(value, 5));
            say(&format!("  {:width$} {target:>12} {before:>12} {after:>12}", label(total)));
        }
        if listed.len() < raked.totals.len() {
            say(&format!("  and {} more, which --report lists", raked.totals.len() - listed.len()));
        }
        let (low, high) = raked.ratio_range;
        say(&format!(
            "  the ratios of new weights to design weights range from {low:.4} to {high:.4}"
        ));
        say(&format!(
            "  Kish's design effect is {:.4}, and the effective sample size {:.1}",
            raked.design_effect, raked.effective_size
        ));
    }
    outcome.warnings.iter().for_each(|doubt| say(&format!("warning: {}", doubt.message)));
}
