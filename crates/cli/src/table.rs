//! `--table`: the answer as CSV for people, with a row for each unknown.

use crate::inputs::Inputs;
use crate::labels::as_plain_text;
use crate::outcome::Outcome;
use crate::statistics;
use pcrm_solvers::faer::MatRef;
use std::io::{self, BufWriter, Write};

/// Columns of finished cells, each with its header first.
pub(crate) struct Table(Vec<Vec<String>>);

pub(crate) fn of_results(inputs: &Inputs, solutions: MatRef<'_, f64>, outcome: &Outcome) -> Table {
    let Inputs { facts, points, weights, limits, .. } = inputs;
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
        let (given, found) = (points.col(case), solutions.col(case));
        table.add_numbers(&header("given"), given.iter().copied());
        table.add_numbers(&header("solution"), found.iter().copied());
        table.add_numbers(
            &header("change"),
            found.iter().zip(given.iter()).map(|(to, from)| to - from),
        );
        if let Some(sigma) = weights.sigma(case) {
            table.add_numbers(&header("given sigma"), sigma.iter().copied());
        }
        if let Some((bounds, found)) =
            limits.bounds.as_ref().zip(outcome.cases()[case].multipliers.as_ref())
        {
            table.add_numbers(&header("lower"), bounds.lower.iter().copied());
            table.add_numbers(&header("upper"), bounds.upper.iter().copied());
            table.add_numbers(&header("multiplier"), found.bounds.iter().copied());
        }
        if let Some(found) = &outcome.cases()[case].statistics {
            table.add_numbers(&header("sigma"), found.sigma.iter().copied());
            table.add_numbers(&header("z"), found.z.iter().copied());
            table.add_texts(&header("remark"), statistics::remarks(found, weights.sigma(case)));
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

/// A square matrix with the labels that it was read with. A header is made of the rows' if need be.
pub(crate) fn of_square(rows: &[String], columns: &[String], entries: MatRef<'_, f64>) -> Table {
    let mut table = Table(Vec::new());
    if !rows.is_empty() {
        table.add_texts("", rows);
    }
    for (header, column) in
        if columns.is_empty() { rows } else { columns }.iter().zip(entries.col_iter())
    {
        table.add_numbers(header, column.iter().copied());
    }
    table
}

pub(crate) fn name_or_number(names: &[String], place: usize) -> String {
    names.get(place).cloned().unwrap_or_else(|| (place + 1).to_string())
}

impl Table {
    /// NaN is written as an empty cell; all else reads back exactly.
    pub(crate) fn add_numbers(&mut self, header: &str, values: impl IntoIterator<Item = f64>) {
        let cell = |value: f64| if value.is_nan() { String::new() } else { format!("{value:?}") };
        self.0.push([text_cell(header)].into_iter().chain(values.into_iter().map(cell)).collect());
    }

    pub(crate) fn add_texts(
        &mut self,
        header: &str,
        texts: impl IntoIterator<Item = impl AsRef<str>>,
    ) {
        let cells = texts.into_iter().map(|text| text_cell(text.as_ref()));
        self.0.push([text_cell(header)].into_iter().chain(cells).collect());
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        // Without this mark Excel takes UTF-8 for a Windows code page.
        if !self.0.iter().flatten().all(|cell| cell.is_ascii()) {
            write!(out, "\u{feff}")?;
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
