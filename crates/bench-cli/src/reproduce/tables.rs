//! The report's text.

use super::paper::Size;
use super::run::Contender::{self, Cimmino, Crm, Memory, Pcrm, PcrmOneThread, UniformFspm};
use super::run::{Rule, Run};

/// A Markdown table whose columns line up in a terminal too.
fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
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

fn by_size(sizes: &[&Size], header: &[&str], cells: impl Fn(&Size) -> Vec<String>) -> String {
    let rows = sizes.iter().map(|size| {
        [vec![format!("{} × {}", size.rows, size.columns), size.blocks().to_string()], cells(size)]
            .concat()
    });
    table(&[&["size", "blocks"], header].concat(), rows)
}

fn rates(run: &Run) -> String {
    format!(
        "{:.5} ≤ {:.5} ≤ 1 − 10^{:.1}",
        run.observed_rate,
        run.sharper_rate.unwrap_or(1.0),
        run.paper_rate_log10_gap.unwrap_or(0.0)
    )
}

pub(super) fn markdown(
    seed: u64,
    sizes: &[&Size],
    tall: &[Run],
    wide: &[Run],
    failures: &[String],
) -> String {
    let sweeps = |size: &Size, rule| {
        [Pcrm, Crm, Cimmino, UniformFspm, Memory]
            .map(|method| format!("{:.1}", size.mean(tall, method, rule, |run| run.sweeps as f64)))
    };
    let methods = ["P-CRM", "CRM", "Cimmino", "uniform", "memory*"];
    let step = by_size(
        sizes,
        &[&["paper P-CRM", "paper CRM"], &methods[..], &["P-CRM projections"]].concat(),
        |size| {
            let projections =
                format!("{:.1}", size.mean(tall, Pcrm, Rule::Step, |run| run.projections as f64));
            [
                &size.sweeps.map(|sweeps| format!("{sweeps:.1}"))[..],
                &sweeps(size, Rule::Step),
                &[projections],
            ]
            .concat()
        },
    );
    let error = by_size(sizes, &methods, |size| sweeps(size, Rule::Error).into());
    let times = by_size(sizes, &[&["P-CRM, 1 thread"], &methods[..]].concat(), |size| {
        let time = |method: Contender, field: fn(&Run) -> f64| {
            1e3 * size.mean(tall, method, Rule::Step, field)
        };
        let both = |method| {
            format!(
                "{:.0} + {:.2}",
                time(method, |run| run.setup_seconds),
                time(method, |run| run.iteration_seconds)
            )
        };
        [PcrmOneThread, Pcrm, Crm, Cimmino, UniformFspm, Memory].map(both).into()
    });
    let bounds = by_size(sizes, &["P-CRM", "Cimmino", "uniform"], |size| {
        let slowest = |method| {
            size.runs(tall, method, Rule::Step)
                .max_by(|a, b| a.observed_rate.total_cmp(&b.observed_rate))
        };
        [Pcrm, Cimmino, UniformFspm]
            .map(|method| slowest(method).map_or(String::new(), rates))
            .into()
    });
    let angle_rows = wide.chunk_by(|a, b| a.angle == b.angle).map(|runs| {
        let bounded = runs.iter().filter(|run| matches!(run.method, Pcrm | Cimmino)).map(rates);
        runs[0]
            .angle
            .iter()
            .map(f64::to_string)
            .chain(runs.iter().map(|run| run.sweeps.to_string()))
            .chain(bounded)
            .collect()
    });
    let angles = table(
        &["angle", "P-CRM", "memory*", "CRM", "Cimmino", "P-CRM rates", "Cimmino rates"],
        angle_rows,
    );
    let verdict = match failures {
        [] => format!(
            "All {} runs met their rule and repeated bit for bit, no step broke a bound, and all {} of the paper's counts are matched within one sweep.\n",
            tall.len() + wide.len(),
            2 * sizes.len()
        ),
        _ => failures.iter().map(|failure| format!("- FAILED: {failure}\n")).collect(),
    };
    format!(
        "# The paper's experiment, seed {seed}\n\n\
         Each figure is a mean over the coherences 0, 0.1 and 0.2. *P-CRM with memory is an extension of the paper.\n\n\
         ## Sweeps until a step is at most 1e-5\n\n{step}\n\
         ## Sweeps until the relative error is at most 1e-5\n\n{error}\n\
         ## Milliseconds of set-up + iterations, under the step rule\n\n{times}\n\
         ## Rates: the worst step observed ≤ the sharper bound ≤ the paper's bound\n\n{bounds}\n\
         ## Wide systems: sweeps to an error of 1e-8 for two 20 × 80 blocks at an angle, in radians\n\n{angles}\n\
         ## Checks\n\n{verdict}"
    )
}
