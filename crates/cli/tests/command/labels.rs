//! From labelled tables to a labelled answer.

use crate::{Folder, Run, assert_values};

const BALANCE: &str = "equation,total,north,south\nsum,1,-1,-1\n";
const PAIR: &str = "equation,x,y\nfirst,1,0\nsecond,0,1\n";

fn project(a: &str, b: &str, point: Option<&str>) -> Run {
    let folder = Folder::with(&[("A.csv", a), ("b.csv", b), ("x0.csv", point.unwrap_or(""))]);
    folder.run(&format!("project A.csv b.csv {}", point.map_or("", |_| "--point x0.csv")))
}

#[track_caller]
fn assert_refused(run: &Run, causes: &[&str]) {
    let names_all = causes.iter().all(|cause| run.err.contains(cause));
    assert!(run.code == 2 && run.out.is_empty() && names_all, "{}{}", run.out, run.err);
}

#[track_caller]
fn assert_warned(run: &Run, unknowns: usize, doubt: &str) {
    let is_warned = run.err.lines().any(|line| line.starts_with("warning") && line.contains(doubt));
    assert!(
        run.code == 0 && run.out.lines().count() == unknowns && is_warned,
        "{}{}",
        run.out,
        run.err
    );
}

#[test]
fn a_point_is_matched_to_the_columns_by_label() {
    for point in [
        "south,37\ntotal,100\nnorth,60\n",
        "Readings\n\nmeter;value\n SOUTH ;37,0\nTotal;100\n\nnorth;60\n",
        "south,total,north\n37,100,60\n",
        "value,meter\n37,south\n100,total\n60,north\n",
        "meter,unit,value\nsouth,t,37\ntotal,t,100\nnorth,t,60\n",
        ",meter,value,remark\n0,south,37,new\n1,total,100,\n2,north,60,\n",
        // These have nothing in common with the columns, and go by position.
        "T,100\nN,60\nS,37\n",
        ",0\n0,100\n1,60\n2,37\n",
    ] {
        let run = project(BALANCE, "0.0\n", Some(point));
        assert_eq!(run.code, 0, "{point}{}", run.err);
        assert_values(&run.out, &[99.0, 61.0, 38.0]);
        let is_unusual = point.starts_with("Readings") || point.starts_with(",0");
        assert!(!is_unusual || run.err.matches("note: x0.csv").count() == 1, "{}", run.err);
        assert_eq!(
            run.err.contains("warning: no label of x0.csv"),
            point.starts_with("T,"),
            "{}",
            run.err
        );
    }
}

#[test]
fn a_header_and_matching_labels_get_no_note() {
    let run = project(
        BALANCE,
        "equation,b\nsum,0\n",
        Some("meter,value\nsouth,37\ntotal,100\nnorth,60\n"),
    );
    assert!(run.err.starts_with("converged") && !run.err.contains("note"), "{}", run.err);
}

#[test]
fn b_is_matched_to_the_rows_by_label() {
    for (a, b) in [
        (PAIR, "second,2\nfirst,1\n"),
        ("e,x,y\nin 1,1,0\nin 2,0,1\n", "in\u{a0}2,2\nin  1,1\n"),
        ("ion,x,y\nCo,1,0\nCO,0,1\n", "CO,2\nCo,1\n"),
        ("e,x,y\n#2 feed,1,0\n% loss,0,1\n", "% loss,2\n#2 feed,1\n"),
        ("a,b,x,y\nu,u,1,0\nu,v,0,1\n", "a,b,value\nu,v,2\nu,u,1\n"),
        (",x,y\n0,1,0\n1,0,1\n", ",b\n1,2\n0,1\n"),
        ("hour,x,y\n7,1.0,0.0\n9,0.0,1.0\n", "hour,b\n9,2.0\n7,1.0\n"),
        ("hour,up,down\n1,1,0\n2,0,1\n", "hour,b\n2,2\n1,1\n"),
        ("x y\n10 1 0\n20 0 1\n", "x\n20 2\n10 1\n"),
        // The same list twice is no doubt, nor are two kinds of numbering.
        ("e,x,y\nsum,1,0\nsum,0,1\n", "sum,1\nsum,2\n"),
        (",x,y\n0,1,0\n1,0,1\n", ",b\n1,1\n2,2\n"),
    ] {
        let run = project(a, b, None);
        assert_eq!(run.code, 0, "{a}{b}{}", run.err);
        assert_values(&run.out, &[1.0, 2.0]);
    }
}

