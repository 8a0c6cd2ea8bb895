//! The library's top-level modules form layers: each uses only those that lib.rs declares after it.

use std::collections::HashMap;
use std::path::Path;

fn sources(path: &Path) -> String {
    if path.is_file() {
        return std::fs::read_to_string(path).unwrap();
    }
    std::fs::read_dir(path).unwrap().map(|entry| sources(&entry.unwrap().path())).collect()
}

fn without_comments(source: &str) -> String {
    source.lines().map(|line| line.split("//").next().unwrap_or("")).collect::<Vec<_>>().join("\n")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !(letter.is_alphanumeric() || letter == '_'))
        .filter(|word| !word.is_empty())
}

/// The names that `source` takes from the root of the crate.
fn taken_from_root(source: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for rest in source.split("crate::").skip(1) {
        match rest.strip_prefix('{') {
            Some(list) => names.extend(
                list.split(';').next().unwrap().split(',').filter_map(|path| words(path).next()),
            ),
            None => names.extend(words(rest).next()),
        }
    }
    names
}

#[test]
fn no_module_uses_one_above_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = without_comments(&sources(&folder.join("lib.rs")));
    let modules: Vec<&str> = root
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'))
        .collect();
    // What the root exports counts as a part of the module that it comes from.
    let mut levels: HashMap<&str, usize> = modules.iter().copied().zip(0..).collect();
    for export in root.split("\npub use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap());
        if let Some(&level) = levels.get(names.next().unwrap()) {
            levels.extend(names.map(|name| (name, level)));
        }
    }
    assert!(modules.len() > 10 && levels.contains_key("Problem"));

    for (level, module) in modules.iter().enumerate() {
        // A public module may show a function from above under its own name, without calling it.
        let source =
            without_comments(&sources(&folder.join(module))).replace("pub use crate::", "");
        for name in taken_from_root(&source) {
            assert!(levels.get(name).is_none_or(|&other| other >= level), "{module} uses {name}");
        }
    }
}
