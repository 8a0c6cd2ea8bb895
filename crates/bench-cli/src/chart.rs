//! Line charts with a logarithmic vertical axis.

use anyhow::{Result, anyhow};
use plotters::prelude::*;

/// Distinct under the common kinds of colour blindness.
pub(crate) const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
];
pub(crate) const FONT: (&str, u32) = ("sans-serif", 16);

type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
type Drawing = Result<(), DrawingAreaErrorKind<std::io::Error>>;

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

pub(crate) fn draw_lines(
    area: &Area<'_>,
    title: &str,
    [x_name, y_name]: [&str; 2],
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
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, (FONT.0, 22)).margin(18).x_label_area_size(48).y_label_area_size(72);
    let mut chart =
        builder.build_cartesian_2d(0.0..across.1 * 1.03, (up.0 / 3.0..up.1 * 3.0).log_scale())?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0)
        .x_label_formatter(&|value| format!("{}", *value as f32))
        .label_style(FONT)
        .y_label_formatter(&|value| format!("{value:.0e}"))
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
