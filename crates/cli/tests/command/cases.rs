//! Rules, hierarchies, and tables with a case in each row.

use crate::{Folder, assert_values};

const RULES: &str = "junction: total = north + south\n";
const DAYS: &str = "day,south,note 1,total,north\nmon,37,5,100,60\ntue,40,,90,\n";

fn folder(more: &[(&str, &str)]) -> Folder {
    Folder::with(&[&[("p.rules", RULES), ("days.csv", DAYS)], more].concat())
}

/// The numbers of a labelled table, in which an empty cell is left out.
fn body(table: &str) -> String {
    table.lines().skip(1).map(|line| line.split_once(',').unwrap().1).collect::<Vec<_>>().join("\n")
}

#[test]
fn a_table_comes_back_in_its_own_shape_and_unused_readings_pass_through() {
    let run = folder(&[]).run("project p.rules --point days.csv --missing unmeasured --table -");
    assert!(
        run.out.starts_with("day,south,note 1,total,north\nmon,")
            && run.out.contains("\ntue,40.0,,"),
        "{}{}",
        run.out,
        run.err
    );
    assert_values(&body(&run.out), &[38.0, 5.0, 99.0, 61.0, 40.0, 90.0, 50.0]);
    let refused = folder(&[]).run("project p.rules --point days.csv");
    assert!(
        refused.code == 2 && refused.err.contains("\"north\" for the case tue"),
        "{}",
        refused.err
    );
}

#[test]
fn sigmas_bounds_and_fixed_values_may_differ_by_case_or_be_shared() {
    let folder = folder(&[
        ("x.csv", "day,total,north,south\nmon,100,60,37\ntue,100,60,37\n"),
        ("s.csv", "day,south,north,total\ntue,0,1,0\nmon,1,1,1\n"),
        ("u.csv", "day,total,north,south\ntue,,,\nmon,,60,\n"),
        ("shares.csv", "meter,sigma\nnorth,5%\nsouth,0\ntotal,3\n"),
        ("names.txt", "total\nsouth\n"),
        ("marks.csv", "meter,fixed\nsouth,true\nnorth,false\ntotal,true\n"),
    ]);
    for (flags, expected) in [
        ("--sigma s.csv", [99.0, 61.0, 38.0, 100.0, 63.0, 37.0]),
        ("--upper u.csv", [98.5, 60.0, 38.5, 99.0, 61.0, 38.0]),
        ("--sigma shares.csv", [98.5, 61.5, 37.0, 98.5, 61.5, 37.0]),
        ("--fixed total,south", [100.0, 63.0, 37.0, 100.0, 63.0, 37.0]),
        ("--fixed names.txt", [100.0, 63.0, 37.0, 100.0, 63.0, 37.0]),
        ("--fixed marks.csv", [100.0, 63.0, 37.0, 100.0, 63.0, 37.0]),
    ] {
        let run = folder.run(&format!("project p.rules --point x.csv {flags}"));
        assert_eq!(run.code, 0, "{flags}: {}", run.err);
        assert_values(&run.out, &expected);
    }
}

#[test]
fn a_case_without_a_solution_is_named_and_loses_no_other() {
    let folder = folder(&[("x.csv", "day,total,north,south\nmon,100,60,37\ntue,-1,60,37\n")]);
    let run = folder.run("project p.rules --point x.csv --fixed total --lower 0");
    assert!(run.code == 3 && run.err.contains("1 had no solution: tue"), "{}", run.err);
    assert_values(run.out.lines().next().unwrap(), &[100.0, 61.5, 38.5]);
}

#[test]
fn a_name_that_the_readings_lack_needs_a_sigma_of_inf() {
    let folder = folder(&[
        ("x.csv", "total,100\nnorht,60\n"),
        ("y.csv", "total,100\nnorth,60\n"),
        ("s.csv", "total,1\nnorth,1\nsouth,inf\n"),
        ("bad.rules", "a = b * c\n"),
    ]);
    let run = folder.run("project p.rules --point x.csv");
    assert!(
        run.code == 2 && run.err.contains("uses \"north\"") && run.err.contains("\"norht\""),
        "{}",
        run.err
    );
    assert_values(
        &folder.run("project p.rules --point y.csv --sigma s.csv").out,
        &[100.0, 60.0, 40.0],
    );
    assert!(folder.run("project bad.rules").err.contains("\n    a = b * c\n          ^\n"));
}

#[test]
fn a_hierarchy_with_uncorrelated_past_errors_weighs_by_their_variances() {
    let folder = folder(&[
        ("sums.csv", "series,north,south\ntotal,1,1\n"),
        ("whole.csv", "series,north,south\ntotal,1,1\nnorth,1,0\nsouth,0,1\n"),
        ("x.csv", "month,total,north,south\njan,103,60,37\nfeb,97,60,37\n"),
        ("e.csv", "t,north,south,total\n1,1,1,2\n2,1,-1,-2\n3,-1,1,-2\n4,-1,-1,2\n"),
    ]);
    for sums in ["sums.csv", "whole.csv"] {
        let run =
            folder.run(&format!("project --hierarchy {sums} --point x.csv --residuals e.csv"));
        assert_values(&run.out, &[99.0, 61.0, 38.0, 97.0, 60.0, 37.0]);
    }
}

#[test]
fn a_lasting_bias_is_ranked_with_its_period_on_one_screen() {
    let hours = (0..400).map(|hour| {
        format!("h{hour},{},10,10\n", if (100..200).contains(&hour) { 13 } else { 10 })
    });
    let folder = folder(&[
        ("line.rules", "a = b\nb = c\n"),
        ("x.csv", &format!("hour,a,b,c\n{}", hours.collect::<String>())),
    ]);
    let run = folder.run("project line.rules --point x.csv --sigma 1 --statistics --table t.xlsx --plot p.svg --report r.json");
    assert!(
        run.out.is_empty()
            && run.err.lines().count() < 10
            && run.err.contains("1. \"a\" reads 3.00 too high (3.0 σ) from h100 to h199"),
        "{}",
        run.err
    );
    assert!(
        folder.text("p.svg").contains("the suspect meters")
            && folder.json("r.json")["faults"].as_array().unwrap().len() == 1
    );
    let again = folder.run("project line.rules --point t.xlsx:Solution");
    assert_values(again.out.lines().nth(100).unwrap(), &[11.0; 3]);
}

#[test]
fn a_workbook_that_is_too_wide_is_refused_before_the_solve() {
    let folder = folder(&[("x.txt", &format!("{}\n", "1 ".repeat(17_000)).repeat(3))]);
    let run = folder.run("project A.txt b.txt --point x.txt --table t.xlsx");
    assert!(
        run.code == 2
            && run.err.contains("17000 columns")
            && !folder.0.path().join("t.xlsx").exists(),
        "{}",
        run.err
    );
}

#[test]
fn flags_add_to_a_models_own_limits() {
    let folder = folder(&[
        ("c.rules", "a + b <= 4\na >= 1\n"),
        ("x.csv", "a,0\nb,9\n"),
        ("G.csv", ",b,a\nlead,1,-1\n"),
    ]);
    assert_values(&folder.run("project c.rules --point x.csv --lower -5").out, &[1.0, 3.0]);
    assert_values(
        &folder.run("project c.rules --point x.csv --inequalities G.csv --at-most 1").out,
        &[1.5, 2.5],
    );
}
