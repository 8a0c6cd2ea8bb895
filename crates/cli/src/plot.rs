//! The residual of each sweep, as an SVG picture.

use crate::failure::printable;
use crate::outcome::Outcome;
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
