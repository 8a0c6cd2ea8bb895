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
    /// The columns of labels. The others are set flush right, as numbers are.
    left: usize,
    widths: Vec<usize>,
}

impl<'a> Page<'a> {
    fn new(book: &'a mut Workbook, name: &str) -> Result<Self, XlsxError> {
        Ok(Self { sheet: book.add_worksheet().set_name(name)?, left: 1, widths: Vec::new() })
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
        let format = format.set_align(if column < self.left {
            FormatAlign::Left
        } else {
            FormatAlign::Right
        });
        match is_date.then(|| ExcelDateTime::parse_from_str(text).ok()).flatten() {
            Some(date) => self.sheet.write_datetime_with_format(
                row as u32,
                column as u16,
                date,
                &format.set_num_format(if text.len() > 10 {
                    "yyyy-mm-dd hh:mm"
                } else {
                    "yyyy-mm-dd"
                }),
            ),
            None => self.sheet.write_string_with_format(row as u32, column as u16, text, &format),
        }
        .map(drop)
    }

    /// Every digit is stored, and the leading ones are shown. NaN leaves the cell empty.
    fn number(
        &mut self,
        (row, column): (usize, usize),
        value: f64,
        format: Format,
    ) -> Result<(), XlsxError> {
        let format = &format.set_num_format(shown(value));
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
    fn finish(self, rows: usize) -> Result<(), XlsxError> {
        for (column, width) in self.widths.iter().enumerate() {
            self.sheet
                .set_column_width(column as u16, (width + 2).clamp(WIDTHS.0, WIDTHS.1) as f64)?;
        }
        self.sheet.set_freeze_panes(rows as u32, self.left as u16).map(drop)
    }

    fn fill(mut self, frame: &Frame<'_>) -> Result<(), XlsxError> {
        let (header, left) = (frame.header(), frame.rows.levels().count());
        self.left = left;
        header
            .iter()
            .enumerate()
            .try_for_each(|(row, names)| self.header(row, names.iter().copied()))?;
        for (column, (_, labels)) in frame.rows.levels().enumerate() {
            with_times(labels).iter().enumerate().try_for_each(|(i, label)| {
                self.label((header.len() + i, column), label, Format::new())
            })?;
        }
        for (i, j) in (0..frame.shape.0).flat_map(|i| (0..frame.shape.1).map(move |j| (i, j))) {
            self.number(
                (header.len() + i, left + j),
                (frame.value)(i, j),
                marked((frame.is_marked)(i, j)),
            )?;
        }
        self.finish(header.len())
    }
}

/// Five digits, but no more decimals than suit a plain number.
fn shown(value: f64) -> &'static str {
    match value.abs() {
        size if size.fract() == 0.0 || size >= 1e11 => "General",
        size if size < 1e-3 => "0.000E+00",
        size if size >= 1e4 => "0",
        size => &"0.0000000"[..(6.0 - size.log10().floor()) as usize],
    }
}

fn marked(is_suspect: bool) -> Format {
    if is_suspect { Format::new().set_background_color(SUSPECT) } else { Format::new() }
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
    save(out, |book| Page::new(book, "Solution")?.fill(frame))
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
        let mut add = |name: &str, value: &dyn Fn(usize, usize) -> f64| {
            like_readings(inputs, value, &|j, case| marks[case * n + j], |frame| {
                let heading = Labels::new(vec![name.to_lowercase()]);
                Page::new(book, name)?.fill(&Frame {
                    columns: if frame.columns.is_empty() && frame.shape.1 == 1 {
                        &heading
                    } else {
                        frame.columns
                    },
                    ..*frame
                })
            })
        };
        add("Solution", &|j, case| solutions[(j, case)])?;
        add("Change", &|j, case| solutions[(j, case)] - points[(j, case)])?;
        if let Some([sigma, z]) = results.sigma_and_z() {
            add("Sigma", &|j, case| sigma[case * n + j])?;
            add("Z", &|j, case| z[case * n + j])?;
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
    let labels = with_times(&facts.case_names);
    for (case, row) in (0..points.ncols()).zip(1..) {
        let own = results.case(case, tolerance);
        page.label((row, 0), &name_or_number(&labels, case), Format::new())?;
        page.label((row, 1), own.status.name(), marked(own.exit_code() != 0))?;
        page.number((row, 2), own.distance, Format::new())?;
        let Some(Some(found)) = statistics.get(case) else { continue };
        [found.chi_square, found.degrees_of_freedom as f64, found.p_value]
            .into_iter()
            .zip(3..)
            .try_for_each(|(value, column)| page.number((row, column), value, Format::new()))?;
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
    page.finish(1)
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

    for ((j, fault), row) in faulty.chain(sound.map(|j| (j, None))).zip(1..) {
        let scores = || z.iter().skip(j).step_by(points.nrows()).filter(|score| !score.is_nan());
        page.label((row, 0), &name_or_number(&facts.unknown_names, j), marked(fault.is_some()))?;
        page.number((row, 1), scores().count() as f64, Format::new())?;
        page.number((row, 2), scores().sum::<f64>() / scores().count() as f64, Format::new())?;
        let Some(fault) = fault else { continue };
        [(3, &fault.from), (4, &fault.to), (8, &fault.alike.join(", "))]
            .into_iter()
            .try_for_each(|(column, text)| page.label((row, column), text, Format::new()))?;
        [(5, fault.score), (6, fault.bias), (7, fault.bias_in_sigmas)]
            .into_iter()
            .try_for_each(|(column, value)| page.number((row, column), value, Format::new()))?;
    }
    page.finish(1)
}
