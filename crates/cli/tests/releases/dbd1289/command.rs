//! The flags, exit codes, report fields and stored files.

use super::{NEAREST, RELEASE};
use crate::{assert_has_fields, assert_near, json, run, stored};

fn numbers(text: &[u8]) -> Vec<f64> {
    String::from_utf8_lossy(text).split_whitespace().map(|word| word.parse().unwrap()).collect()
}

#[test]
fn every_flag_is_still_taken() {
    for flags in [
        "--method auto --tol 1e-11 --max-iter 1e3 --time-limit 600 --threads 1 -q",
        "--least-squares --quiet --report r.json --history h.csv --plot p.svg",
        "--method pcrm --blocks 2 --memory 2 --output -",
        "--method crm --blocks 2 -o -",
        "--method cimmino --blocks 2",
        "--method fspm --weights 0.2,0.5,0.3",
    ] {
        let (output, _) = run(RELEASE, &format!("project A.txt b.txt --point x0.txt {flags}"));
        assert!(output.status.success(), "{flags}: {output:?}");
        assert_near(&numbers(&output.stdout), &NEAREST);
    }
    for arguments in ["--help", "--version", "completions zsh", "completions powershell"] {
        let (output, _) = run(RELEASE, arguments);
        assert!(output.status.success() && !output.stdout.is_empty(), "{arguments}");
    }
    assert_eq!(run(RELEASE, "project A.txt x0.txt").0.status.code(), Some(2));
}

#[test]
fn reports_keep_their_fields_statuses_and_exit_codes() {
    for (report, code, arguments) in [
        ("points.json", 0, "project A.txt b.txt --point points.txt"),
        ("inconsistent.json", 3, "project clash.txt b.txt"),
        ("limited.json", 4, "project A.txt b.txt --method cimmino --blocks 2 --max-iter 4"),
        ("analysis.json", 0, "analyze A.txt --blocks 2 --threads 1"),
    ] {
        let (output, folder) = run(RELEASE, &format!("{arguments} --report today.json"));
        let today = json(folder.path().join("today.json"));
        let released = json(stored(RELEASE).join(report));
        assert_eq!(output.status.code(), Some(code), "{arguments}");
        assert_eq!(
            (&today["status"], &today["method"]),
            (&released["status"], &released["method"])
        );
        assert_has_fields(&today, &released, report);
    }
}

#[test]
fn stored_solutions_open_as_points_that_need_not_move() {
    let both = [NEAREST[0], 0.0, NEAREST[1], 2.0, NEAREST[2], 2.0];
    for extension in ["mtx", "npy", "csv", "txt"] {
        for (name, expected) in [("solution", &NEAREST[..]), ("solutions", &both)] {
            let arguments = format!("project A.txt b.txt --point {name}.{extension}");
            assert_near(&numbers(&run(RELEASE, &arguments).0.stdout), expected);
        }
    }
}

#[test]
fn tables_that_it_read_as_data_are_still_data() {
    for (a, b, expected) in [
        ("dose,u\n1,0.5\n2,0.7\n3,0.1\n4,0.9\n", "2\n3.4\n3.2\n5.8\n", [1.0, 2.0]),
        ("year,u\n2019,0.5\n2020,0.25\n", "2020\n2020.5\n", [1.0, 2.0]),
        ("e,x,y\nu,1,0\n#old,5,5\nv,0,1\n", "e,b\nu,1\n#old,7\nv,2\n", [1.0, 2.0]),
        ("1 0\n\n0 1\n1 1\n", "1\n2\n\n3\n", [1.0, 2.0]),
    ] {
        let folder = tempfile::tempdir().unwrap();
        [("A", a), ("b", b)]
            .into_iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_pcrm"));
        let output = command.current_dir(&folder).args(["project", "A", "b"]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("warning"), "{output:?}");
        assert_near(&numbers(&output.stdout), &expected);
    }
}

#[test]
fn the_stored_history_opens_and_is_written_again() {
    let flags = "--point x0.txt --method cimmino --blocks 2 --max-iter 4 --history today.csv";
    let (_, folder) = run(RELEASE, &format!("project A.txt b.txt {flags}"));
    let [today, released] = ["today.csv", "history.csv"]
        .map(|name| pcrm_formats::Reader::matrix().read(folder.path().join(name)).unwrap());
    assert_eq!(released.column_labels, ["iteration", "residual", "step"]);
    assert_eq!(today.column_labels[..3], released.column_labels);
    for column in 0..3 {
        let [today, released] = [&today, &released].map(|file| {
            file.array.as_dense().unwrap().col(column).iter().copied().collect::<Vec<_>>()
        });
        assert_near(&today, &released);
    }
}
