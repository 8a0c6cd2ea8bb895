//! The rank, the warnings, and digits that other units or rounding would hide.

use crate::Folder;
use serde_json::json;

const PRINTED: &str = "0.333333 0.666667 1.000000\n0.142857 0.285714 0.428571\n";
const THIRDS_AND_SEVENTHS: &str = "0.6666666666666666\n0.2857142857142857\n";

/// Each value has this many digits of its own.
#[track_caller]
fn assert_digits(text: &str, expected: &[f64], digits: i32) {
    let found: Vec<f64> = text.lines().map(|line| line.parse().unwrap()).collect();
    let is_close = |(found, expected): (&f64, &f64)| {
        (found - expected).abs() <= 10.0_f64.powi(-digits) * expected.abs() + 1e-28
    };
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_close), "{text}");
}

#[test]
fn columns_in_different_units_keep_their_digits() {
    let times: String = (0..6).map(|k| format!("{} 1\n", 1_699_999_200 + 3600 * k)).collect();
    for (a, b, flag, answer) in [
        (&times[..], "0 1 2 3 4 5", "", [1.0 / 3600.0, -472_222.0]),
        (&times, "0 1 2 3 4 5", "--least-squares", [1.0 / 3600.0, -472_222.0]),
        ("1e14 1\n1e14 2\n", "1 2", "", [0.0, 1.0]),
        ("1e14 1\n1e14 2\n1e14 3\n", "1 2 4", "--least-squares", [-2e-14 / 3.0, 1.5]),
    ] {
        let folder = Folder::with(&[("A.txt", a), ("b.txt", b)]);
        let run = folder.run(&format!("project A.txt b.txt --report r.json {flag}"));
        assert!(
            run.code == 0 && !run.err.contains("warning") && !run.err.contains("rank"),
            "{}",
            run.err
        );
        assert_digits(&run.out, &answer, 12);
        let report = folder.json("r.json");
        assert_eq!((&report["rank"], &report["warnings"]), (&json!(2), &json!([])));
    }
}

#[test]
fn rounded_rows_warn_even_when_quiet_and_suggest_a_rank_tolerance_that_works() {
    let folder = Folder::with(&[("A.txt", PRINTED), ("b.txt", THIRDS_AND_SEVENTHS)]);
    let run = folder.run("project A.txt b.txt --least-squares --quiet --report r.json");
    let warning = &folder.json("r.json")["warnings"][0];
    assert_eq!((run.code, &warning["name"]), (0, &json!("rounded-entries")));
    assert!(run.err.contains(&format!("warning: {}\n", warning["message"].as_str().unwrap())));
    for tolerance in [warning["rank_tol"].as_f64().unwrap(), 1e-5] {
        let run =
            folder.run(&format!("project A.txt b.txt --least-squares --rank-tol {tolerance}"));
        assert_digits(&run.out, &[1.0 / 7.0, 2.0 / 7.0, 3.0 / 7.0], 5);
        assert!(run.err.contains("rank 1") && !run.err.contains("warning"), "{}", run.err);
    }
}

#[test]
fn several_points_share_one_warning_and_each_has_its_own_in_the_report() {
    let folder = Folder::with(&[
        ("A.txt", PRINTED),
        ("b.txt", THIRDS_AND_SEVENTHS),
        ("x0.txt", "1 0\n0 1\n0 0\n"),
    ]);
    let run = folder.run("project A.txt b.txt --point x0.txt --least-squares --report r.json");
    assert_eq!(run.err.matches("--rank-tol").count(), 1, "{}", run.err);
    let report = folder.json("r.json");
    for own in [&report, &report["points"][0], &report["points"][1]] {
        assert_eq!(
            (&own["rank"], &own["warnings"][0]["name"]),
            (&json!(2), &json!("rounded-entries"))
        );
    }
}

#[test]
fn a_run_that_fails_prints_its_warnings_too() {
    let row = |i: i32| {
        (1..=16).map(|j| format!("{} ", 1.0 / f64::from(i + j))).collect::<String>() + "\n"
    };
    let folder = Folder::with(&[
        ("A.txt", &(0..16).map(row).collect::<String>()),
        ("b.txt", &"1\n-1\n".repeat(8)),
    ]);
    let run = folder.run("project A.txt b.txt --quiet");
    assert!(
        run.code == 4 && run.err.contains("warning: the equations are so nearly dependent"),
        "{}",
        run.err
    );
}

#[test]
fn a_run_without_a_factor_knows_its_rank_only_if_it_is_certified() {
    let folder = Folder::with(&[]);
    for (flag, rank) in [("", json!(null)), ("--certify", json!(2))] {
        let run = folder.run(&format!(
            "project A.txt b.txt --method cimmino --blocks 2 --report r.json {flag}"
        ));
        assert_eq!((run.code, folder.json("r.json").get("rank")), (0, Some(&rank)));
    }
}

#[test]
fn a_rank_tolerance_that_is_out_of_range_or_of_no_use_is_refused() {
    for flags in [
        "--rank-tol -1",
        "--rank-tol 1",
        "--rank-tol nan",
        "--rank-tol 1e-5 --method crm",
        "--rank-tol 1e-5 --lower 0",
    ] {
        let run = Folder::with(&[]).run(&format!("project A.txt b.txt {flags}"));
        assert!(run.code == 2 && run.err.contains("rank tolerance"), "{}", run.err);
    }
}
