//! What the manual shows is what the product does.

use crate::Folder;
use pcrm_solvers::REFUSALS;

#[test]
fn the_readmes_example_prints_what_the_readme_shows() {
    let folder = Folder::with(&[
        ("network.rules", include_str!("../../../../docs/example/network.rules")),
        ("days.csv", include_str!("../../../../docs/example/days.csv")),
    ]);
    let run =
        folder.run("project network.rules --point days.csv --missing unmeasured --table out.csv");
    let steady =
        || run.err.lines().filter(|line| !line.contains("residual") && !line.contains("sweeps"));
    assert!(run.out.is_empty() && steady().count() == 8, "{}", run.err);
    let readme = include_str!("../../../../README.md");
    for line in steady() {
        // A value that ends in 5 may be rounded either way.
        let shown = |other: &str| {
            other.len() == line.len()
                && other.bytes().zip(line.bytes()).filter(|pair| pair.0 != pair.1).count() <= 1
        };
        assert!(readme.lines().any(shown), "{line}");
    }
}

#[test]
fn the_manual_lists_every_refusal_and_no_other() {
    let page = include_str!("../../../../docs/solve.md").to_lowercase();
    let shown: Vec<&str> =
        page.lines().skip_while(|line| !line.starts_with("| beside |")).skip(2).collect();
    let rows = REFUSALS.iter().map(|row| {
        let features: Vec<String> = row.features.iter().map(ToString::to_string).collect();
        format!("| {} | {} | {}. |", row.beside, features.join("; "), row.advice).to_lowercase()
    });
    assert_eq!(shown, rows.collect::<Vec<_>>());
}
