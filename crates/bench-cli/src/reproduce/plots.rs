//! The plots of the runs.

use super::paper::Size;
use super::run::{Contender, Rule, Run};
use super::threads::{Scaling, thread_counts};
use crate::chart::{COLOURS, Curve, draw_linear, drawn, line_chart};
use anyhow::Result;
use plotters::chart::SeriesLabelPosition;

fn measured(method: Contender, points: impl Iterator<Item = (f64, f64)>) -> Curve {
    Curve {
        name: method.name().into(),
        colour: COLOURS[method as usize],
        dash: None,
        points: points.collect(),
    }
}

pub(super) fn error_per_sweep(runs: &[Run]) -> Result<String> {
    let (rows, columns) = (runs[0].rows, runs[0].columns);
    let shown = runs.iter().filter(|run| {
        (run.rows, run.columns, run.coherence, run.rule) == (rows, columns, Some(0.1), Rule::Step)
            && run.method != Contender::PcrmOneThread
    });
    let curves: Vec<Curve> = shown
        .map(|run| {
            measured(
                run.method,
                run.errors
                    .iter()
                    .zip(0..)
                    .map(|(error, sweep)| (f64::from(sweep), error.max(1e-16))),
            )
        })
        .collect();
    line_chart(
        &format!("Error per sweep, {rows} × {columns}, c = 0.1"),
        ["sweep", "relative error"],
        SeriesLabelPosition::LowerLeft,
        &curves,
    )
}

pub(super) fn time_per_size(sizes: &[&Size], runs: &[Run]) -> Result<String> {
    let columns = sizes
        .iter()
        .map(|size| size.columns)
        .max_by_key(|&columns| {
            (sizes.iter().filter(|size| size.columns == columns).count(), columns)
        })
        .unwrap_or(0);
    let curve = |method, field: fn(&Run) -> f64| {
        let sizes = sizes.iter().filter(|size| size.columns == columns);
        measured(
            method,
            sizes.map(|size| (size.rows as f64, size.mean(runs, method, Rule::Step, field))),
        )
    };
    let setups = [
        (Contender::PcrmOneThread, "set-up, one thread"),
        (Contender::Pcrm, "set-up, all threads"),
    ];
    let setups = setups.map(|(method, name)| Curve {
        name: name.into(),
        dash: Some(8),
        ..curve(method, |run| run.setup_seconds)
    });
    let curves: Vec<Curve> = setups
        .into_iter()
        .chain(Contender::ALL.map(|method| curve(method, |run| run.iteration_seconds)))
        .collect();
    line_chart(
        &format!("Set-up (dashed) and iterations, {columns} columns"),
        ["rows", "seconds"],
        SeriesLabelPosition::MiddleLeft,
        &curves,
    )
}

pub(super) fn rate_per_angle(runs: &[Run]) -> Result<String> {
    let gaps = |method: Contender, gap: fn(&Run) -> Option<f64>| {
        measured(
            method,
            runs.iter()
                .filter(|run| run.method == method)
                .filter_map(|run| run.angle.zip(gap(run))),
        )
    };
    let mut curves = Vec::from(
        [Contender::Memory, Contender::Pcrm, Contender::Cimmino]
            .map(|method| gaps(method, |run| Some(1.0 - run.observed_rate))),
    );
    for method in [Contender::Pcrm, Contender::Cimmino] {
        let bound = |whose: &str, dash, gap| Curve {
            name: format!("{}, {whose} bound", method.name()),
            dash: Some(dash),
            ..gaps(method, gap)
        };
        curves.push(bound("sharper", 8, |run| run.sharper_rate.map(|rate| 1.0 - rate)));
        curves.push(bound("the paper's", 2, |run| {
            run.paper_rate_log10_gap.map(|gap| 10.0_f64.powf(gap))
        }));
    }
    line_chart(
        "The worst step on wide systems, and its bounds",
        ["Friedrichs angle (radians)", "1 − rate (higher is faster)"],
        SeriesLabelPosition::LowerRight,
        &curves,
    )
}

pub(super) fn speed_up(scalings: &[Scaling]) -> Result<String> {
    let counts = || thread_counts().into_iter().map(|count| count as f64);
    let curve = |(index, scaling): (usize, &Scaling)| Curve {
        name: format!("{}: {}", scaling.problem, scaling.part),
        colour: COLOURS[[0, 2, 3][index / 2]],
        dash: index.is_multiple_of(2).then_some(8),
        points: counts().zip(scaling.speed_ups()).collect(),
    };
    let ideal = Curve {
        name: "ideal".into(),
        colour: plotters::style::BLACK,
        dash: Some(2),
        points: counts().zip(counts()).collect(),
    };
    let curves: Vec<Curve> = scalings.iter().enumerate().map(curve).chain([ideal]).collect();
    let most = counts().fold(2.0, f64::max);
    drawn((820, 540), |area| {
        let ranges = [1.0..most * 1.01, 0.0..most * 1.1];
        draw_linear(
            area,
            "P-CRM's speed-up",
            ["threads", "speed-up"],
            ranges,
            Some(SeriesLabelPosition::LowerRight),
            &curves,
        )
    })
}
