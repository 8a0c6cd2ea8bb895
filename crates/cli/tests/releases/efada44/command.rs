//! The new flags, report fields and stored files.

use super::{BALANCED, CAPPED, CORRELATED, EVENED, READINGS, RELEASE, WEIGHTED};
use crate::{assert_has_fields, assert_near, json, run, stored};
use pcrm_formats::Reader;
use std::path::PathBuf;

const JUNCTION: &str = "project A.csv b.csv --point meters.csv:reading";

/// The name of a stored report and table, the exit code, and the arguments that wrote them.
const RUNS: [(&str, i32, &str); 9] = [
    ("labelled", 0, "A.csv b.csv --point meters.csv:reading --certify"),
    ("sides", 0, "A.csv months.csv --point meters.csv:reading"),
    ("weighted", 0, "A.csv b.csv --point meters.csv:reading --sigma meters.csv:sigma --statistics"),
    (
        "faulty",
        0,
        "line.csv zeros.txt --point gaps.csv:reading --sigma gaps.csv:sigma --statistics",
    ),
    ("bounded", 0, "A.csv b.csv --point meters.csv:reading --lower 0 --upper meters.csv:most"),
    ("model", 0, "plant.mps --point meters.csv:reading"),
    ("empty", 3, "A.csv b.csv --upper 90 --inequalities G.csv --at-least 100 --lower 0"),
    ("clash", 3, "clash.csv sides.txt"),
    ("rounded", 0, "rounded.txt thirds.txt --least-squares"),
];

fn numbers(arguments: &str) -> Vec<f64> {
    let (output, _) = run(RELEASE, arguments);
    assert!(output.status.success(), "{arguments}: {output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

/// The cells of a CSV file that has no quotes.
fn cells(path: PathBuf) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

/// Checks that each released column is still there, under its name and with its cells.
#[track_caller]
fn assert_has_columns(today: &[Vec<String>], released: &[Vec<String>], has_values: bool) {
    assert_eq!(today.len(), released.len());
    for (column, name) in released[0].iter().enumerate() {
        let place = today[0].iter().position(|found| found == name).expect(name);
        for (today, released) in today.iter().zip(released).filter(|_| has_values) {
            match (today[place].parse::<f64>(), released[column].parse::<f64>()) {
                (Ok(found), Ok(value)) if value.is_finite() => assert_near(&[found], &[value]),
                _ => assert_eq!(today[place], released[column], "{name}"),
            }
        }
    }
}

#[test]
fn every_new_flag_is_still_taken() {
    for (flags, expected) in [
        ("--certify --rank-tol 1e-9", BALANCED),
        ("--sigma 0.5", BALANCED),
        ("--sigma meters.csv:sigma --statistics", WEIGHTED),
        ("--sigma 2%", [100.0 - 3e4 / 14969.0, 60.0 + 10800.0 / 14969.0, 37.0 + 4107.0 / 14969.0]),
        ("--covariance covariance.csv", CORRELATED),
        ("--b-sigma 3", [99.75, 60.25, 37.25]),
        ("--b-sigma b.csv", BALANCED),
        ("--lower -inf --upper meters.csv:most", CAPPED),
        ("--inequalities G.csv --at-least -5 --at-most 21", EVENED),
        ("--inequalities G.csv --at-most lead.txt", EVENED),
    ] {
        assert_near(&numbers(&format!("{JUNCTION} {flags}")), &expected);
    }
    for (arguments, expected) in [
        ("plant.xlsx:Balances plant.xlsx:Net --point plant.xlsx:Meters:reading", BALANCED),
        ("plant.mps --point meters.csv:reading", EVENED),
        ("--point readings.txt --lower 40 --upper 90", [90.0, 60.0, 40.0]),
    ] {
        assert_near(&numbers(&format!("project {arguments}")), &expected);
    }
}

#[test]
fn reports_and_tables_keep_their_fields_and_columns() {
    for (name, code, arguments) in RUNS {
        let arguments = format!("project {arguments} --report today.json --table today.csv");
        let (output, folder) = run(RELEASE, &arguments);
        assert_eq!(output.status.code(), Some(code), "{arguments}");
        let today = json(folder.path().join("today.json"));
        let released = json(stored(RELEASE).join(format!("{name}.json")));
        assert_eq!(today["status"], released["status"], "{arguments}");
        assert_has_fields(&today, &released, name);
        // Neither the best point of a failed solve nor one that follows rounding is fixed.
        let has_values = code == 0 && name != "rounded";
        let released = cells(stored(RELEASE).join(format!("{name}-table.csv")));
        assert_has_columns(&cells(folder.path().join("today.csv")), &released, has_values);
    }
}

#[test]
fn stored_tables_open_as_points_that_need_not_move() {
    for (name, expected) in
        [("labelled", BALANCED), ("weighted", WEIGHTED), ("bounded", CAPPED), ("model", EVENED)]
    {
        let table = format!("{name}-table.csv");
        assert_near(&numbers(&format!("project A.csv b.csv --point {table}:solution")), &expected);
        let given = Reader::vector().part("given").read(stored(RELEASE).join(table)).unwrap();
        assert!(given.array.as_dense().unwrap().col(0).iter().eq(&READINGS));
        assert_eq!(given.row_labels, ["total", "north", "south"]);
    }
    let again = numbers("project line.csv zeros.txt --point faulty-table.csv:solution");
    assert_near(&again, &[104.0, 104.0, 104.0, 104.0, 7.0]);
}

#[test]
fn a_correlation_matrix_is_repaired_and_the_stored_one_opens() {
    let released = cells(stored(RELEASE).join("repaired.csv"));
    for arguments in [
        "C.csv --min-eigenvalue 0.25 --output today.csv",
        "C.csv --min-eigenvalue 0.25 -o today.csv --tol 1e-12 --max-iter 1e3 --time-limit 600 -q",
        "repaired.csv --table today.csv --quiet",
    ] {
        let (output, folder) =
            run(RELEASE, &format!("nearest-correlation {arguments} --report today.json"));
        assert!(output.status.success(), "{arguments}: {output:?}");
        let today = cells(folder.path().join("today.csv"));
        assert_has_columns(&today, &released, true);
        assert_near(&[today[1][2].parse().unwrap()], &[0.75]);
        if arguments.starts_with("C.csv") {
            let report = json(stored(RELEASE).join("repaired.json"));
            assert_has_fields(&json(folder.path().join("today.json")), &report, "repaired");
        }
    }
}
