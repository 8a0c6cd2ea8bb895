//! Line charts.

use anyhow::{Result, anyhow};
use plotters::coord::ranged1d::ValueFormatter;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use std::ops::Range;

/// Distinct under the common kinds of colour blindness.
pub(crate) const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(136, 34, 85),
    RGBColor(153, 153, 51),
    RGBColor(136, 136, 136),
];
pub(crate) const FONT: (&str, u32) = ("sans-serif", 16);

pub(crate) type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
pub(crate) type Drawing = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(crate) struct Curve {
    pub(crate) name: String,
    pub(crate) colour: RGBColor,
    /// The length of its dashes; `None` for a solid line with dots.
    pub(crate) dash: Option<u32>,
    pub(crate) points: Vec<(f64, f64)>,
}

pub(crate) fn line_chart(
    title: &str,
    axes: [&str; 2],
    legend: SeriesLabelPosition,
    curves: &[Curve],
) -> Result<String> {
    drawn((820, 540), |area| draw_lines(area, title, axes, Some(legend), curves))
}

/// With a logarithmic vertical axis.
pub(crate) fn draw_lines(
    area: &Area<'_>,
    title: &str,
    axes: [&str; 2],
    legend: Option<SeriesLabelPosition>,
    curves: &[Curve],
) -> Drawing {
    let span = |pick: fn(&(f64, f64)) -> f64| {
        curves
            .iter()
            .flat_map(|curve| &curve.points)
            .map(pick)
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
    };
    let (across, up) = (span(|point| point.0), span(|point| point.1));
    let chart = builder(area, title)
        .build_cartesian_2d(0.0..across.1 * 1.03, (up.0 / 3.0..up.1 * 3.0).log_scale())?;
    draw_curves(chart, axes, |value| format!("{value:.0e}"), legend, curves)
}

/// With two plain axes over these ranges.
pub(crate) fn draw_linear(
    area: &Area<'_>,
    title: &str,
    axes: [&str; 2],
    [across, up]: [Range<f64>; 2],
    legend: Option<SeriesLabelPosition>,
    curves: &[Curve],
) -> Drawing {
    draw_curves(
        builder(area, title).build_cartesian_2d(across, up)?,
        axes,
        plain_label,
        legend,
        curves,
    )
}

fn plain_label(value: &f64) -> String {
    (*value as f32).to_string()
}

fn builder<'a, 'b>(area: &'a Area<'b>, title: &str) -> ChartBuilder<'a, 'a, SVGBackend<'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, (FONT.0, 22)).margin(18).x_label_area_size(48).y_label_area_size(72);
    builder
}

fn draw_curves<'a, 'b: 'a, Y: Ranged<ValueType = f64> + ValueFormatter<f64>>(
    mut chart: ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, Y>>,
    [x_name, y_name]: [&str; 2],
    y_label: fn(&f64) -> String,
    legend: Option<SeriesLabelPosition>,
    curves: &[Curve],
) -> Drawing {
    chart
        .configure_mesh()
        .max_light_lines(0)
        .x_label_formatter(&plain_label)
        .label_style(FONT)
        .y_label_formatter(&y_label)
        .x_desc(x_name)
        .y_desc(y_name)
        .draw()?;
    for curve in curves {
        let (style, points) = (curve.colour.filled().stroke_width(2), curve.points.iter().copied());
        let series = match curve.dash {
            Some(dash) => chart.draw_series(DashedLineSeries::new(points, dash, 4, style))?,
            None => chart.draw_series(LineSeries::new(points, style).point_size(3))?,
        };
        let dash = curve.dash.unwrap_or(24);
        series.label(&curve.name).legend(move |(x, y)| {
            plotters::element::DashedPathElement::new([(x, y), (x + 22, y)], dash, 4, style)
        });
    }
    let Some(legend) = legend else { return Ok(()) };
    chart
        .configure_series_labels()
        .position(legend)
        .label_font(FONT)
        .background_style(WHITE.mix(0.85))
        .border_style(BLACK)
        .draw()
}

/// The SVG text of what `draw` paints on a white area.
pub(crate) fn drawn(size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawing) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| draw(&area))
        .and_then(|()| area.present())
        .map_err(|error| anyhow!("cannot draw: {error}"))?;
    drop(area);
    Ok(svg)
}
