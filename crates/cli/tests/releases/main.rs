//! What each release promised. A release's folder is never edited; see docs/releases.md.

// A released name may have become a deprecated alias since.
#![allow(deprecated)]

mod dbd1289;
mod e45f852;
mod efada44;

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// The folder of the files that `release` read and wrote.
fn stored(release: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases").join(release).join("stored")
}

/// Runs today's command in a new folder with copies of those files.
fn run(release: &str, arguments: &str) -> (Output, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    for file in stored(release).read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_pcrm"));
    (command.current_dir(&folder).args(arguments.split_whitespace()).output().unwrap(), folder)
}

fn json(path: PathBuf) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Checks that `today` has every field of `released`, with the same type.
#[track_caller]
fn assert_has_fields(today: &Value, released: &Value, path: &str) {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            for (name, value) in released {
                assert!(today.contains_key(name), "{path}.{name} is gone");
                assert_has_fields(&today[name], value, &format!("{path}.{name}"));
            }
        }
        (Value::Array(today), Value::Array(released)) => {
            assert!(released.is_empty() || !today.is_empty(), "{path} is empty");
            today.iter().zip(released).for_each(|(new, old)| assert_has_fields(new, old, path));
        }
        (Value::Number(today), Value::Number(released)) => {
            assert_eq!(today.is_f64(), released.is_f64(), "{path} has another type")
        }
        // What the release did not know may be known now.
        (_, Value::Null) | (Value::Bool(_), Value::Bool(_)) => {}
        (Value::String(_), Value::String(_)) => {}
        _ => panic!("{path} was {released}, and is {today}"),
    }
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    let is_near = |(found, expected): (&f64, &f64)| (found - expected).abs() < 1e-9;
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}

/// Compiles only for a type that may be copied, printed and shared by threads.
fn is_plain_data<T: Clone + std::fmt::Debug + Send + Sync>() {}

/// Compiles only for a type that can also be compared, and copied without a call.
fn is_small_value<T: Copy + PartialEq + std::fmt::Debug + Send + Sync>() {}

/// Compiles only for an error that `?` can box.
fn is_error<T: std::error::Error + Clone + PartialEq + Send + Sync + 'static>() {}