#[test]
fn labels_that_partly_match_or_repeat_are_named() {
    let run = |point| project(BALANCE, "0.0\n", Some(point));
    assert_refused(
        &run("total,1\nnorth,2\nsuoth,3\n"),
        &["only A.csv has \"south\"", "only x0.csv has \"suoth\""],
    );
    assert_refused(&run("south,1\nnorth,2\n"), &["only A.csv has \"total\"", "2 values"]);
    assert_refused(&run("total,1\nnorth,2\nnorth,3\n"), &["x0.csv repeats \"north\""]);
    assert_refused(
        &project(PAIR, "e,b\nfirst,0\nsecond,0\nTotal,0\n", None),
        &["\"Total\"", "3 values"],
    );
    assert_refused(&project("e,x\nab,1\nAB,1\n", "Ab,1\naB,1\n", None), &["\"aB\"", "letter case"]);
}

#[test]
fn a_named_numeric_index_is_settled_by_the_point_or_else_data_with_a_warning() {
    let a = "year,up,down\n2019,1.0,0.0\n2020,0.0,1.0\n";
    assert_values(&project(a, "1\n2\n", Some("down,5\nup,5\n")).out, &[1.0, 2.0]);
    assert_values(&project(a, "2019\n2020\n", Some("1\n0\n0\n")).out, &[1.0, 0.0, 0.0]);
    assert_warned(&project(a, "1\n2\n", None), 3, "\"year\" was taken as data");
    let counted = "pipe,up,down\n1,1,0\n2,0,1\n3,1,1\n";
    assert_warned(&project(counted, "1\n2\n3\n", None), 3, "\"pipe\" was taken as data");
    assert_values(&project(counted, "1\n2\n3\n", Some("down,5\nup,5\n")).out, &[1.0, 2.0]);
    let rising = project("pipe,up,down\n1,1,0\n3,0,1\n", "1\n2\n", None);
    assert!(
        rising.code == 0 && rising.err.contains("\"pipe\" was taken as data"),
        "{}",
        rising.err
    );
    assert_values(&project("up,down\n1,2\n3,4\n", "1\n3\n", None).out, &[1.0, 0.0]);
}

#[test]
fn empty_rows_at_different_places_warn_unless_labels_pair_the_rows() {
    let a = "1,0,0\n,,\n0,1,0\n0,0,1\n";
    assert_warned(&project(a, "1\n2\n\n3\n", None), 3, "empty row before its row 2");
    for (a, b) in [
        (a, "1\n\n2\n3\n"),
        (a, "1\n2\n3\n\n"),
        ("u,1,0,0\n\nv,0,1,0\nw,0,0,1\n", "u,1\nv,2\n\nw,3\n"),
    ] {
        assert_values(&project(a, b, None).out, &[1.0, 2.0, 3.0]);
    }
}

#[test]
fn a_contradiction_names_its_rows_by_label() {
    let folder =
        Folder::with(&[("A.txt", "inlet 1\noutlet 1\n"), ("b.txt", "outlet 1\ninlet 7\n")]);
    let run = folder.run("project A.txt b.txt --report r.json");
    assert!(run.code == 3 && run.err.contains("1 \"inlet\"") && run.err.contains("2 \"outlet\""));
    assert!(folder.json("r.json")["inconsistency"]["rows"][0]["label"].is_string());
}

