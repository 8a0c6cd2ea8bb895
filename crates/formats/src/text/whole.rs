//! Reading all the numbers of a table.

use super::frame::Frame;
use super::records::{Record, Separator, Survey, Table};
use super::{cells, gaps, locate, values};
use crate::loaded::Level;
use crate::request::{Request, Role};
use crate::{Error, Loaded, PossibleIndex, number};
use std::collections::HashSet;

pub(super) fn read(
    table: Table<'_>,
    survey: Survey<'_>,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    let (head, total) = (survey.head.clone(), survey.total);
    let frame = locate::frame(survey, table.separator != Separator::Blanks, request)?;
    let (Frame { top, left, width, .. }, first) = (&frame, &head[frame.top]);
    let (top, left, width) = (*top, *left, *width);
    // A separator at the end of a row is harmless, unless the header names a column there.
    let is_cut_short =
        matches!(table.separator, Separator::Char(mark) if first.text.ends_with(mark));
    if frame.names_one_more
        && !frame.allows_gaps
        && (is_cut_short || first.cells.get(width) == Some(&""))
    {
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
    let mut blank = None;
    let mut loaded = values::collect(table, top, shape, request.allowed, |row, values| {
        let cells = &row.cells;
        let is_filled = frame.allows_gaps && gaps::are_written(row, width, request);
        values.allows_blanks = frame.allows_gaps;
        (left..if is_filled { width } else { width.min(cells.len()) })
            .try_for_each(|place| values.push(row, place))?;
        blank = blank.take().or(values.blank.take());
        let beyond = cells.get(width..).or(is_filled.then_some(&[])).filter(|_| width > left);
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
    let named = |(&place, labels): (&usize, &Vec<String>)| Level {
        name: frame.corner.get(place).cloned().unwrap_or_default(),
        labels: labels.clone(),
    };
    loaded.row_levels = places.iter().zip(&labels).take(leading).map(named).collect();
    let naming = match leading.checked_sub(1).filter(|_| frame.has_text_labels) {
        None => (leading..labels.len()).find(|&column| are_names(&labels[column])),
        last_leading => last_leading,
    };
    loaded.row_labels = naming.map(|column| labels.remove(column)).unwrap_or_default();
    loaded.notes.splice(0..0, frame.notes);
    let mut loaded = Loaded {
        other_row_labels: labels,
        index_name: frame.index_name,
        routine_notes: frame.routine_notes,
        ..loaded
    };
    loaded.name_columns(frame.header);
    if frame.allows_gaps {
        settle_gaps(&mut loaded, blank, request)?;
    }
    Ok(loaded)
}

/// Leaves out the empty columns that stand before whole ones, and makes the other blanks of a matrix zeros.
fn settle_gaps(
    loaded: &mut Loaded,
    blank: Option<Error>,
    request: &Request<'_>,
) -> Result<(), Error> {
    let Some(values) = loaded.array.as_dense() else { return Ok(()) };
    let empty =
        values.col_iter().take_while(|column| column.iter().all(|value| value.is_nan())).count();
    let has_other_gaps = values.get(.., empty..).has_nan();
    let has_zero = values.col_iter().any(|column| column.iter().any(|&value| value == 0.0));
    if empty < values.ncols()
        && if blank.is_some() {
            !has_other_gaps
        } else {
            request.role != Role::Matrix && request.expected == Some(values.nrows())
        }
    {
        (0..empty).for_each(|_| loaded.drop_first_column());
    } else if let Some(blank) = blank {
        if has_zero || loaded.column_labels.is_empty() || loaded.row_labels.is_empty() {
            return Err(blank.hint(
                "empty cells stand for zeros only in a labelled matrix that has no written zero",
            ));
        }
        loaded.array.fill_gaps(0.0);
        loaded.notes.push("the empty cells were taken as zeros".into());
    }
    Ok(())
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
    let (label, column) = (row.cells.get(place).copied().unwrap_or(""), frame.left);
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
