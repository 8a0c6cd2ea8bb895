//! The new command, flags, report fields and stored files.

use super::{
    BALANCED, CALIBRATED, EVENED, HELD, Outcome, RAKED, RELEASE, SHIFTED, SHRUNK, WEIGHTED,
    correlations,
};
use crate::{assert_has_fields, assert_near, json, run, stored};
use pcrm_formats::{Loaded, Reader};
use serde_json::Value;
use std::path::Path;
use tempfile::TempDir;

const TRIPS: &str = "balance trips.csv --rows leaving.csv --columns arriving.csv";
/// Twelve hours of three meters on one pipe. The middle one reads 12 too high for four hours.
const HOURS: &str = "project line.rules --point hours.csv --sigma 2 --statistics";

/// The name of a stored report and table, the exit code, and the arguments that wrote them.
const RUNS: [(&str, i32, &str); 13] = [
    ("rules", 0, "project limits.rules --point meters.csv"),
    ("multipliers", 0, "project junction.rules --point meters.csv --fixed total --multipliers"),
    ("days", 0, "project junction.rules --point days.csv --sigma accuracy.csv --statistics"),
    ("gaps", 0, "project junction.rules --point gaps.csv --missing unmeasured"),
    ("firms", 0, "project junction.rules --point firms.csv"),
    ("excess", 3, "project limits.rules --point excess.csv --fixed total"),
    ("hours", 0, HOURS),
    (
        "forecasts",
        0,
        "project --hierarchy sums.csv --point days.csv --residuals errors.csv --lower 0",
    ),
    ("raked", 0, "project sum.rules --point weights.csv --distance entropy"),
    ("balanced", 0, TRIPS),
    ("unbalanced", 3, "balance trips.csv --rows leaving.csv --columns arriving.csv --upper 2.75"),
    ("repaired", 0, "nearest-correlation C.csv --sigma doubt.csv"),
    ("impossible", 3, "nearest-correlation C.csv --fixed all-known.csv"),
];

/// Runs the command, checks its exit code, and returns the folder with what it wrote.
#[track_caller]
fn ending_with(code: i32, arguments: &str) -> TempDir {
    let (output, folder) = run(RELEASE, arguments);
    assert_eq!(output.status.code(), Some(code), "{arguments}: {output:?}");
    folder
}

