//! `--table` as an Excel workbook.

use crate::failure::Failure;
use crate::inputs::Inputs;
use crate::outcome::Results;
use crate::table::{Frame, like_readings, name_or_number};
use pcrm_formats::labels::Labels;
use pcrm_solvers::Statistics;
use rust_xlsxwriter::{Color, ExcelDateTime, Format, FormatAlign, Workbook, Worksheet, XlsxError};
use std::io::{self, Write};

/// The rows and columns of a sheet, less room for a few levels of labels.
const MOST: (usize, usize) = (1_048_576 - 8, 16_384 - 8);
/// Room for a number's leading digits, and the most for a label, in letters.
const WIDTHS: (usize, usize) = (11, 40);
const SUSPECT: Color = Color::RGB(0xFFC7CE);

pub(crate) fn check_size(rows: usize, columns: usize) -> Result<(), Failure> {
    if rows > MOST.0 || columns > MOST.1 {
        let message = format!(
            "the table would have {rows} rows and {columns} columns, but a sheet holds only {} and {}",
            MOST.0, MOST.1
        );
        return Err(Failure::new(message)
            .hint("write a .csv table, or give many cases with one in each row"));
    }
    Ok(())
}

/// One sheet that is being filled.
struct Page<'a> {
    sheet: &'a mut Worksheet,
    widths: Vec<usize>,
}

impl<'a> Page<'a> {
    fn new(book: &'a mut Workbook, name: &str) -> Result<Self, XlsxError> {
        Ok(Self { sheet: book.add_worksheet().set_name(name)?, widths: Vec::new() })
    }

    /// Text stays text, whatever it begins with, unless it is a date as workbooks and pandas give them.
    fn label(
        &mut self,
        (row, column): (usize, usize),
        text: &str,
        format: Format,
    ) -> Result<(), XlsxError> {
        let fits = |pattern: &str| {
            text.len() == pattern.len()
                && text.bytes().zip(pattern.bytes()).all(|(own, wanted)| {
                    if wanted == b'0' { own.is_ascii_digit() } else { own == wanted }
                })
        };
        let is_date =
            ["0000-00-00", "0000-00-00 00:00", "0000-00-00 00:00:00"].into_iter().any(fits);
        self.widths.resize(self.widths.len().max(column + 1), 0);
        self.widths[column] = self.widths[column].max(text.chars().count());
        match is_date.then(|| ExcelDateTime::parse_from_str(text).ok()).flatten() {
            Some(date) => self.sheet.write_datetime_with_format(
                row as u32,
                column as u16,
                date,
                &format
                    .set_num_format(if text.len() > 10 { "yyyy-mm-dd hh:mm" } else { "yyyy-mm-dd" })
                    .set_align(FormatAlign::Left),
            ),
            None => self.sheet.write_string_with_format(row as u32, column as u16, text, &format),
        }
        .map(drop)
    }

    /// NaN leaves the cell empty.
    fn number(
        &mut self,
        (row, column): (usize, usize),
        value: f64,
        format: &Format,
    ) -> Result<(), XlsxError> {
        match value {
            _ if value.is_nan() => self.sheet.write_blank(row as u32, column as u16, format),
            _ if value.is_infinite() => self.sheet.write_string_with_format(
                row as u32,
                column as u16,
                value.to_string(),
                format,
            ),
            _ => self.sheet.write_number_with_format(row as u32, column as u16, value, format),
        }
        .map(drop)
    }

