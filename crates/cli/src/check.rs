//! `pcrm check`.

use crate::args::CheckArgs;
use crate::delivery::{Delivery, check_sheet, write_workbook};
use crate::failure::{Failure, say};
use crate::figures::rounded;
use crate::files::Files;
use crate::readings::{Needed, Readings};
use crate::signals;
use crate::sinks::{Claims, check_table_name, is_workbook};
use pcrm_formats::labels::{Labels, nearest};
use pcrm_formats::{Entry, Reader, Rules};
use pcrm_tables::internal::{Axis, Frame, count, name_or_number};
use pcrm_tables::{Binding, Check};
use serde::Serialize;

/// The exit code if some record breaks some rule.
const BROKEN: u8 = 3;
/// The letters of a rule's label that leave room for its counts on a terminal's line.
const LONGEST_LABEL: usize = 40;

#[derive(Serialize)]
struct Summary<'a> {
    records: usize,
    failing_records: usize,
    rules: Vec<Counts<'a>>,
}

#[derive(Serialize)]
struct Counts<'a> {
    rule: &'a str,
    holds: usize,
    fails: usize,
    unknown: usize,
    /// The record that misses it most, and by how much.
    worst: Option<(String, f64)>,
}

pub(crate) fn run(args: &CheckArgs) -> Result<u8, Failure> {
    let mut claims = Claims::beside(vec![&args.rules, &args.point]);
    let table = claims.claim("--table", args.table.as_ref())?;
    let report = claims.claim("--report", args.report.as_ref())?;
    check_table_name(args.table.as_deref())?;
    let mut files = Files::new(None);
    let rules = files.rules(&args.rules)?;
    let names = Axis::new(&args.rules, "name", rules.names.len(), &rules.names);
    let reader = Reader::vectors().expecting_rows(names.len).allowing_missing(true);
    let Readings { file, .. } =
        Readings::read(&mut files, &args.point, reader, &names, Needed::Numbers)?;
    let columns =
        places(args, &mut files, &rules, &names, &Axis::of_rows(&args.point, "value", &file))?;
    let records = file.array.as_dense().expect("vectors are read as dense").transpose();
    let check = Check::new(&rules, records, &columns, args.tol)?;
    let shape = (records.nrows(), rules.rules.len());
    if is_workbook(args.table.as_deref()) {
        check_sheet(shape.0, shape.1)?;
    }
    files.tell();
    signals::catch_interrupts();

    let mut cases = Axis::of_columns("", &file).naming();
    if cases.is_empty() {
        cases = Labels::of_levels(
            vec![(1..=shape.0).map(|k| k.to_string()).collect()],
            vec!["record".into()],
        );
    }
    let summary = summarize(&check, &rules, &cases.shared_texts());
    let labels = Labels::new(rules.rules.iter().map(|rule| rule.label.clone()).collect());
    let page = Frame { rows: &cases, columns: &labels, shape }.page(|record, rule| {
        let violation = check.violation(record, rule);
        Entry::number(violation).marked(violation > 0.0)
    });
    let mut delivery = Delivery::default();
    delivery.add(table.as_ref(), |out| match is_workbook(args.table.as_deref()) {
        true => write_workbook(out, &[("Check", page)], args.quiet),
        false => page.write_csv(out),
    });
    delivery.add_json(report.as_ref(), &summary);
    delivery.finish()?;
    print(&summary, args.quiet);
    Ok(if summary.failing_records > 0 { BROKEN } else { 0 })
}

/// The place of each of the rules' names among the `items` of the records.
fn places(
    args: &CheckArgs,
    files: &mut Files,
    rules: &Rules,
    names: &Axis,
    items: &Axis,
) -> Result<Vec<usize>, Failure> {
    let Some((_, own)) = names.shared_with(items) else {
        files.alignment.matched(items.clone(), &mut names.clone())?;
        return Ok((0..names.len).collect());
    };
    let binding = Binding::new(&rules.names, &rules.unquoted, &[], own);
    binding.warnings.into_iter().for_each(|warning| files.alignment.warn(warning));
    let Some(name) = binding.lacking.first().map(|&j| &rules.names[j]) else {
        return Ok(binding.places);
    };
    let hint =
        nearest(name, &own.texts()).map(|label| format!("the nearest label there is {label:?}"));
    Err(Failure::new(format!(
        "{} uses {name:?}, which {} lacks or repeats",
        args.rules, args.point
    ))
    .hints(hint)
    .hints(files.alignment.warnings()))
}

fn summarize<'a>(check: &Check<'_>, rules: &'a Rules, cases: &[String]) -> Summary<'a> {
    let mut is_failing = vec![false; cases.len()];
    let of_rule = |(k, rule): (usize, &'a pcrm_formats::Rule)| {
        let (tally, mut worst) = (check.tally(k), (0, 0.0));
        for (record, is_failing) in is_failing.iter_mut().enumerate().filter(|_| tally.fails > 0) {
            let violation = check.violation(record, k);
            *is_failing |= violation > 0.0;
            if violation > worst.1 {
                worst = (record, violation);
            }
        }
        let worst = (tally.fails > 0).then(|| (name_or_number(cases, worst.0), worst.1));
        Counts {
            rule: &rule.label,
            holds: tally.holds,
            fails: tally.fails,
            unknown: tally.unknown,
            worst,
        }
    };
    let rules = rules.rules.iter().enumerate().map(of_rule).collect();
    Summary {
        records: cases.len(),
        failing_records: is_failing.iter().filter(|&&fails| fails).count(),
        rules,
    }
}

fn print(summary: &Summary<'_>, is_quiet: bool) {
    let (records, rules) = (count(summary.records, "record"), count(summary.rules.len(), "rule"));
    match summary.failing_records {
        0 if is_quiet => {}
        0 => say(&format!("passed: no failure in {records} and {rules}")),
        failing => say(&format!("failed: some rule is broken in {failing} of {records}")),
    }
    if is_quiet {
        return;
    }
    let width = summary
        .rules
        .iter()
        .map(|counts| counts.rule.chars().count())
        .max()
        .unwrap_or(0)
        .clamp(4, LONGEST_LABEL);
    say(&format!("  {:width$} {:>8} {:>8} {:>8}", "rule", "holds", "fails", "unknown"));
    for Counts { rule, holds, fails, unknown, worst } in &summary.rules {
        let worst = match worst {
            Some((record, f64::MIN_POSITIVE)) => format!("   {record} is on the limit"),
            Some((record, violation)) => {
                format!("   {record} misses it most, by {}", rounded(*violation))
            }
            None => String::new(),
        };
        say(&format!("  {rule:width$.width$} {holds:>8} {fails:>8} {unknown:>8}{worst}"));
    }
}
