//! The command's modules form layers: each uses only those in later groups of lib.rs.

use std::path::Path;

fn sources(path: &Path) -> String {
    match path.read_dir() {
        Ok(folder) => folder.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => std::fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

#[test]
fn no_module_uses_one_beside_or_above_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = sources(&folder.join("lib"));
    let modules = |group: &'_ str| -> Vec<String> {
        group
            .lines()
            .filter_map(|line| Some(line.strip_prefix("mod ")?.strip_suffix(';')?.into()))
            .collect()
    };
    let groups: Vec<Vec<String>> = root.split("\n\n").map(modules).collect();
    assert!(groups.concat().len() > 20);
    for (level, module) in groups
        .iter()
        .enumerate()
        .flat_map(|(level, group)| group.iter().map(move |module| (level, module)))
    {
        let (source, above) = (sources(&folder.join(module)), groups[..=level].concat());
        for path in source.split("crate::").skip(1) {
            let names = path
                .strip_prefix('{')
                .map_or(path.split(|letter: char| !letter.is_lowercase()).next(), |list| {
                    list.split('}').next()
                });
            for name in names.unwrap().split(',') {
                assert!(!above.iter().any(|other| other == name.trim()), "{module} uses {name}");
            }
        }
    }
}
