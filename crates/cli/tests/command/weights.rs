//! Standard deviations, covariances and statistics.

use crate::{Folder, Run, assert_values};

const PLANT: &str = "\
unit,f1,f2,f3,f4,f5,f6
split,1,-1,-1,0,0,0
exchanger,0,1,0,-1,0,0
valve,0,0,1,0,-1,0
mix,0,0,0,1,1,-1
";
const METERS: &str = "\
tag,good,bad,ends,sigma,ends sigma,fixed,negative
f6,98.88,98.88,100,1,2,1,1
f2,64.45,68.45,,1,,0,1
f3,34.65,34.65,NaN,1,inf,1,-2
f4,64.20,64.20,,1,inf,0,1
f5,36.44,36.44,,1,,1,1
f1,101.91,101.91,110,1,1,1,1
";
const PROJECT: &str = "project plant.csv zero.txt";

fn plant(more: &[(&str, &str)]) -> Folder {
    Folder::with(
        &[&[("plant.csv", PLANT), ("zero.txt", "0\n0\n0\n0\n"), ("m.csv", METERS)], more].concat(),
    )
}

/// The cells of one column of a table.
fn column<'t>(table: &'t str, header: &str) -> Vec<&'t str> {
    let mut rows = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let place = rows.next().unwrap().iter().position(|cell| *cell == header).unwrap();
    rows.map(|row| row[place]).collect()
}

#[test]
fn a_faulty_meter_is_named_in_words_in_the_report_and_in_the_table() {
    let folder = plant(&[]);
    let flags = "--sigma m.csv:sigma --statistics --report r.json --table t.csv --quiet";
    let good = folder.run(&format!("{PROJECT} --point m.csv:good {flags}"));
    assert!(good.code == 0 && !good.err.contains("warning"), "{}", good.err);

    let bad = folder.run(&format!("{PROJECT} --point m.csv:bad {flags}"));
    assert!(bad.code == 0 && bad.err.contains("reading is \"f2\" (z = -3.20)"), "{}", bad.err);
    let found = &folder.json("r.json")["statistics"];
    assert!((found["chi_square"].as_f64().unwrap() - 16.674).abs() < 5e-4);
    assert!(found["degrees_of_freedom"] == 4 && found["suspects"][0] == 2);
    let table = folder.text("t.csv");
    assert_eq!(column(&table, "remark"), ["", "suspect", "", "", "", ""]);
    assert_values(&column(&table, "sigma").join(" "), &[(1.0_f64 / 3.0).sqrt(); 6]);
    assert!(column(&table, "z")[1].starts_with("-3.2047"));
}

#[test]
fn missing_readings_are_found_or_called_undetermined_and_tied_suspects_are_not_told_apart() {
    let folder = plant(&[]);
    let mut command =
        folder.command(&format!("{PROJECT} --point m.csv:ends --statistics --table t.csv --sigma"));
    let run: Run = command.arg("m.csv:ends sigma").output().unwrap().into();
    assert_values(&run.out, &[108.0, 54.0, 54.0, 54.0, 54.0, 108.0]);
    assert!(
        run.err.contains("\"f1\" and \"f6\" (|z| = 4.47), which cannot be told apart"),
        "{}",
        run.err
    );
    assert!(run.err.contains("\"f4\" and \"f5\" undetermined") && !run.err.contains("NaN"));
    assert_eq!(column(&folder.text("t.csv"), "remark")[..2], ["suspect (tied)", "undetermined"]);
}

#[test]
fn a_percentage_is_of_each_points_own_readings() {
    let folder = Folder::with(&[
        ("sum.txt", "1 1\n"),
        ("ten.txt", "10\n"),
        ("x0.csv", "a,b,c\n1,-3,2\n2,3,NA\n"),
    ]);
    let run = folder.run("project sum.txt ten.txt --point x0.csv --sigma 2.5%");
    assert_values(&run.out, &[2.4, 2.0, 2.0, 7.6, 8.0, 8.0]);
}

#[test]
fn a_covariance_and_uncertain_equations_give_the_kalman_update() {
    let sparse = "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 3\n2 1 1\n2 2 2\n";
    let files = [
        ("H.csv", "p,v\n1,0\n"),
        ("y.txt", "8\n"),
        ("P.csv", ",v,p\nv,2,1\np,1,3\n"),
        ("P.mtx", sparse),
    ];
    let folder = Folder::with(&files);
    for covariance in ["P.csv", "P.mtx"] {
        let run = folder.run(&format!("project H.csv y.txt --covariance {covariance} --b-sigma 1"));
        assert_values(&run.out, &[6.0, 2.0]);
    }
}

#[test]
fn with_least_squares_b_sigma_gives_the_weighted_mean() {
    let folder =
        Folder::with(&[("ones.csv", "mean\n1\n1\n"), ("y.txt", "0\n10\n"), ("s.txt", "1\n2\n")]);
    let run = folder.run("project ones.csv y.txt --b-sigma s.txt --least-squares --statistics");
    assert_values(&run.out, &[2.0]);
    assert!(
        run.err.contains("chi-square 20.000 with 1 degree") && !run.err.contains("suspect reading"),
        "{}",
        run.err
    );
}

#[test]
fn fixed_values_that_contradict_name_their_equation() {
    let run = plant(&[]).run(&format!("{PROJECT} --point m.csv:good --sigma m.csv:fixed"));
    assert!(run.code == 3 && run.err.contains("2 \"exchanger\" (100%)"), "{}", run.err);
}

#[test]
fn bad_weights_are_refused_with_their_place() {
    let skewed = "1 0.5 0 0 0 0\n0 1 0 0 0 0\n0 0 1 0 0 0\n0 0 0 1 0 0\n0 0 0 0 1 0\n0 0 0 0 0 1\n";
    let folder = plant(&[("C.txt", skewed)]);
    for (flags, cause) in [
        ("--sigma m.csv:negative", "is -2 in the row \"f3\" of m.csv:negative"),
        ("--sigma -1", "--sigma is -1, but"),
        ("--b-sigma -1", "--b-sigma is -1, but"),
        ("--sigma=-2% --point m.csv:good", "0 or more"),
        ("--sigma 2%", "give them as --point"),
        ("--sigma 1 --point m.csv:ends", "no reading in the row \"f2\""),
        ("--sigma m.csv:ends --point m.csv:good", "empty in the row \"f2\""),
        ("--covariance C.txt", "not symmetric"),
        ("--covariance C.txt --sigma 1", "cannot be used with"),
        ("--covariance C.txt --output C.txt", "--output"),
    ] {
        let run = folder.run(&format!("{PROJECT} {flags}"));
        assert!(run.code == 2 && run.err.contains(cause), "{flags}: {}", run.err);
    }
}
