//! `pcrm balance`, and the entropy in `project`.

use crate::{Folder, Run, assert_values};

fn balance(table: &str, rows: &str, columns: &str, flags: &str) -> Run {
    let folder =
        Folder::with(&[("T", table), ("r", rows), ("c", columns), ("F", ",y,x\nv,0,0\nu,0,1\n")]);
    folder.run(&format!("balance T --rows r --columns c {flags}"))
}

#[test]
fn totals_follow_their_labels_and_the_table_keeps_its_own() {
    for (flags, expected) in [
        ("", [0.75, 0.25, 2.25, 0.75]),
        ("--fixed F", [1.0, 0.0, 2.0, 1.0]),
        ("--upper 2", [1.0, 0.0, 2.0, 1.0]),
        ("--distance euclidean", [1.0, 0.0, 2.0, 1.0]),
    ] {
        let run = balance("from,x,y\nu,1,1\nv,1,1\n", "v,3\nu,1\n", "y,1\nx,3\n", flags);
        assert!(run.code == 0 && run.out.starts_with("from,x,y\nu,"), "{flags}: {}", run.err);
        assert_values(&run.out[9..].replace(['u', 'v'], ""), &expected);
    }
}

#[test]
fn totals_that_cannot_be_met_are_explained_by_label() {
    let table = "from,x,y\nu,1,0\nv,1,1\n";
    for (rows, columns, cause) in [
        ("u,1\nv,1\n", "x,1\ny,2\n", "add up to 2, but the column totals to 3"),
        ("u,5\nv,1\n", "x,2\ny,4\n", "column"),
    ] {
        let run = balance(table, rows, columns, "");
        assert!(run.code == 3 && run.err.contains(cause), "{}", run.err);
    }
}

#[test]
fn the_entropy_scales_and_keeps_zeros() {
    let folder = Folder::with(&[("sum.txt", "1 1 1"), ("total.txt", "8"), ("x.txt", "1 3 0")]);
    assert_values(
        &folder.run("project sum.txt total.txt --point x.txt --distance entropy").out,
        &[2.0, 6.0, 0.0],
    );
}

#[test]
fn the_entropy_asks_for_a_point_and_the_plan_names_its_route() {
    let folder = Folder::with(&[("sum.txt", "1 1"), ("total.txt", "5"), ("x.txt", "1 3")]);
    let run = folder.run("project sum.txt total.txt --distance entropy");
    assert!(run.code != 0 && run.out.is_empty() && run.err.contains("--point"), "{}", run.err);

    folder.run("project sum.txt total.txt --point x.txt --distance entropy --report run.json");
    assert_eq!(folder.json("run.json")["plan"][0]["route"], "records");
}

#[test]
fn codes_are_labels_though_most_of_them_are_numbers() {
    let codes = ["111CA", "211", "22", "3361MV", "321", "Used", "23"];
    let row = |(k, code)| format!("{code},{}\n", vec![format!("{}", k + 1); codes.len()].join(","));
    let table = format!("commodity,{}\n", codes.join(","))
        + &codes.iter().enumerate().map(row).collect::<String>();
    let totals = |total: fn(usize) -> usize| {
        let lines =
            codes.iter().enumerate().rev().map(|(k, code)| format!("{code},{}\n", total(k)));
        "code,total\n".to_owned() + &lines.collect::<String>()
    };
    let run = balance(&table, &totals(|k| 14 * (k + 1)), &totals(|_| 56), "");
    assert_eq!(run.code, 0, "{}", run.err);
    let line = run.out.lines().find_map(|line| line.strip_prefix("22,")).unwrap();
    assert_values(line, &[6.0; 7]);
}
