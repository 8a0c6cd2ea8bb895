//! Bounds, inequalities and MPS models.

use super::{Folder, assert_values};
use serde_json::json;

const MODEL: &str = "NAME\nROWS\n N profit\n L saw\n E wood\n G orders\nCOLUMNS\n oak profit 3 saw 2\n oak wood 1\n \
    pine saw 1 wood -1\n pine orders 1\nRHS\n rhs saw 12 orders 1\nBOUNDS\n UP set oak 8\nENDATA\n";

fn plant() -> Folder {
    Folder::with(&[
        ("tee.csv", ",in,east,west\ntee,1,-1,-1\n"),
        ("net.csv", "0\n"),
        ("pipes.csv", "pipe,reading,most\nwest,0,\nin,0,5\neast,0,1\n"),
        ("G.csv", ",west,east,in\ndemand,1,1,0\nspare,0,0,1\n"),
        ("needs.csv", "name,now,later\nspare,,\ndemand,4,6\n"),
        ("mill.mps", MODEL),
        ("wish.csv", "name,wish\npine,1\noak,9\n"),
        ("x0.txt", "3\n-1\n2\n"),
    ])
}

#[test]
fn a_bound_holds_exactly_and_has_its_multiplier() {
    let folder = Folder::with(&[]);
    let run =
        folder.run("project A.txt b.txt --lower 0.5 --upper inf --report run.json --table x.csv");
    assert_eq!((run.code, run.out.lines().next()), (0, Some("0.5")), "{}", run.err);
    assert_values(&run.out, &[0.5, 1.5, 2.5]);
    let multipliers = &folder.json("run.json")["multipliers"];
    let listed = |kind: &str| multipliers[kind].to_string().replace(['[', ']'], "");
    assert_values(&listed("equations"), &[-1.0, 2.5]);
    assert_values(&listed("bounds"), &[1.5, 0.0, 0.0]);
    assert!(folder.text("x.csv").starts_with(
        "label,given,solution,change,lower,upper,multiplier\n1,0.0,0.5,0.5,0.5,inf,1."
    ));
}

#[test]
fn limits_follow_their_labels_and_a_conflict_is_named_by_them() {
    let folder = plant();
    let problem = "project tee.csv net.csv --lower -inf --upper pipes.csv:most --inequalities G.csv --report run.json";
    assert_values(
        &folder.run(&format!("{problem} --at-least needs.csv:now")).out,
        &[4.0, 1.0, 3.0],
    );
    assert_eq!(
        folder.json("run.json")["multipliers"]["inequality_labels"],
        json!(["demand", "spare"])
    );
    let run = folder.run(&format!("{problem} --at-least needs.csv:later"));
    assert_eq!(run.code, 3);
    assert!(
        run.err.contains("equation \"tee\"; inequality \"demand\"; the bound of \"in\"\n"),
        "{}",
        run.err
    );
    assert!(!run.err.contains("--least-squares"));
    assert_eq!(folder.json("run.json")["inconsistency"]["bounds"][0]["label"], "in");
}

#[test]
fn equations_are_not_needed() {
    let folder = plant();
    assert_eq!(folder.run("project --point x0.txt --lower 0 --upper 2.5").out, "2.5\n0.0\n2.0\n");
    assert_values(&folder.run("project --inequalities G.csv --at-least 4").out, &[2.0, 2.0, 4.0]);
    // The point sets the order: west, in, east.
    assert_values(
        &folder.run("project --point pipes.csv:reading --inequalities G.csv --at-least 4").out,
        &[2.0, 4.0, 2.0],
    );
    assert_values(&folder.run("project --upper pipes.csv:most --lower 1").out, &[1.0; 3]);
}

#[test]
fn a_model_keeps_its_names_and_goes_with_weights() {
    let folder = plant();
    let run = folder.run("project mill.mps --point wish.csv --table x.csv");
    assert_values(&run.out, &[4.0, 4.0]);
    assert_eq!(run.err.matches("the objective was ignored").count(), 1);
    assert!(run.err.contains("1 equation and 2 inequalities in 2 unknowns"), "{}", run.err);
    assert!(folder.text("x.csv").contains("\noak,9.0,"));
    let weighted = folder.run("project mill.mps --point wish.csv --sigma wish.csv");
    assert_values(&weighted.out, &[45.0 / 41.0; 2]);
}

#[test]
fn what_makes_no_sense_is_refused_by_name() {
    let folder = plant();
    std::fs::write(
        folder.0.path().join("crossed.mps"),
        MODEL.replace("ENDATA", " LO set oak 9\nENDATA"),
    )
    .unwrap();
    let cases = [
        (
            "tee.csv net.csv --lower 2 --upper pipes.csv:most",
            "unknown \"east\" can take no value: --lower is 2, and --upper is 1",
        ),
        (
            "tee.csv net.csv --inequalities G.csv --at-least needs.csv:now --at-most 3",
            "inequality \"demand\" can take no value",
        ),
        ("A.txt b.txt --lower inf", "unknown 1 can take no value"),
        ("crossed.mps", "crossed.mps: column \"oak\" can take no value"),
        ("tee.csv net.csv --inequalities G.csv", "--at-least"),
        ("tee.csv net.csv --at-most 1", "--inequalities"),
        ("A.txt b.txt --lower 0 --method pcrm", "a named method cannot be used with bounds"),
        ("mill.mps b.txt", "its own right-hand side"),
        ("A.txt", "B is missing"),
        ("--lower 0", "--point"),
        ("--point x0.txt", "the problem is missing"),
        ("A.txt b.txt --upper x0.txt --output x0.txt", "x0.txt"),
    ];
    for (arguments, message) in cases {
        let run = folder.run(&format!("project {arguments}"));
        assert!(
            run.code == 2 && run.out.is_empty() && run.err.contains(message),
            "{arguments}: {}",
            run.err
        );
    }
}