    fn header<'t>(
        &mut self,
        row: usize,
        names: impl IntoIterator<Item = &'t str>,
    ) -> Result<(), XlsxError> {
        names.into_iter().enumerate().try_for_each(|(column, name)| {
            self.label((row, column), name, Format::new().set_bold())
        })
    }

    /// Freezes the header and the labels, and fits the columns to them.
    fn finish(self, rows: usize, columns: usize) -> Result<(), XlsxError> {
        for (column, width) in self.widths.iter().enumerate() {
            self.sheet
                .set_column_width(column as u16, (width + 2).clamp(WIDTHS.0, WIDTHS.1) as f64)?;
        }
        self.sheet.set_freeze_panes(rows as u32, columns as u16).map(drop)
    }

    fn fill(mut self, frame: &Frame<'_>, shown: &str) -> Result<(), XlsxError> {
        let (header, left) = (frame.header(), frame.rows.levels().count());
        header
            .iter()
            .enumerate()
            .try_for_each(|(row, names)| self.header(row, names.iter().copied()))?;
        for (column, (_, labels)) in frame.rows.levels().enumerate() {
            with_times(labels).iter().enumerate().try_for_each(|(i, label)| {
                self.label((header.len() + i, column), label, Format::new())
            })?;
        }
        let plain = Format::new().set_num_format(shown);
        let marked = plain.clone().set_background_color(SUSPECT);
        for (i, j) in (0..frame.shape.0).flat_map(|i| (0..frame.shape.1).map(move |j| (i, j))) {
            self.number(
                (header.len() + i, left + j),
                (frame.value)(i, j),
                if (frame.is_marked)(i, j) { &marked } else { &plain },
            )?;
        }
        self.finish(header.len(), left)
    }
}

/// Among times of day, midnight is shown as one too.
fn with_times(labels: &[String]) -> Vec<String> {
    let timed = |label: &String| {
        labels.iter().take(3).any(|other| {
            other.len() > 11
                && other.starts_with(|first: char| first.is_ascii_digit())
                && other.contains(':')
        }) && label.len() == 10
            && ExcelDateTime::parse_from_str(label).is_ok()
    };
    labels
        .iter()
        .map(|label| if timed(label) { format!("{label} 00:00") } else { label.clone() })
        .collect()
}

fn save(
    out: &mut dyn Write,
    fill: impl FnOnce(&mut Workbook) -> Result<(), XlsxError>,
) -> io::Result<()> {
    let mut book = Workbook::new();
    out.write_all(&fill(&mut book).and_then(|()| book.save_to_buffer()).map_err(io::Error::other)?)
}

pub(crate) fn of_table(out: &mut dyn Write, frame: &Frame<'_>) -> io::Result<()> {
    save(out, |book| Page::new(book, "Solution")?.fill(frame, "General"))
}

pub(crate) fn of_results(
    out: &mut dyn Write,
    inputs: &Inputs,
    results: &Results,
    tolerance: f64,
) -> io::Result<()> {
    let (points, solutions, (n, count)) =
        (&inputs.points, &results.solutions, inputs.points.shape());
    let mut marks = vec![false; n * count];
    results.faults().iter().for_each(|fault| {
        fault.cases.clone().for_each(|case| marks[case * n + fault.value] = true)
    });
    save(out, |book| {
        let mut suspects = Vec::new();
        for (case, found) in (0..count).filter_map(|case| Some((case, results.statistics(case)?))) {
            // Among many cases, some fail the test by chance. Those that a fault explains are marked already.
            if found.p_value < Statistics::SIGNIFICANCE / count as f64
                && !marks[case * n..][..n].contains(&true)
            {
                found.suspects().iter().for_each(|&j| marks[case * n + j] = true);
            }
            suspects.resize(case + 1, None);
            suspects[case] = Some(found);
        }
        let mut add = |name: &str, shown: &str, value: &dyn Fn(usize, usize) -> f64| {
            like_readings(inputs, value, &|j, case| marks[case * n + j], |frame| {
                let heading = Labels::new(vec![name.to_lowercase()]);
                Page::new(book, name)?.fill(
                    &Frame {
                        columns: if frame.columns.is_empty() && frame.shape.1 == 1 {
                            &heading
                        } else {
                            frame.columns
                        },
                        ..*frame
                    },
                    shown,
                )
            })
        };
        add("Solution", "General", &|j, case| solutions[(j, case)])?;
        add("Change", "General", &|j, case| solutions[(j, case)] - points[(j, case)])?;
        if let Some([sigma, z]) = results.sigma_and_z() {
            add("Sigma", "General", &|j, case| sigma[case * n + j])?;
            add("Z", "0.00", &|j, case| z[case * n + j])?;
        }
        cases(Page::new(book, "Cases")?, inputs, results, &suspects, tolerance)?;
        results
            .sigma_and_z()
            .map_or(Ok(()), |[_, z]| meters(Page::new(book, "Meters")?, inputs, results, z))
    })
}

