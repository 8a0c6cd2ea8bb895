//! A picture of one P-CRM step between two lines.

use crate::chart::{COLOURS, FONT, drawn};
use anyhow::Result;
use pcrm_solvers::geom::circumcenter;
use pcrm_solvers::{AffineSet, AffineSubspace};
use plotters::prelude::*;
use std::f64::consts::TAU;

pub(super) fn one_step() -> Result<String> {
    let (x, slopes) = (vec![2.4, 0.7], [-0.15, 0.9]);
    let lines = [
        AffineSubspace::hyperplane(&[-slopes[0], 1.0], 0.0)?,
        AffineSubspace::hyperplane(&[-slopes[1], 1.0], 0.0)?,
    ];
    let [first, second] = lines.map(|line| line.reflection(&x));
    let center = circumcenter(&[&x, &first, &second])?;
    let cimmino = [0, 1].map(|k| x[k] / 2.0 + (first[k] + second[k]) / 4.0);
    let radius = (x[0] - center[0]).hypot(x[1] - center[1]);
    let at = |point: &[f64]| (point[0], point[1]);
    drawn((640, 670), |area| {
        let mut chart = ChartBuilder::on(area)
            .caption("One P-CRM step solves two lines", (FONT.0, 22))
            .margin(10)
            .build_cartesian_2d(-3.2..3.2, -3.2..3.2)?;
        let circle = (0..=120)
            .map(|k| (TAU * f64::from(k) / 120.0).sin_cos())
            .map(|(sin, cos)| (center[0] + radius * cos, center[1] + radius * sin));
        chart.draw_series(LineSeries::new(circle, COLOURS[1]))?;
        for (slope, name, mirrored) in [(slopes[0], "U₁", &first), (slopes[1], "U₂", &second)] {
            chart.draw_series(LineSeries::new(
                [(-3.1, -3.1 * slope), (3.1, 3.1 * slope)],
                BLACK.stroke_width(2),
            ))?;
            chart.draw_series(DashedLineSeries::new([at(&x), at(mirrored)], 4, 4, BLACK.into()))?;
            chart.draw_series([Text::new(name, (-2.95, -2.95 * slope - 0.1), FONT)])?;
        }
        let marks = [
            (&x[..], "x", 2, (9, -8)),
            (&first, "R₁(x)", 2, (9, 0)),
            (&second, "R₂(x)", 2, (4, -20)),
            (&center, "P-CRM", 0, (-6, 16)),
            (&cimmino, "Cimmino", 3, (-68, -6)),
        ];
        chart.draw_series(marks.map(|(point, name, colour, shift)| {
            EmptyElement::at(at(point))
                + Circle::new((0, 0), 5, COLOURS[colour].filled())
                + Text::new(name, shift, FONT)
        }))?;
        Ok(())
    })
}
