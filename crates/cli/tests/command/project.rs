//! Results, reports and exit codes.

use crate::{Folder, assert_values};

#[test]
fn every_method_prints_the_shortest_solution_and_nothing_else_when_quiet() {
    for method in [
        "auto",
        "pcrm --blocks 2",
        "pcrm --blocks 2 --memory 9",
        "crm --blocks 2",
        "cimmino --blocks 2",
        "fspm --weights 0.2,0.5,0.3",
    ] {
        let run = Folder::with(&[]).run(&format!("project A.txt b.txt --quiet --method {method}"));
        assert_eq!((run.code, run.err.as_str()), (0, ""));
        assert_values(&run.out, &[0.0, 2.0, 2.0]);
    }
}

#[test]
fn the_report_history_and_plot_describe_the_run() {
    let folder = Folder::with(&[("a<b>&.txt", "1 1 0\n0 1 1\n"), ("x0.txt", "1 1 1")]);
    let run = folder.run("project a<b>&.txt b.txt --point x0.txt --method cimmino --blocks 2 -o x.csv --report r.json --history h.csv --plot p.svg");
    assert!(run.code == 0 && run.out.is_empty() && run.err.starts_with("converged"));
    assert_values(&folder.text("x.csv"), &[1.0 / 3.0, 5.0 / 3.0, 7.0 / 3.0]);
    let report = folder.json("r.json");
    let sweeps = report["iterations"].as_u64().unwrap();
    assert!(
        report["status"] == "converged"
            && report["method"] == "cimmino"
            && report["blocks"] == 2
            && report["projections"] == 2 * sweeps
    );
    assert!(
        report["residual"].as_f64().unwrap() <= 1e-12
            && ["read", "setup", "solve"].iter().all(|part| report["seconds"][part].is_f64())
    );
    assert_values(&report["distance"].to_string(), &[24.0_f64.sqrt() / 3.0]);
    assert_eq!(folder.text("h.csv").lines().count() as u64, 1 + sweeps);
    assert!(folder.text("p.svg").contains("a&lt;b&gt;&amp;.txt"));
}

#[test]
fn each_column_of_the_point_file_gets_a_column_of_results() {
    let folder = Folder::with(&[("points.txt", "0.0 3\n0 0\n0 0\n")]);
    assert_values(
        &folder.run("project A.txt b.txt --point points.txt --report r.json").out,
        &[0.0, 1.0, 2.0, 1.0, 2.0, 3.0],
    );
    assert_eq!(folder.json("r.json")["points"].as_array().unwrap().len(), 2);
}

#[test]
fn a_contradiction_exits_with_3_and_least_squares_fits_the_unscaled_rows() {
    let folder = Folder::with(&[("A.txt", "1\n2\n"), ("b.txt", "1\n7\n")]);
    let run = folder.run("project A.txt b.txt --report r.json");
    assert!(
        run.code == 3
            && run.err.contains("--least-squares")
            && run.err.contains("--tol")
            && !run.err.contains("six digits"),
        "{}",
        run.err
    );
    assert_eq!(folder.json("r.json")["status"], "inconsistent");
    assert_values(&run.out, &[2.25]);
    assert_values(&folder.run("project A.txt b.txt --least-squares").out, &[3.0]);
    assert!(
        Folder::with(&[("A.txt", "3\n6\n"), ("b.txt", "0.333333\n0.666667\n")])
            .run("project A.txt b.txt")
            .err
            .contains("six digits")
    );
}

#[test]
fn limits_exit_with_4_and_still_write_the_point() {
    for (limit, status) in [("--max-iter 1", "iteration-limit"), ("--time-limit 0", "time-limit")] {
        let run = Folder::with(&[])
            .run(&format!("project A.txt b.txt --method cimmino --blocks 2 --quiet {limit}"));
        assert!(
            run.code == 4
                && run.out.lines().count() == 3
                && run.err.starts_with(status)
                && run.err.contains("hint"),
            "{}",
            run.err
        );
    }
}

#[test]
fn an_ill_conditioned_problem_warns_even_when_quiet() {
    let run = Folder::with(&[("A.txt", "1 1\n1 1.0000000001\n"), ("b.txt", "2\n2.0000000001\n")])
        .run("project A.txt b.txt --quiet");
    assert!(run.code == 0 && run.err.contains("ill-conditioned"), "{}", run.err);
}

#[test]
fn bad_input_exits_with_2_and_names_the_cause() {
    let folder = Folder::with(&[
        ("typo.csv", "0.5x\n4\n"),
        ("three.txt", "1\n2\n3\n"),
        ("hole.csv", "1,,0\n0,1,1\n"),
    ]);
    let runs = [
        (
            "A.txt typo.csv",
            "typo.csv has 1 value, but A.txt has 2 rows\n  hint: typo.csv: line 1 (\"0.5x\") was taken as a header",
        ),
        ("A.txt three.txt", "transposed"),
        ("A.txt b.txt --point b.txt", "b.txt has 2 values, but A.txt has 3 columns"),
        ("hole.csv b.txt", "hole.csv, line 1: the cell is empty"),
        ("missing.mtx b.txt", "missing.mtx"),
        ("A.txt b.txt --tol -1", "tolerance"),
        ("A.txt b.txt --blocks 3", "only 2 rows"),
        ("A.txt b.txt --method fspm --weights 0.5,0.6", "add up"),
        ("A.txt b.txt --method crm --memory 3", "memory"),
        ("A.txt b.txt --time-limit nan", "seconds"),
        ("A.txt b.txt --output x.xlsx", ".npy"),
    ];
    for (arguments, cause) in runs {
        let run = folder.run(&format!("project {arguments}"));
        assert!(
            run.code == 2 && run.out.is_empty() && run.err.contains(cause),
            "{arguments}: {}",
            run.err
        );
    }
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    assert!(Folder::with(&[]).run("project --help").out.contains("Examples:"));
    assert!(Folder::with(&[]).run("completions bash").out.contains("--least-squares"));
}

#[cfg(unix)]
#[test]
fn a_dash_is_standard_input_or_output() {
    let folder = Folder::with(&[]);
    let input = std::fs::File::open(folder.0.path().join("A.txt")).unwrap();
    let run = crate::Run::from(
        folder.command("project - b.txt -o - --report -").stdin(input).output().unwrap(),
    );
    let (solution, report) = run.out.split_once('{').unwrap();
    assert_values(solution, &[0.0, 2.0, 2.0]);
    assert!(report.contains("converged"));
}
