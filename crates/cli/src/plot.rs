//! SVG pictures: the residual of each sweep, and the meters' scores over many cases.

use crate::facts::Facts;
use crate::failure::printable;
use crate::outcome::Outcome;
use pcrm_solvers::{CaseStatistics, Fault};
use pcrm_tables::internal::name_or_number;
use plotters::prelude::*;
use std::io;

/// More curves than this cannot be told apart.
const MOST_CURVES: usize = 8;
/// An exact zero is drawn here.
const FLOOR: f64 = 1e-17;
/// More points on a curve than this enlarge the file and cannot be seen.
const MOST_DRAWN: usize = 4000;
/// More marks on a curve than this would touch.
const MOST_MARKED: usize = 60;

/// The scores are averaged over as many neighbouring cases as leave this many points.
const MOST_MEANS: usize = 400;
/// Colours that people with any colour vision can tell apart, after Okabe and Ito.
const COLOURS: [RGBColor; 6] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

pub(crate) fn convergence(name: &str, outcome: &Outcome, tolerance: f64) -> io::Result<String> {
    let curve = |history: &&[pcrm_solvers::Record]| -> Vec<(f64, f64)> {
        let points = history.iter().step_by(history.len() / MOST_DRAWN + 1).chain(history.last());
        points.map(|record| (record.iteration as f64, record.residual.max(FLOOR).log10())).collect()
    };
    let curves: Vec<_> = outcome.histories().iter().take(MOST_CURVES).map(curve).collect();
    let goal = tolerance.max(FLOOR).log10();
    let (last, low, high) =
        curves.iter().flatten().fold((4.0_f64, goal, 0.0_f64), |(last, low, high), &(x, y)| {
            (last.max(x), low.min(y), high.max(y))
        });

    let mut svg = String::new();
    let mut draw = || -> Result<(), DrawingAreaErrorKind<_>> {
        let area = SVGBackend::with_string(&mut svg, (760, 460)).into_drawing_area();
        area.fill(&WHITE)?;
        let title = format!("{}: {} ({})", printable(name), outcome.status.name(), outcome.method);
        let mut chart = ChartBuilder::on(&area)
            .caption(title, ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(70)
            .build_cartesian_2d(0.0..last * 1.02, low.floor() - 0.5..high.ceil() + 0.5)?;
        let whole = |prefix: &'static str| {
            move |value: &f64| {
                if value.fract() == 0.0 {
                    format!("{prefix}{}", *value as i64)
                } else {
                    String::new()
                }
            }
        };
        let (x_label, y_label) = (whole(""), whole("1e"));
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .label_style(("sans-serif", 15))
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label);
        mesh.x_desc("sweep").y_desc("residual (dashed: the tolerance)").draw()?;
        chart.draw_series(DashedLineSeries::new(
            [(0.0, goal), (last * 1.02, goal)],
            6,
            6,
            BLACK.into(),
        ))?;
        for (index, curve) in curves.iter().enumerate() {
            let colour = if index == 0 { BLUE.to_rgba() } else { Palette99::pick(index).to_rgba() };
            let marks = if curve.len() <= MOST_MARKED { 3 } else { 0 };
            chart.draw_series(
                LineSeries::new(curve.iter().copied(), colour.filled().stroke_width(2))
                    .point_size(marks),
            )?;
        }
        area.present()
    };
    draw().map_err(io::Error::other)?;
    Ok(svg)
}

/// The ranked meters' scores, positive where they read high. Without faults, those of the first meters.
pub(crate) fn meters(
    name: &str,
    facts: &Facts,
    all: &CaseStatistics,
    faults: &[Fault],
) -> io::Result<String> {
    let (count, scores) =
        (all.chi_square.len(), if all.scores.is_empty() { &all.z } else { &all.scores });
    let (n, window, mut ranked) = (scores.len() / count, count.div_ceil(MOST_MEANS), Vec::new());
    for j in faults.iter().map(|fault| fault.value).chain((0..n).filter(|_| faults.is_empty())) {
        ranked.extend((!ranked.contains(&j) && ranked.len() < COLOURS.len()).then_some(j));
    }
    let mean = |j: usize, first: usize| {
        let known: Vec<f64> = (first..count.min(first + window))
            .map(|case| -scores[case * n + j])
            .filter(|score| score.is_finite())
            .collect();
        (first as f64, known.iter().sum::<f64>() / known.len() as f64)
    };
    let curves: Vec<Vec<(f64, f64)>> = ranked
        .iter()
        .map(|&j| (0..count).step_by(window).map(|first| mean(j, first)).collect())
        .collect();
    let reach =
        1.15 * curves.iter().flatten().fold(1.0_f64, |reach, point| reach.max(point.1.abs()));
    let mut svg = String::new();
    let mut draw = || -> Result<(), DrawingAreaErrorKind<_>> {
        let area = SVGBackend::with_string(&mut svg, (960, 460)).into_drawing_area();
        area.fill(&WHITE)?;
        let title = format!(
            "{}: {}",
            printable(name),
            if faults.is_empty() { "no meter stands out" } else { "the suspect meters" }
        );
        let mut chart = ChartBuilder::on(&area);
        chart
            .caption(title, ("sans-serif", 22))
            .margin(16)
            .margin_right(70)
            .x_label_area_size(36)
            .y_label_area_size(60);
        let mut chart = chart.build_cartesian_2d(0.0..(count - 1) as f64, -reach..reach)?;
        let x_label = |&case: &f64| {
            if case.fract() == 0.0 {
                printable(&name_or_number(&facts.case_names, case as usize))
            } else {
                String::new()
            }
        };
        let y_title = if window > 1 {
            format!("score, mean of {window} cases (above 0: reads high)")
        } else {
            "score (above 0: reads high)".into()
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(6)
            .label_style(("sans-serif", 15))
            .x_label_formatter(&x_label)
            .y_desc(y_title)
            .draw()?;
        for ((&j, curve), colour) in ranked.iter().zip(&curves).zip(COLOURS) {
            let pieces = curve
                .split(|point| point.1.is_nan())
                .map(|piece| PathElement::new(piece, colour.stroke_width(2)));
            let key = move |(x, y): (i32, i32)| {
                PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2))
            };
            chart
                .draw_series(pieces)?
                .label(printable(&name_or_number(&facts.unknown_names, j)))
                .legend(key);
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerRight)
            .label_font(("sans-serif", 15))
            .background_style(WHITE)
            .border_style(BLACK)
            .draw()?;
        area.present()
    };
    draw().map_err(io::Error::other)?;
    Ok(svg)
}
