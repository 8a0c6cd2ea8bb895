//! Lines that begin with `#` or `%`, as comments do, but have the shape of a row.

use super::cells::{is_numbered_label, is_text, is_value};
use super::frame::most_common;
use super::numbering::counts_from;
use super::records::{Record, Separator, Survey, Table, is_comment};
use crate::error::quoted;
use crate::request::Request;
use crate::{Error, Loaded};
use std::collections::HashSet;

/// Reads `table` by `read`, with those of its marked lines that are rows.
pub(super) fn read_with_rows(
    table: Table<'_>,
    survey: Survey<'_>,
    request: &Request<'_>,
    read: impl Fn(Table<'_>, Survey<'_>) -> Result<Loaded, Error>,
) -> Result<Loaded, Error> {
    let comments = || {
        let lines = table.text.lines().zip(1..);
        lines
            .filter(|(text, _)| is_comment(text))
            .map(|(text, line)| Record { line, ..Record::of_line(text, table.separator) })
    };
    if !survey.has_comments {
        return read(table, survey);
    }
    let head = &survey.head;
    let rows: Vec<Record<'_>> = comments().filter(fits_as_row(head)).collect();
    let first_line = head.iter().chain(&rows).map(|row| row.line).min();
    let header = comments()
        .find(|comment| Some(comment.line + 1) == first_line)
        .filter(|comment| table.separator != Separator::Blanks && fits_as_header(comment, head));
    let read_keeping = |is_kept: &dyn Fn(&&Record<'_>) -> bool| {
        let kept = header.iter().chain(rows.iter().filter(is_kept));
        let table = Table { marked_rows: &kept.map(|row| row.line).collect::<Vec<_>>(), ..table };
        read(table, table.survey()?)
    };

    let is_certain =
        |row: &&Record<'_>| row.text.starts_with('"') || is_numbered_label(row.cells[0]);
    let with_all = read_keeping(&|_| true);
    let has_expected_size = |file: &Result<Loaded, Error>| {
        file.as_ref().is_ok_and(|file| Some(file.total_rows) == request.expected)
    };
    if rows.iter().all(|row| is_certain(&row)) || has_expected_size(&with_all) {
        return with_all;
    }
    let with_certain = read_keeping(&is_certain);
    if has_expected_size(&with_certain) || with_all.is_err() {
        return with_certain;
    }
    // People switch a row off with #; a percent sign before a labelled row is part of its label.
    match rows.iter().find(|row| !is_certain(row) && row.text.starts_with('#')) {
        None => with_all,
        Some(row) => with_certain.map(|mut file| {
            file.warnings.push(format!("line {} ({}) was taken as a comment; if it is a row, put its label in double quotes", row.line, quoted(row.text)));
            file
        }),
    }
}

/// A row lies below the header, has a label as the others do, and has its numbers where they do.
fn fits_as_row(head: &[Record<'_>]) -> impl Fn(&Record<'_>) -> bool {
    let numbered = || head.iter().filter(|row| row.last_number().is_some());
    let last = most_common(numbered().filter_map(Record::last_number));
    let usual = numbered().rfind(|row| row.last_number() == last);
    let are_labelled = usual.is_none_or(|row| is_text(row.cells[0]));
    let labels = usual.map_or(1, |row| row.cells.iter().take_while(|cell| !is_value(cell)).count());
    let above = head.iter().take_while(|row| !row.cells.iter().any(|cell| is_value(cell)));
    let header_line = above.last().map_or(0, |row| row.line);
    let known: HashSet<&str> = head.iter().map(|row| row.cells[0]).collect();
    move |row| {
        // An earlier version of a row is often kept above it.
        let is_old_version = row
            .cells
            .first()
            .and_then(|label| label.strip_prefix('#'))
            .is_some_and(|label| is_text(label.trim()) && known.contains(label.trim()));
        let end = last.or(row.last_number()).unwrap_or(0);
        let values = row.cells.get(labels..=end).filter(|values| !values.is_empty());
        are_labelled
            && !is_old_version
            && row.line > header_line
            && values.is_some_and(|values| values.iter().all(|cell| is_value(cell)))
            && row.last_number() <= Some(end)
            && row.cells[0].len() > 1
            && !row.cells[0].starts_with("##")
            && !row.cells[0].starts_with("%%")
    }
}

/// A comment right above the first row is its header if it has a name for each cell.
fn fits_as_header(comment: &Record<'_>, head: &[Record<'_>]) -> bool {
    let Some(first) = head.first().filter(|row| row.last_number().is_some()) else { return false };
    comment.cells.len() > 1
        && comment.cells.len() == first.cells.len()
        && comment.last_number().is_none()
        && !comment.text.contains(", ")
        && !counts_from(0, first.cells.iter().skip_while(|cell| !is_value(cell)))
}
