//! The paper's experiment, and one on wide systems where the paper is silent.

mod paper;
mod plane;
mod plots;
mod run;
mod tables;
mod threads;

use crate::output::{as_csv, publish};
use anyhow::{Result, ensure};
use paper::{COHERENCES, SIZES, Size};
use pcrm_bench_cli::{coherent, prescribed_angle};
use run::{Bounds, Contender, Rule, Run};
use std::path::Path;

const ANGLES: [f64; 7] = [0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28];

pub(crate) fn run(quick: bool, seed: u64, out: &Path) -> Result<()> {
    let sizes: Vec<&Size> =
        SIZES.iter().filter(|size| !quick || size.rows * size.columns <= 1_250_000).collect();
    let mut tall = Vec::new();
    for (index, (size, coherence)) in
        sizes.iter().flat_map(|size| COHERENCES.map(|coherence| (size, coherence))).enumerate()
    {
        eprintln!(
            "[{:2}/{}] {} × {}, c = {coherence}",
            index + 1,
            sizes.len() * COHERENCES.len(),
            size.rows,
            size.columns
        );
        // Each configuration has a draw of its own, the same with and without --quick.
        let draw = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15)
            ^ (size.rows * 10_000 + size.columns * 10 + (10.0 * coherence) as usize) as u64;
        let problem = coherent(size.rows, size.columns, coherence, draw);
        let bounds = Bounds::of(&problem, size.blocks())?;
        for (rule, contender) in [Rule::Step, Rule::Error]
            .into_iter()
            .flat_map(|rule| Contender::ALL.map(|contender| (rule, contender)))
        {
            tall.push(Run {
                coherence: Some(coherence),
                ..Run::new(&problem, &bounds, contender, rule)?
            });
        }
    }
    eprintln!("wide systems at prescribed angles");
    let mut wide = Vec::new();
    for angle in ANGLES {
        let problem = prescribed_angle(20, angle, seed);
        let bounds = Bounds::of(&problem, 2)?;
        for contender in [Contender::Pcrm, Contender::Memory, Contender::Crm, Contender::Cimmino] {
            wide.push(Run {
                angle: Some(angle),
                ..Run::new(&problem, &bounds, contender, Rule::Tight)?
            });
        }
    }

    eprintln!("speed-up from threads");
    let scalings = threads::measure(quick, seed)?;

    let all: Vec<&Run> = tall.iter().chain(&wide).collect();
    let failures: Vec<String> =
        all.iter().flat_map(|run| run.failures()).chain(paper::mismatches(&sizes, &tall)).collect();
    let text = tables::markdown(seed, &sizes, &tall, &wide, &scalings, &failures);
    let plots = [
        ("error.svg", plots::error_per_sweep(&tall)?),
        ("time.svg", plots::time_per_size(&sizes, &tall)?),
        ("threads.svg", plots::speed_up(&scalings)?),
        ("angles.svg", plots::rate_per_angle(&wide)?),
        ("step.svg", plane::one_step()?),
    ];
    let data = [("runs.csv", as_csv(&all)?), ("runs.json", serde_json::to_string_pretty(&all)?)];
    publish(&text, &data, &plots, out)?;
    ensure!(failures.is_empty(), "{} checks failed", failures.len());
    Ok(())
}