fn cases(
    mut page: Page<'_>,
    Inputs { facts, points, .. }: &Inputs,
    results: &Results,
    statistics: &[Option<Statistics>],
    tolerance: f64,
) -> Result<(), XlsxError> {
    let names = ["case", "status", "distance", "chi square", "degrees of freedom", "p", "suspect"];
    page.header(
        0,
        names.into_iter().take(if results.sigma_and_z().is_some() { names.len() } else { 3 }),
    )?;
    let (labels, plain) = (with_times(&facts.case_names), Format::new());
    for (case, row) in (0..points.ncols()).zip(1..) {
        let own = results.case(case, tolerance);
        page.label((row, 0), &name_or_number(&labels, case), Format::new())?;
        page.label(
            (row, 1),
            own.status.name(),
            if own.exit_code() == 0 {
                Format::new()
            } else {
                Format::new().set_background_color(SUSPECT)
            },
        )?;
        page.number((row, 2), own.distance, &plain)?;
        let Some(Some(found)) = statistics.get(case) else { continue };
        [found.chi_square, found.degrees_of_freedom as f64, found.p_value]
            .into_iter()
            .zip(3..)
            .try_for_each(|(value, column)| page.number((row, column), value, &plain))?;
        if found.p_value < Statistics::SIGNIFICANCE {
            let rules = found
                .suspect_equations()
                .into_iter()
                .map(|i| name_or_number(&facts.equation_names, i));
            let suspects: Vec<String> = found
                .suspects()
                .into_iter()
                .map(|j| name_or_number(&facts.unknown_names, j))
                .chain(rules)
                .take(crate::many::FEW)
                .collect();
            page.label((row, 6), &suspects.join(", "), Format::new())?;
        }
    }
    page.finish(1, 1)
}

/// The faults by rank, and then the other meters.
fn meters(
    mut page: Page<'_>,
    Inputs { facts, points, .. }: &Inputs,
    results: &Results,
    z: &[f64],
) -> Result<(), XlsxError> {
    page.header(
        0,
        [
            "meter",
            "checked readings",
            "mean z",
            "fault from",
            "fault to",
            "score",
            "bias",
            "bias in sigmas",
            "cannot be told from",
        ],
    )?;
    let faulty = results
        .faults()
        .iter()
        .zip(&results.outcome.faults)
        .map(|(fault, named)| (fault.value, Some(named)));
    let sound =
        (0..points.nrows()).filter(|&j| results.faults().iter().all(|fault| fault.value != j));
    let (plain, short) = (Format::new(), Format::new().set_num_format("0.00"));
    for ((j, fault), row) in faulty.chain(sound.map(|j| (j, None))).zip(1..) {
        let scores = || z.iter().skip(j).step_by(points.nrows()).filter(|score| !score.is_nan());
        page.label(
            (row, 0),
            &name_or_number(&facts.unknown_names, j),
            fault.map_or_else(Format::new, |_| Format::new().set_background_color(SUSPECT)),
        )?;
        page.number((row, 1), scores().count() as f64, &plain)?;
        page.number((row, 2), scores().sum::<f64>() / scores().count() as f64, &short)?;
        let Some(fault) = fault else { continue };
        [(3, &fault.from), (4, &fault.to), (8, &fault.alike.join(", "))]
            .into_iter()
            .try_for_each(|(column, text)| page.label((row, column), text, Format::new()))?;
        [(5, fault.score, &short), (6, fault.bias, &plain), (7, fault.bias_in_sigmas, &short)]
            .into_iter()
            .try_for_each(|(column, value, format)| page.number((row, column), value, format))?;
    }
    page.finish(1, 1)
}
