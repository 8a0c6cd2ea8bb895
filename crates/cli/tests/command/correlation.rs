//! `pcrm nearest-correlation`.

use crate::Folder;

const HIGHAM: [f64; 9] = [1.0, 0.7607, 0.1573, 0.7607, 1.0, 0.7607, 0.1573, 0.7607, 1.0];

/// The table with each number that is Higham's, in its turn, replaced by `#`.
fn layout(table: &str) -> String {
    let mut expected = HIGHAM.iter();
    let mut cell = |text: &str| match text.parse::<f64>() {
        Ok(value) if text.contains('.') && (value - expected.next().unwrap()).abs() < 5e-5 => {
            "#".to_owned()
        }
        _ => text.to_owned(),
    };
    table
        .lines()
        .map(|line| line.split(',').map(&mut cell).collect::<Vec<_>>().join(",") + "\n")
        .collect()
}

#[test]
fn a_table_comes_back_in_its_own_layout() {
    let labelled = ",a,b,c\na,#,#,#\nb,#,#,#\nc,#,#,#\n";
    for (given, expected) in [
        (",a,b,c\na,1,1,0\nb,1,1,1\nc,0,1,1\n", labelled),
        ("name;c;a;b\na;0;1;1\nb;1;1;1\nc;1;0;1\n", labelled),
        ("a,b,c\n1,1,0\n1,1,1\n0,1,1\n", "a,b,c\n#,#,#\n#,#,#\n#,#,#\n"),
        (",0,1,2\n0,1,1,0\n1,1,1,1\n2,0,1,1\n", ",0,1,2\n0,#,#,#\n1,#,#,#\n2,#,#,#\n"),
        ("1 1 0\n1 1 1\n0 1 1\n", "#,#,#\n#,#,#\n#,#,#\n"),
        (
            "%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n1 1 1\n2 1 1\n2 2 1\n3 2 1\n3 3 1\n",
            "#,#,#\n#,#,#\n#,#,#\n",
        ),
    ] {
        let folder = Folder::with(&[("C", given)]);
        let run = folder.run("nearest-correlation C --output x.csv --report run.json");
        assert_eq!((run.code, layout(&folder.text("x.csv"))), (0, expected.into()), "{}", run.err);
        assert_eq!(folder.json("run.json")["status"], "converged");
        assert_eq!(folder.run("nearest-correlation C").out, folder.text("x.csv"));
    }
}

#[test]
fn a_floor_on_the_eigenvalues_holds_a_pair_back_from_one() {
    let run =
        Folder::with(&[("C", "1 1\n1 1\n")]).run("nearest-correlation C --min-eigenvalue 0.25");
    crate::assert_values(&run.out, &[1.0, 0.75, 0.75, 1.0]);
}

#[test]
fn an_unfinished_or_doubtful_run_says_so_and_still_writes() {
    let folder = Folder::with(&[("C", "1 1 0\n1 1 1\n0 1 1\n"), ("L", ",a,b\na,1,0\nb,0.8,1\n")]);
    let run = folder.run("nearest-correlation C --max-iter 1 --quiet");
    assert!(run.code == 4 && run.err.contains("not the nearest") && run.out.lines().count() == 3);
    let run = folder.run("nearest-correlation L --quiet");
    assert!(run.code == 0 && run.err.contains("row b, column a is 0.8") && run.out.contains("0.4"));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = Folder::with(&[
        ("C", "1 0\n0 1\n"),
        ("N", "1,nan\nnan,1\n"),
        ("M", ",a,x\na,1,0\nb,0,1\n"),
    ]);
    for (arguments, cause) in [
        ("A.txt", "2 rows and 3 columns"),
        ("N", "line 1"),
        ("M", "\"x\""),
        ("C --min-eigenvalue 1", "below 1"),
        ("C --min-eigenvalue -0.1", "at least 0"),
        ("C --output C", "overwrite"),
    ] {
        let run = folder.run(&format!("nearest-correlation {arguments}"));
        assert!(run.code == 2 && run.err.contains(cause) && run.out.is_empty(), "{}", run.err);
    }
}

#[test]
fn the_manuals_example_prints_what_it_shows() {
    let manual = include_str!("../../../../docs/convex.md");
    let session = manual.split("```console\n").nth(1).unwrap().split("```").next().unwrap();
    let steps: Vec<_> = session.split("$ ").filter_map(|step| step.split_once('\n')).collect();
    let [("cat C.csv", given), (command, shown)] = steps[..] else { panic!("{steps:?}") };
    let run = Folder::with(&[("C.csv", given)]).run(command.strip_prefix("pcrm ").unwrap());
    let cells = |table: &'static str| table.trim().split([',', '\n']);
    assert_eq!(cells(shown).count(), run.out.trim().split([',', '\n']).count());
    for (shown, found) in cells(shown).zip(run.out.split([',', '\n'])) {
        assert!(
            shown.strip_suffix('…').map_or(found == shown, |digits| found.starts_with(digits)),
            "{found}"
        );
    }
}

#[test]
fn one_triangle_is_enough_and_fixed_entries_stay() {
    for given in [
        ",a,b,c\na,1,0.9,-0.9\nb,,1,0.9\nc,,,1\n",
        ",a,b,c\na,1\nb,0.9,1\nc,-0.9,0.9,1\n",
        ",a,b,c\na,1,,\nb,0.9,1,\nc,-0.9,0.9,1\n",
    ] {
        let folder = Folder::with(&[("C", given), ("F", ",a,b,c\na,,1,\nb,,,1\nc,,,\n")]);
        let run = folder.run("nearest-correlation C --fixed F --sigma 0.1");
        crate::assert_values(
            run.out.lines().nth(1).expect(&run.err).trim_start_matches('a'),
            &[1.0, 0.9, 0.62],
        );
    }
}
