//! Finding the numbers within a table: below its title and header, and between labels and remarks.

use super::cells::{self, has_digits, is_number, is_remark, is_text, is_value};
use super::frame::{Frame, most_common};
use super::records::{Record, Survey};
use super::{gaps, header, index, numbering};
use crate::error::quoted;
use crate::request::Request;
use crate::{Error, number};
use std::collections::HashSet;
use std::ops::Range;

/// The skipped lines that a note quotes.
const MOST_QUOTED: usize = 3;
/// Fewer cells of text than this, among numbers, are typos and not codes.
const FEWEST_CODES: usize = 3;

pub(super) fn frame(
    survey: Survey<'_>,
    has_places: bool,
    request: &Request<'_>,
) -> Result<Frame, Error> {
    let Survey { mut head, total, .. } = survey;
    let remarks = remark_columns(&head);
    for row in head.iter_mut().filter(|_| !remarks.is_empty()) {
        row.cells.truncate(remarks.start);
        while row.cells.len() > 1 && row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
    }
    let allows_gaps = (has_places || request.allowed.missing)
        && gaps::mark(
            &mut head,
            if remarks.is_empty() { usize::MAX } else { remarks.start },
            request,
        );
    let (width, left, has_text_labels) = columns(&head)?;
    let mut frame = Frame { left, has_text_labels, remarks, allows_gaps, ..Frame::default() };
    let mut top = rows_above(&head, width, &frame);
    // An outer level of years has its inner one below it.
    if let [years, rest @ ..] = &head[top..]
        && rest.len() > 1
        && years.cells.iter().skip(left).all(|cell| {
            cell.parse().map_or(*cell == cells::MISSING || cell.is_empty(), |year| {
                numbering::YEARS.contains(&year)
            })
        })
        && let inner @ 1.. = rows_above(rest, width, &frame)
    {
        top += 1 + inner;
    }
    frame.top = top;
    frame.notes.extend(
        head[..top]
            .iter()
            .take(MOST_QUOTED)
            .map(|row| format!("line {} ({}) was taken as a header", row.line, quoted(row.text))),
    );
    if top > MOST_QUOTED {
        frame.notes.push(format!("so were the lines up to {}", head[top - 1].line));
    }
    if numbering::is_header(&mut frame, head[..top].last(), &head[top..], total - top, request)? {
        frame.top += 1;
        let (line, text) = (head[top].line, quoted(head[top].text));
        frame.notes.push(format!(
            "line {line} ({text}) was taken as a header that numbers the columns; if it is data, write its numbers with decimal points"
        ));
    }
    let is_level = |place: Option<usize>| {
        place.is_some_and(|place| {
            head[place].cells.len() == width && !header::names_only_labels(&head[place], left)
        })
    };
    if frame.top + 1 < head.len()
        && is_level(frame.top.checked_sub(2))
        && is_level(Some(frame.top - 1))
        && is_index_names(&head[frame.top..], left)
    {
        frame.top += 1;
    }
    let (above, rows) = head.split_at(frame.top);
    frame.width = rows[0].cells.len();
    index::find(&mut frame, above.last(), rows, request)?;
    frame.names_one_more = above
        .last()
        .and_then(|row| row.cells.get(frame.width))
        .is_some_and(|name| !names_remarks(name));
    header::read(&mut frame, above, width, has_places);
    let is_plain = frame.notes.len() == top && top == 1 && !frame.header.is_empty();
    note_sides(&mut frame, &rows[0]);
    let (above, sides) = (usize::from(is_plain), usize::from(frame.left > 0));
    frame.routine_notes =
        if is_plain || frame.top == 0 && frame.notes.len() <= 2 && frame.has_text_labels {
            above + sides
        } else {
            0
        };
    Ok(frame)
}

