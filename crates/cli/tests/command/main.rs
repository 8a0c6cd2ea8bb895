//! The command as a user runs it.

mod analyze;
mod balance;
mod bounds;
mod cases;
mod correlation;
mod labels;
mod layers;
mod manual;
mod project;
mod safety;
mod trust;
mod weights;

use serde_json::Value;
use std::process::{Command, Output};
use tempfile::TempDir;

/// A folder with x + y = 2 and y + z = 4 in it, and with `files`.
struct Folder(TempDir);

struct Run {
    code: i32,
    out: String,
    err: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in [("A.txt", "1 1 0\n0 1 1\n"), ("b.txt", "2\n4\n")].iter().chain(files) {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        Self(folder)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pcrm"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    fn run(&self, arguments: &str) -> Run {
        self.command(arguments).output().unwrap().into()
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }
}

#[track_caller]
fn assert_values(text: &str, expected: &[f64]) {
    let found: Vec<f64> = text
        .split([' ', ',', '\n'])
        .filter(|word| !word.is_empty())
        .map(|word| word.parse().unwrap())
        .collect();
    assert!(
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-9),
        "{text}"
    );
}
