//! The report's text.

use super::paper::{Size, equal_counts};
use super::run::Contender::{self, Cimmino, Crm, Memory, Pcrm, PcrmOneThread, UniformFspm};
use super::run::{Rule, Run};
use super::threads::{Scaling, thread_counts};
use crate::output::table;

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

fn speed_ups(scalings: &[Scaling]) -> String {
    let counts: Vec<String> =
        thread_counts().iter().map(|count| format!("{count} threads")).collect();
    let header = ["problem", "part", "one thread, ms"]
        .into_iter()
        .chain(counts[1..].iter().map(String::as_str));
    let rows = scalings.iter().map(|scaling| {
        let first = [
            scaling.problem.clone(),
            scaling.part.into(),
            format!("{:.2}", 1e3 * scaling.seconds[0]),
        ];
        first
            .into_iter()
            .chain(scaling.speed_ups().skip(1).map(|gain| format!("{gain:.2}")))
            .collect()
    });
    table(&header.collect::<Vec<_>>(), rows)
}

pub(super) fn markdown(
    seed: u64,
    sizes: &[&Size],
    tall: &[Run],
    wide: &[Run],
    scalings: &[Scaling],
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
    let ratios = by_size(sizes, &["the paper", "ours"], |size| {
        let time = |method| size.mean(tall, method, Rule::Step, |run| run.iteration_seconds);
        let ratios = [size.seconds[1] / size.seconds[0], time(Crm) / time(Pcrm)];
        ratios.map(|ratio| format!("{ratio:.2}")).into()
    });
    let speed_ups = speed_ups(scalings);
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
            "All {} runs met their rule and repeated bit for bit, no step broke a bound, and all {} of the paper's counts are matched within one sweep. {} of them are equal.\n",
            tall.len() + wide.len(),
            2 * sizes.len(),
            equal_counts(sizes, tall)
        ),
        _ => failures.iter().map(|failure| format!("- FAILED: {failure}\n")).collect(),
    };
    format!(
        "# The paper's experiment, seed {seed}\n\n\
         Each figure is a mean over the coherences 0, 0.1 and 0.2. As in the authors' script, every block but the last has ⌈rows / blocks⌉ rows,\n\
         which can leave the last one empty. *P-CRM with memory is an extension of the paper.\n\n\
         ## Sweeps until a step is at most 1e-5\n\n{step}\n\
         ## Sweeps until the relative error is at most 1e-5\n\n{error}\n\
         ## Milliseconds of set-up + iterations, under the step rule\n\n{times}\n\
         ## CRM's time over P-CRM's, without the set-up\n\nThe paper's machine had 32 threads.\n\n{ratios}\n\
         ## P-CRM's speed-up over one thread\n\n{speed_ups}\n\
         ## Rates: the worst step observed ≤ the sharper bound ≤ the paper's bound\n\n{bounds}\n\
         ## Wide systems: sweeps to an error of 1e-8 for two 20 × 80 blocks at an angle, in radians\n\n{angles}\n\
         ## Checks\n\n{verdict}"
    )
}