/// Whether the first of `rows` is pandas' row for the index's names, and no row of gaps: its labels are of another kind.
fn is_index_names(rows: &[Record<'_>], left: usize) -> bool {
    header::names_only_labels(&rows[0], left.max(1))
        && !rows[0].cells[0].contains(|letter: char| letter.is_ascii_digit())
}

/// Whether a column of this name may well be empty.
pub(super) fn names_remarks(name: &str) -> bool {
    let name = name.to_lowercase();
    ["remark", "comment", "note"].contains(&name.trim_end_matches('s'))
}

/// The last columns, if they hold some text and no number.
fn remark_columns(head: &[Record<'_>]) -> Range<usize> {
    let numbered: Vec<_> = head.iter().filter_map(|row| Some((row, row.last_number()?))).collect();
    // A title may hold a number too, but it lies in the upper half.
    let Some(last) = numbered[numbered.len() / 2..].iter().map(|row| row.1).max() else {
        return 0..0;
    };
    let rows = || {
        numbered.iter().filter(|(row, _)| row.cells.get(last).is_some_and(|cell| is_value(cell)))
    };
    let start = rows()
        .filter_map(|(row, _)| (last + 1..row.cells.len()).find(|&j| is_remark(row.cells[j])))
        .min();
    match start {
        Some(start) if rows().all(|row| row.1 < start) => {
            start..rows().map(|(row, _)| row.cells.len()).max().unwrap_or(start)
        }
        _ => 0..0,
    }
}

/// Whether `cells` are labels such as 111CA, 211 and 22, of which some are numbers: all differ, and a tenth are text.
fn are_codes<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    let (all, texts) = (cells.clone().count(), cells.clone().filter(|cell| is_text(cell)).count());
    texts >= FEWEST_CODES.max(all / 10) && cells.collect::<HashSet<_>>().len() == all
}

/// The usual width of a row, the columns of labels in it, and whether those are text.
fn columns(head: &[Record<'_>]) -> Result<(usize, usize, bool), Error> {
    let with_values =
        || head.iter().filter(|row| row.cells.last().is_some_and(|cell| is_value(cell)));
    let Some(width) = most_common(with_values().map(|row| row.cells.len())) else {
        let has_value = |row: &&Record<'_>| row.cells.iter().any(|cell| is_value(cell));
        let last = head.iter().find(has_value).or(head.last());
        let last = last.ok_or_else(|| Error::new("the file holds no numbers"))?;
        return Err(number::fault(last.cells[last.cells.len() - 1]).at(last.line));
    };
    let full_rows = || with_values().filter(|row| row.cells.len() == width);
    // NA is a label where others in its column are.
    let begins_with_text = full_rows().any(|row| is_text(row.cells[0]));
    let begins_with_codes = are_codes(full_rows().map(|row| row.cells[0]));
    let is_label = |j: usize, cell: &str| {
        !is_value(cell)
            || (j == 0 && width > 1 && (begins_with_codes || begins_with_text && !is_number(cell)))
    };
    let mut leads: Vec<usize> = full_rows()
        .map(|row| (0..width).take_while(|&j| is_label(j, row.cells[j])).count())
        .collect();
    leads.sort_unstable();
    let left = leads[(leads.len() - 1) / 2];
    let is_labelled = |row: &&Record<'_>| {
        (0..left).any(|j| !row.cells[j].is_empty() && is_label(j, row.cells[j]))
    };
    Ok((width, left, 2 * full_rows().filter(is_labelled).count() >= leads.len()))
}

/// The number of titles and headers.
fn rows_above(head: &[Record<'_>], width: usize, frame: &Frame) -> usize {
    let is_above = |row: &Record<'_>| {
        let count =
            |is_kind: fn(&str) -> bool| row.cells.iter().filter(|cell| is_kind(cell)).count();
        let has_names = row.cells.iter().skip(frame.left).any(|cell| is_text(cell));
        let is_labelled_data = frame.has_text_labels && !has_names;
        let is_title = row.cells.len() != width && is_text(row.cells[0]);
        if are_codes(row.cells.iter().skip(frame.left).copied()) {
            return true;
        }
        // A row of numbers with a typo in it must stay below, where it is an error.
        match count(if has_names { has_digits } else { is_value }) {
            0 => true,
            1 if is_labelled_data => is_title,
            values => !is_labelled_data && (is_title || count(is_text) > values + frame.left),
        }
    };
    // A label with no value is a title only if a header follows it.
    let may_be_above =
        |row: &&Record<'_>| is_above(row) || row.cells.last() == Some(&cells::MISSING);
    let candidates = &head[..head.iter().take_while(may_be_above).count()];
    candidates.iter().rposition(is_above).map_or(0, |last| last + 1).min(head.len() - 1)
}

fn note_sides(frame: &mut Frame, first_row: &Record<'_>) {
    let columns = |end: &str, count: usize| match count {
        1 => format!("the {end} column was"),
        _ => format!("the {end} {count} columns were"),
    };
    if frame.left > 0 {
        let is_empty = first_row.cells.iter().take(frame.left).all(|cell| cell.is_empty());
        let fate = if is_empty { "empty" } else { "taken as row labels" };
        frame.notes.push(format!("{} {fate}", columns("first", frame.left)));
    }
    if !frame.remarks.is_empty() {
        frame
            .notes
            .push(format!("{} taken as labels or remarks", columns("last", frame.remarks.len())));
    }
}
