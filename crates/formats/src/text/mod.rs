//! CSV, TSV and space-separated tables.

mod decode;
mod dialect;
mod frame;
mod numbering;
mod records;

pub(crate) use decode::{decode, refuse_binary};

use crate::error::quoted;
use crate::reader::Request;
use crate::{Array, Error, Loaded, number};
use dialect::Decimals;
use frame::Frame;
use records::{Record, Records, Separator};

/// The first rows, and the number of all.
fn survey<'a>(mut records: Records<'a>) -> Result<(Vec<Record<'a>>, usize), Error> {
    let (mut head, mut record, mut total, mut cells) = (Vec::new(), Record::default(), 0, 0);
    while records.next_into(&mut record)? {
        total += 1;
        if total <= 8 || (total <= 1000 && cells < 100_000) {
            cells += record.cells.len();
            head.push(record.clone());
        }
    }
    Ok((head, total))
}

pub(crate) fn read(text: &str, request: &Request<'_>) -> Result<Loaded, Error> {
    let mut separator = dialect::separator(text);
    let (mut head, mut total) = survey(Records::new(text, separator))?;
    if separator == Separator::Char(',') && dialect::is_column_of_decimal_commas(&head, request)? {
        separator = Separator::Char('\t');
        (head, total) = survey(Records::new(text, separator))?;
    }
    let Frame { top, left, has_text_labels, names, mut notes } =
        Frame::find(&head, total, request)?;
    let (first_line, width) = (head[top].line, head[top].cells.len());
    // A separator at the end of a row is harmless, unless the header names a column there.
    let is_cut_short =
        matches!(separator, Separator::Char(separator) if head[top].text.ends_with(separator));
    if is_cut_short && top > 0 && head[top - 1].cells.len() > width {
        return Err(in_column(Error::new("the cell is empty"), width + 1, width + 1).at(first_line));
    }

    let (mut records, mut record) = (Records::new(text, separator), Record::default());
    let (mut values, mut row_labels, mut decimals) = (Vec::new(), Vec::new(), Decimals::default());
    for _ in 0..top {
        records.next_into(&mut record)?;
    }
    while records.next_into(&mut record)? {
        let Record { line, ref cells, .. } = record;
        let (labels, numbers) = cells.split_at(left.min(cells.len()));
        for (cell, column) in numbers.iter().zip(left + 1..) {
            let value = decimals.parse(cell, line).filter(|value| value.is_finite());
            let fault = || {
                if cell.is_empty() { Error::new("the cell is empty") } else { number::fault(cell) }
            };
            values.push(value.ok_or_else(|| in_column(fault(), column, width).at(line))?);
        }
        if cells.len() != width || numbers.is_empty() {
            let cause = format!(
                "the row ({}) ends after cell {}, but line {first_line} after cell {width}",
                quoted(record.text),
                cells.len()
            );
            return Err(Error::new(cause)
                .at(line)
                .hint("every row needs a number in every column"));
        }
        if let Some(label) = labels.last() {
            if !has_text_labels && head[top].cells[left - 1].is_empty() != label.is_empty() {
                return Err(Error::new(format!(
                    "column {left} is empty in some rows but not in others"
                ))
                .at(line));
            }
            // Without a header, nothing says that a column with numbers in it is only labels.
            if has_text_labels && top == 0 && number::parse(label).is_some() {
                return Err(Error::new(format!(
                    "column {left} has a number here, but text in other rows"
                ))
                .at(line)
                .hint("if the column holds labels, add a header"));
            }
            row_labels.push((*label).to_owned());
        }
    }
    if decimals.finish(separator)? {
        notes.push("commas were read as decimal points".into());
    }
    for ((line, count), kind) in [(records.comments, "comment"), (records.empty, "empty")] {
        match count {
            0 => {}
            1 => notes.push(format!("the {kind} line {line} was skipped")),
            _ => notes.push(format!("{count} {kind} lines were skipped, from line {line} on")),
        }
    }
    if !has_text_labels {
        row_labels.clear();
    }
    let rows = total - top;
    Ok(Loaded {
        notes,
        row_labels,
        column_labels: names,
        ..Loaded::new(Array::dense(rows, width - left, values, true), rows)
    })
}

fn in_column(error: Error, column: usize, width: usize) -> Error {
    if width == 1 {
        error
    } else {
        Error { cause: format!("{} (column {column})", error.cause), ..error }
    }
}