/// The numbers on standard output, row after row, without any labels.
#[track_caller]
fn numbers(arguments: &str) -> Vec<f64> {
    let (output, _) = run(RELEASE, arguments);
    assert!(output.status.success(), "{arguments}: {output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    text.split([' ', ',', '\n']).filter_map(|word| word.trim().parse().ok()).collect()
}

#[track_caller]
fn report(code: i32, arguments: &str) -> Value {
    let folder = ending_with(code, &format!("{arguments} --report today.json"));
    json(folder.path().join("today.json"))
}

/// The cells of a CSV file that has no quotes.
fn cells(path: &Path) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

/// Checks that each released column is still there, under its name and with its cells.
#[track_caller]
fn assert_has_columns(today: &[Vec<String>], released: &[Vec<String>], has_values: bool) {
    assert_eq!(today.len(), released.len());
    for (column, name) in released[0].iter().enumerate() {
        // Labels that had no heading may gain one.
        let named = today[0].iter().position(|found| found == name);
        let place = if name.is_empty() { column } else { named.expect(name) };
        for (today, released) in today.iter().zip(released).skip(1).filter(|_| has_values) {
            match (today[place].parse::<f64>(), released[column].parse::<f64>()) {
                (Ok(found), Ok(value)) if value.is_finite() => assert_near(&[found], &[value]),
                _ => assert_eq!(today[place], released[column], "{name}"),
            }
        }
    }
}

/// Empties the fields whose content depends on how the answer was found.
fn forget_route(report: &mut Value) {
    report["plan"] = Value::Array(Vec::new());
    report["rank"] = Value::Null;
    report["error_estimate"] = Value::Null;
    if let Some(Value::Array(points)) = report.get_mut("points") {
        points.iter_mut().for_each(forget_route);
    }
}

/// The numbers of a sheet or of a column, row after row, without its empty cells.
fn values(file: &Loaded) -> Vec<f64> {
    let dense = file.array.as_dense().unwrap();
    let all = (0..dense.nrows()).flat_map(|i| (0..dense.ncols()).map(move |j| dense[(i, j)]));
    all.filter(|value| !value.is_nan()).collect()
}

#[test]
fn every_new_flag_of_project_is_still_taken() {
    for (flags, expected) in [
        ("--missing error --distance euclidean --multipliers", BALANCED),
        (
            "--distance chi-square",
            [100.0 * 194.0 / 197.0, 60.0 * 200.0 / 197.0, 37.0 * 200.0 / 197.0],
        ),
        ("--fixed total", HELD),
        ("--fixed total,north", [100.0, 60.0, 40.0]),
        ("--fixed held.txt", HELD),
        ("--fixed marks.csv", HELD),
        ("--sigma accuracy.csv", WEIGHTED),
        ("--sigma book.xlsx:Meters:sigma", WEIGHTED),
        ("--residuals errors.csv", SHRUNK),
    ] {
        assert_near(
            &numbers(&format!("project junction.rules --point meters.csv {flags}")),
            &expected,
        );
    }
    for (arguments, expected) in [
        ("limits.rules --point meters.csv", EVENED),
        ("book.xlsx:Rules --point book.xlsx:Meters:reading", EVENED),
        ("--hierarchy sums.csv --point meters.csv", BALANCED),
        ("sum.rules --point weights.csv --distance entropy", [2.0, 6.0, 0.0]),
    ] {
        assert_near(&numbers(&format!("project {arguments}")), &expected);
    }
}

#[test]
fn a_table_has_a_case_in_each_row() {
    let days = [BALANCED, [80.0, 50.0, 30.0], [44.0, 32.0, 12.0]];
    assert_near(&numbers("project junction.rules --point days.csv"), &days.concat());
    let filled = numbers("project junction.rules --point gaps.csv --missing unmeasured");
    assert_near(&filled, &days[..2].concat());

    let failed = report(3, "project limits.rules --point excess.csv --fixed total");
    assert_eq!(failed["points"][0]["status"], "converged");
    assert_eq!(failed["points"][1]["status"], "inconsistent");
}

#[test]
fn every_flag_of_balance_is_still_taken() {
    for (flags, expected) in [
        ("", RAKED),
        ("--distance entropy --tol 1e-12 --max-iter 1e3 --time-limit 600 --quiet", RAKED),
        ("--distance chi-square -q", CALIBRATED),
        ("--distance euclidean", SHIFTED),
        ("--distance euclidean --lower -inf --upper 3.125", [2.125, 1.875, 2.875, 3.125]),
        ("--lower least.csv", [2.5, 1.5, 2.5, 3.5]),
        ("--fixed counted.csv", [1.0, 3.0, 4.0, 2.0]),
    ] {
        assert_near(&numbers(&format!("{TRIPS} {flags}")), &expected);
    }
    assert_eq!(report(4, &format!("{TRIPS} --max-iter 0"))["status"], "iteration-limit");
}

#[test]
fn correlations_take_weights_and_fixed_entries() {
    assert_near(&numbers("nearest-correlation C.csv --sigma doubt.csv"), &correlations(0.8, 0.28));
    let held = numbers("nearest-correlation C.csv --fixed known.csv");
    assert_near(&held, &correlations(0.39_f64.sqrt(), -0.22));
    assert_eq!(held[2], -0.22);
}

#[test]
fn bad_input_writes_nothing() {
    for arguments in [
        "project junction.rules --point gaps.csv",
        "project line.rules --point meters.csv",
        "balance trips.csv --rows leaving.csv",
    ] {
        let folder = ending_with(2, &format!("{arguments} --table today.csv"));
        assert!(!folder.path().join("today.csv").exists(), "{arguments}");
    }
}

#[test]
fn reports_and_tables_keep_their_fields_and_columns() {
    for (name, code, arguments) in RUNS {
        let folder =
            ending_with(code, &format!("{arguments} --report today.json --table today.csv"));
        let today = json(folder.path().join("today.json"));
        let mut released = json(stored(RELEASE).join(format!("{name}.json")));
        forget_route(&mut released);
        assert_eq!(today["status"], released["status"], "{arguments}");
        assert_has_fields(&today, &released, name);
        // The best point of a failed solve is not fixed.
        let released = cells(&stored(RELEASE).join(format!("{name}-table.csv")));
        assert_has_columns(&cells(&folder.path().join("today.csv")), &released, code == 0);
    }
}

#[test]
fn plain_equations_have_multipliers_on_request() {
    let today = report(0, "project junction.rules --point meters.csv --multipliers");
    assert_near(&[today["multipliers"]["equations"][0].as_f64().unwrap()], &[-1.0]);
    assert_eq!(today["multipliers"]["equation_labels"][0], "junction");
}

#[test]
fn a_lasting_bias_is_reported_and_drawn() -> Outcome {
    let folder = ending_with(0, &format!("{HOURS} --report today.json --plot today.svg"));
    let today = json(folder.path().join("today.json"));
    assert_eq!(today["faults"].as_array().unwrap().len(), 1);
    let fault = &today["faults"][0];
    let figure = |name: &str| fault[name].as_f64().unwrap();
    assert_eq!(fault["meter"], "middle");
    assert_eq!(fault["from"], "2025-03-01 04:00");
    assert_eq!(fault["to"], "2025-03-01 07:00");
    assert_near(&[figure("bias"), figure("bias_in_sigmas")], &[12.0, 6.0]);
    assert!((figure("score") - 96.0_f64.sqrt()).abs() < 1e-5);
    let plot = std::fs::read_to_string(folder.path().join("today.svg"))?;
    assert!(plot.contains("<svg") && plot.contains("middle"));
    Ok(())
}

#[test]
fn a_workbook_of_results_keeps_its_sheets_and_columns() -> Outcome {
    let folder = ending_with(0, &format!("{HOURS} --table today.xlsx"));
    let by_hour = |sound: &[f64], faulty: &[f64]| {
        [sound.repeat(4), faulty.repeat(4), sound.repeat(4)].concat()
    };
    let z = 6.0_f64.sqrt();
    let sigma = [(4.0_f64 / 3.0).sqrt(); 3];
    for book in [stored(RELEASE).join("hours.xlsx"), folder.path().join("today.xlsx")] {
        for (name, expected) in [
            ("Solution", by_hour(&[100.0; 3], &[104.0; 3])),
            ("Change", by_hour(&[0.0; 3], &[4.0, -8.0, 4.0])),
            ("Sigma", by_hour(&sigma, &sigma)),
            ("Z", by_hour(&[0.0; 3], &[z, -2.0 * z, z])),
        ] {
            let sheet = Reader::matrix().part(name).read(&book)?;
            assert_eq!(sheet.column_labels, ["inlet", "middle", "outlet"]);
            assert!(sheet.row_labels[4].starts_with("2025-03-01 04:00"));
            assert_near(&values(&sheet), &expected);
        }
        let column = |name: &str| Reader::vector().allowing_missing(true).part(name).read(&book);
        for (name, expected) in [
            ("Cases:distance", by_hour(&[0.0], &[2.0 * z])),
            ("Cases:chi square", by_hour(&[0.0], &[24.0])),
            ("Cases:degrees of freedom", by_hour(&[2.0], &[2.0])),
            ("Cases:p", by_hour(&[1.0], &[(-12.0_f64).exp()])),
            ("Meters:checked readings", vec![12.0; 3]),
            ("Meters:mean z", vec![-2.0 * z / 3.0, z / 3.0, z / 3.0]),
            ("Meters:bias", vec![12.0]),
            ("Meters:bias in sigmas", vec![6.0]),
        ] {
            assert_near(&values(&column(name)?), &expected);
        }
        let scores = column("Meters:score")?;
        assert_eq!(scores.row_labels[0], "middle");
        assert!((values(&scores)[0] - 4.0 * z).abs() < 1e-5);
    }
    Ok(())
}

#[test]
fn a_balanced_table_is_written_with_its_labels() -> Outcome {
    for (flag, name) in [("--output", "today.xlsx"), ("-o", "today.csv")] {
        let folder = ending_with(0, &format!("{TRIPS} {flag} {name}"));
        let table = Reader::matrix().read(folder.path().join(name))?;
        assert_eq!(table.row_labels, ["east", "west"]);
        assert_eq!(table.column_labels, ["east", "west"]);
        assert_near(&values(&table), &RAKED);
    }
    Ok(())
}

#[test]
fn stored_results_open_as_points_that_need_not_move() {
    let totals = "--rows leaving.csv --columns arriving.csv --distance euclidean";
    let hours = [[100.0; 12], [104.0; 12], [100.0; 12]].concat();
    let forecasts = [SHRUNK, [80.0, 50.0, 30.0], [292.0 / 7.0, 213.0 / 7.0, 79.0 / 7.0]].concat();
    for (arguments, expected) in [
        ("project line.rules --point hours.xlsx:Solution", &hours[..]),
        ("project line.rules --point hours-table.csv", &hours[..]),
        ("project --hierarchy sums.csv --point forecasts-table.csv", &forecasts[..]),
        ("project limits.rules --point rules-table.csv:solution", &EVENED[..]),
        ("nearest-correlation repaired-table.csv", &correlations(0.8, 0.28)[..]),
    ] {
        assert_near(&numbers(arguments), expected);
    }
    for table in ["balanced-table.csv", "balanced.xlsx:Solution"] {
        assert_near(&numbers(&format!("balance {table} {totals}")), &RAKED);
    }
}
