//! Reading all the numbers of a table.

use super::frame::Frame;
use super::records::{Record, Separator, Survey, Table};
use super::{cells, locate, values};
use crate::request::Request;
use crate::{Error, Loaded, PossibleIndex, number};
use std::collections::HashSet;

pub(super) fn read(
    table: Table<'_>,
    survey: Survey<'_>,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    let (head, total) = (survey.head.clone(), survey.total);
    let frame = locate::frame(survey, request)?;
    let (Frame { top, left, width, .. }, first) = (&frame, &head[frame.top]);
    let (top, left, width) = (*top, *left, *width);
    // A separator at the end of a row is harmless, unless the header names a column there.
    let is_cut_short =
        matches!(table.separator, Separator::Char(mark) if first.text.ends_with(mark));
    if frame.names_one_more && (is_cut_short || first.cells.get(width) == Some(&"")) {
        return Err(Error::new(format!("the cell is empty (column {})", width + 1)).at(first.line));
    }

    let is_used = |&place: &usize| {
        head[top..].iter().any(|row| row.cells.get(place).is_some_and(|cell| !cell.is_empty()))
    };
    let index = frame.possible_index.as_ref().map(|_| left);
    let places: Vec<usize> =
        (0..left).chain(frame.remarks.clone()).filter(is_used).chain(index).collect();
    let mut labels = vec![Vec::new(); places.len()];
    let shape = (total - top, width.saturating_sub(left));
    let mut loaded = values::collect(table, top, shape, request.allowed, |row, values| {
        let cells = &row.cells;
        for (place, cell) in cells.iter().enumerate().take(width).skip(left) {
            values.push(cell, row.line, place)?;
        }
        let beyond = cells.get(width..).filter(|_| width > left);
        if !beyond.is_some_and(|beyond| beyond.is_empty() || are_remarks(beyond, &frame)) {
            return Err(values::ragged(row, first.line, width));
        }
        check_label(row, first, &frame)?;
        for (column, &place) in labels.iter_mut().zip(&places) {
            column.push(cells.get(place).map_or_else(String::new, |cell| cells::label(cell)));
        }
        Ok(())
    })?;

    loaded.possible_index = frame.possible_index.and_then(|index| {
        let labels = labels.pop().filter(|labels| are_names(labels))?;
        Some(PossibleIndex { labels, ..index })
    });
    let leading = places.iter().filter(|&&place| place < left).count();
    let naming = match leading.checked_sub(1).filter(|_| frame.has_text_labels) {
        None => (leading..labels.len()).find(|&column| are_names(&labels[column])),
        last_leading => last_leading,
    };
    loaded.row_labels = naming.map(|column| labels.remove(column)).unwrap_or_default();
    loaded.notes.splice(0..0, frame.notes);
    Ok(Loaded {
        column_labels: frame.names,
        other_row_labels: labels,
        index_name: frame.index_name,
        ..loaded
    })
}

/// Whether each row has a label of its own.
pub(super) fn are_names(labels: &[String]) -> bool {
    labels.iter().filter(|label| !label.is_empty()).collect::<HashSet<_>>().len() == labels.len()
}

/// Whether the cells right of a row's numbers can be left out.
fn are_remarks(beyond: &[&str], frame: &Frame) -> bool {
    let is_known = !frame.remarks.is_empty();
    !beyond.iter().any(|cell| cells::is_number(cell))
        && (is_known || beyond.iter().any(|cell| cells::is_remark(cell)))
}

fn check_label(row: &Record<'_>, first: &Record<'_>, frame: &Frame) -> Result<(), Error> {
    let Some(place) = frame.left.checked_sub(1) else { return Ok(()) };
    let (label, column) = (row.cells[place], frame.left);
    if !frame.has_text_labels && first.cells[place].is_empty() != label.is_empty() {
        let cause = format!("column {column} is empty in some rows but not in others");
        return Err(Error::new(cause).at(row.line));
    }
    // Without a header, nothing says that a column with numbers in it is only labels.
    if frame.has_text_labels && frame.top == 0 && number::parse(label).is_some_and(f64::is_finite) {
        return Err(Error::new(format!(
            "column {column} has a number here, but text in other rows"
        ))
        .at(row.line)
        .hint("if the column holds labels, add a header"));
    }
    Ok(())
}
