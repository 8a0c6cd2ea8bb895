//! `--table`: the answer as CSV for people, with a row for each unknown or in the shape of the readings.

use crate::inputs::Inputs;
use crate::outcome::Results;
use crate::statistics;
use pcrm_formats::labels::{Labels, as_plain_text};
use std::io::{self, BufWriter, Write};

/// Columns of finished cells, each with its header first.
pub(crate) struct Table(Vec<Vec<String>>);

/// Numbers with labels on their rows and columns, either of which may be empty.
pub(crate) struct Frame<'a> {
    pub(crate) rows: &'a Labels,
    pub(crate) columns: &'a Labels,
    pub(crate) shape: (usize, usize),
    pub(crate) value: &'a dyn Fn(usize, usize) -> f64,
    pub(crate) is_marked: &'a dyn Fn(usize, usize) -> bool,
}

/// Calls `use_it` with a value for each unknown and case, laid out as the readings were.
pub(crate) fn like_readings<T>(
    inputs: &Inputs,
    value: &dyn Fn(usize, usize) -> f64,
    is_marked: &dyn Fn(usize, usize) -> bool,
    use_it: impl FnOnce(&Frame<'_>) -> T,
) -> T {
    let (facts, (unknowns, cases)) = (&inputs.facts, inputs.points.shape());
    match &facts.across {
        None => use_it(&Frame {
            rows: &facts.unknowns,
            columns: &facts.cases,
            shape: (unknowns, cases),
            value,
            is_marked,
        }),
        Some((columns, order)) => use_it(&Frame {
            rows: &facts.cases,
            columns,
            shape: (cases, order.len()),
            value: &|case, k| value(order[k], case),
            is_marked: &|case, k| is_marked(order[k], case),
        }),
    }
}

impl Frame<'_> {
    /// Each row of the header, with what stands above the row labels.
    pub(crate) fn header(&self) -> Vec<Vec<&str>> {
        let (mut header, left) = (Vec::<Vec<&str>>::new(), self.rows.levels().count());
        let corner: Vec<&str> = self.rows.levels().map(|level| level.0).collect();
        for (_, labels) in self.columns.levels() {
            header.push(
                std::iter::repeat_n("", left).chain(labels.iter().map(String::as_str)).collect(),
            );
        }
        header.last_mut().into_iter().for_each(|last| last[..left].copy_from_slice(&corner));
        header
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let (mut out, header) = (BufWriter::new(out), self.header());
        let is_ascii = header.iter().flatten().all(|label| label.is_ascii())
            && self.rows.levels().all(|level| level.1.iter().all(|label| label.is_ascii()));
        out.write_all(if is_ascii { b"" } else { UTF8_MARK })?;
        header.iter().try_for_each(|row| {
            writeln!(
                out,
                "{}",
                row.iter().map(|label| text_cell(label)).collect::<Vec<_>>().join(",")
            )
        })?;
        (0..self.shape.0).try_for_each(|i| {
            let labels = self.rows.levels().map(|level| text_cell(&level.1[i]));
            writeln!(
                out,
                "{}",
                labels
                    .chain((0..self.shape.1).map(|j| number_cell((self.value)(i, j))))
                    .collect::<Vec<_>>()
                    .join(",")
            )
        })?;
        out.flush()
    }
}

/// Without this mark Excel takes UTF-8 for a Windows code page.
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// NaN is written as an empty cell; all else reads back exactly.
fn number_cell(value: f64) -> String {
    if value.is_nan() { String::new() } else { format!("{value:?}") }
}

pub(crate) fn of_results(inputs: &Inputs, results: &Results, tolerance: f64) -> Table {
    let (Inputs { facts, points, weights, limits, .. }, solutions) = (inputs, &results.solutions);
    let mut table = Table(Vec::new());
    table.add_texts(
        "label",
        (0..points.nrows()).map(|row| name_or_number(&facts.unknown_names, row)),
    );
    for case in 0..points.ncols() {
        let header = |name: &str| match points.ncols() {
            1 => name.to_owned(),
            _ => format!("{name} {}", name_or_number(&facts.case_names, case)),
        };
        let (found, outcome, sigma) =
            (solutions.col(case), results.case(case, tolerance), weights.sigma(case, points));
        let given: Vec<f64> = points
            .col(case)
            .iter()
            .zip(found.iter())
            .map(|(&given, found)| if found.is_nan() { f64::NAN } else { given })
            .collect();
        table.add_numbers(&header("given"), given.iter().copied());
        table.add_numbers(&header("solution"), found.iter().copied());
        table.add_numbers(
            &header("change"),
            found.iter().zip(given.iter()).map(|(to, from)| to - from),
        );
        if let Some(sigma) = &sigma {
            table.add_numbers(&header("given sigma"), sigma.iter().copied());
        }
        if let Some((bounds, found)) = limits.bounds.as_ref().zip(outcome.multipliers.as_ref()) {
            table.add_numbers(&header("lower"), bounds.lower.case(case).iter().copied());
            table.add_numbers(&header("upper"), bounds.upper.case(case).iter().copied());
            table.add_numbers(&header("multiplier"), found.bounds.iter().copied());
        }
        if let Some(found) = &outcome.statistics {
            table.add_numbers(&header("sigma"), found.sigma.iter().copied());
            table.add_numbers(&header("z"), found.z.iter().copied());
            table.add_texts(&header("remark"), statistics::remarks(found, sigma.as_deref()));
            let of_all = [
                ("chi square", found.chi_square),
                ("degrees of freedom", found.degrees_of_freedom as f64),
                ("p value", found.p_value),
            ];
            for (name, value) in of_all {
                let in_first_row =
                    (0..points.nrows()).map(|row| if row == 0 { value } else { f64::NAN });
                table.add_numbers(&header(name), in_first_row);
            }
        }
    }
    table
}

pub(crate) fn name_or_number(names: &[String], place: usize) -> String {
    names.get(place).cloned().unwrap_or_else(|| (place + 1).to_string())
}

impl Table {
    fn add_numbers(&mut self, header: &str, values: impl IntoIterator<Item = f64>) {
        self.0.push(
            [text_cell(header)].into_iter().chain(values.into_iter().map(number_cell)).collect(),
        );
    }

    fn add_texts(&mut self, header: &str, texts: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = texts.into_iter().map(|text| text_cell(text.as_ref()));
        self.0.push([text_cell(header)].into_iter().chain(cells).collect());
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        if !self.0.iter().flatten().all(|cell| cell.is_ascii()) {
            out.write_all(UTF8_MARK)?;
        }
        for row in 0..self.0[0].len() {
            let cells: Vec<&str> = self.0.iter().map(|column| column[row].as_str()).collect();
            writeln!(out, "{}", cells.join(","))?;
        }
        out.flush()
    }
}

fn text_cell(text: &str) -> String {
    let text = as_plain_text(text);
    // Other locales split at semicolons and tabs, and many readers take # and % for comments.
    if text.contains([',', ';', '\t', '"', '\n', '\r', '#', '%']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}
