//! Tables as text, and the files of a report.

use anyhow::Result;
use pcrm_formats::Destination;
use serde::Serialize;
use std::io::Write;
use std::path::Path;

/// A Markdown table whose columns line up in a terminal too.
pub(crate) fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut rows: Vec<Vec<String>> =
        std::iter::once(header.iter().map(|&name| name.into()).collect()).chain(rows).collect();
    let widths: Vec<usize> = (0..header.len())
        .map(|j| rows.iter().map(|row| row[j].chars().count()).fold(3, usize::max))
        .collect();
    rows.insert(1, widths.iter().map(|width| "-".repeat(width - 1) + ":").collect());
    rows.iter()
        .map(|row| {
            row.iter()
                .zip(&widths)
                .map(|(cell, width)| format!("| {cell:>width$} "))
                .collect::<String>()
                + "|\n"
        })
        .collect()
}

pub(crate) fn as_csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<String> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| csv.serialize(row))?;
    Ok(String::from_utf8(csv.into_inner()?)?)
}

/// Writes `text` with its `plots` as `report.md` into `out`, beside the `data`, and prints the text.
pub(crate) fn publish(
    text: &str,
    data: &[(&str, String)],
    plots: &[(&str, String)],
    out: &Path,
) -> Result<()> {
    let pictures: String = plots.iter().map(|(name, _)| format!("\n![{name}]({name})\n")).collect();
    let report = ("report.md", format!("{text}\n## Plots\n{pictures}"));
    for (name, contents) in data.iter().chain(plots).chain([&report]) {
        Destination::new(out.join(name))?.write(|file| file.write_all(contents.as_bytes()))?;
    }
    // The files hold the same, so a closed pipe loses nothing.
    let _ = writeln!(
        std::io::stdout(),
        "{text}\nThe report, its data and its plots are in {}",
        out.display()
    );
    Ok(())
}
