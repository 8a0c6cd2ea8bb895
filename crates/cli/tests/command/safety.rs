//! Nothing is lost: to a wrong path, a closed pipe or Ctrl-C.

use crate::{Folder, Run};
use std::process::Stdio;

#[test]
fn outputs_are_checked_before_the_inputs_are_read() {
    let folder = Folder::with(&[]);
    std::fs::hard_link(folder.0.path().join("b.txt"), folder.0.path().join("link.txt")).unwrap();
    for (flags, cause) in [
        ("-o no/x.txt", "folder does not exist"),
        ("-o ./b.txt", "overwrite"),
        ("--report link.txt", "overwrite"),
        ("-o x.txt --history x.txt", "another output"),
    ] {
        let run = folder.run(&format!("project missing.mtx b.txt {flags}"));
        assert!(run.code == 2 && run.err.contains(cause), "{flags}: {}", run.err);
    }
    assert_eq!(
        (folder.text("b.txt").as_str(), folder.0.path().read_dir().unwrap().count()),
        ("2\n4\n", 3)
    );
}

#[test]
fn closed_pipes_are_no_panic_and_the_report_is_still_written() {
    let (folder, (reader, writer)) = (Folder::with(&[]), std::io::pipe().unwrap());
    drop(reader);
    let status = folder
        .command("project A.txt b.txt --report r.json")
        .stdout(writer.try_clone().unwrap())
        .stderr(writer)
        .status()
        .unwrap();
    assert!(status.success() && folder.json("r.json")["status"] == "converged");
}

#[cfg(unix)]
#[test]
fn ctrl_c_writes_the_best_point_and_exits_with_130() {
    use std::io::{BufRead, BufReader};
    let folder = Folder::with(&[("A.txt", "x y\n1 1\n1 1.00001\n")]);
    let mut command = folder.command(
        "project A.txt b.txt --method cimmino --blocks 2 --max-iter 100000000000 --report r.json",
    );
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // The note on the header comes once Ctrl-C is being watched for.
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .status()
        .unwrap();
    let run = Run::from(child.wait_with_output().unwrap());
    assert_eq!((run.code, run.out.lines().count()), (130, 2));
    assert_eq!(folder.json("r.json")["status"], "interrupted");
}