#[test]
fn a_name_after_a_colon_picks_a_column_unless_a_file_has_the_whole_name() {
    let table = "meter,monday,unit,tuesday\nsouth,37,t,1\ntotal,100,t,3\nnorth,60,t,2\n";
    let folder = Folder::with(&[("A.csv", BALANCE), ("b.txt", "0.0"), ("m.csv", table)]);
    let run = |point: &str| folder.run(&format!("project A.csv b.txt --point {point}"));
    assert_values(&run("m.csv:Monday").out, &[99.0, 61.0, 38.0]);
    assert_refused(&run("m.csv:friday"), &["\"friday\"", "\"tuesday\""]);
    assert_refused(&run("m.csv:monday -o m.csv"), &["overwrite"]);
    if cfg!(unix) {
        std::fs::write(folder.0.path().join("m.csv:monday"), "2 1 1").unwrap();
        assert_values(&run("m.csv:monday").out, &[2.0, 1.0, 1.0]);
    }
}

#[test]
fn the_table_has_a_row_for_each_unknown_runs_no_formula_and_reads_back() {
    let a = "e,=1+1,\"a, \"\"b\"\"\",@x,-y,+z,#7\nsum,1,1,0,0,0,0\n";
    let folder = Folder::with(&[("A.csv", a), ("b.txt", "4"), ("x0.txt", "1 1 5 6 7 8")]);
    let run = folder.run("project A.csv b.txt --point x0.txt --table t.csv");
    assert_values(&run.out, &[2.0, 2.0, 5.0, 6.0, 7.0, 8.0]);
    let table = folder.text("t.csv");
    let mut lines = table.lines();
    assert_eq!(lines.next(), Some("label,given,solution,change"));
    assert_values(lines.next().unwrap().strip_prefix("'=1+1").unwrap(), &[1.0, 2.0, 1.0]);
    let labels: Vec<_> = lines.clone().map(|line| line.rsplitn(4, ',').last().unwrap()).collect();
    assert_eq!(labels, ["\"a, \"\"b\"\"\"", "'@x", "'-y", "'+z", "\"#7\""]);

    let (header, rows) = table.split_once('\n').unwrap();
    let reversed: Vec<_> = [header].into_iter().chain(rows.lines().rev()).collect();
    std::fs::write(folder.0.path().join("t.csv"), reversed.join("\n")).unwrap();
    assert_eq!(folder.run("project A.csv b.txt --point t.csv:given").out, run.out);
    assert!(folder.run("project A.csv b.txt --table -").out.starts_with("label,"));
}

#[test]
fn each_column_of_b_gets_a_solution_from_one_point_or_from_its_own() {
    let (a, b) = ("e,x,y,z\nfirst,1,0,0\nsecond,0,1,0\n", "e,may,june\nsecond,2,4\nfirst,1,3\n");
    assert_values(&project(a, b, None).out, &[1.0, 3.0, 2.0, 4.0, 0.0, 0.0]);
    assert_values(&project(a, b, Some("z,5\ny,0\nx,0\n")).out, &[1.0, 3.0, 2.0, 4.0, 5.0, 5.0]);
    let points = "u,june,may\nx,0,0\ny,0,0\nz,6,5\n";
    assert_values(&project(a, b, Some(points)).out, &[1.0, 3.0, 2.0, 4.0, 5.0, 6.0]);
    assert_refused(
        &project(a, b, Some("1 2 3\n1 2 3\n1 2 3\n")),
        &["one for each right-hand side"],
    );
    for counting in ["b1,b2\n1,5\n2,7\n", "e,may,june\nfirst,1,5\nsecond,2,7\n"] {
        assert_values(&project(PAIR, counting, None).out, &[1.0, 5.0, 2.0, 7.0]);
    }

    let folder = Folder::with(&[("A.csv", a), ("b.csv", b)]);
    let run = folder.run("project A.csv b.csv --table t.csv --report r.json");
    assert!(run.err.contains("each of 2 right-hand sides"), "{}", run.err);
    assert!(folder.text("t.csv").starts_with("label,given may,solution may,change may,given june"));
    assert_eq!(folder.json("r.json")["points"].as_array().unwrap().len(), 2);
}
