//! Empty cells among the numbers: missing values, or the zeros that people leave out of a labelled matrix.

use super::cells::{MISSING, is_text, is_value};
use super::frame::most_common;
use super::locate::names_remarks;
use super::records::Record;
use crate::request::{Request, Role};

/// The header lies within this many rows of a title.
const MOST_TITLES: usize = 6;

/// A triangle's rows end early even where the separators are not written.
fn may_be_triangle(request: &Request<'_>) -> bool {
    request.role == Role::Matrix && request.allowed.missing
}

/// Whether the cells that `row` lacks of `width` are gaps, and not the sign of a truncated file.
pub(super) fn are_written(row: &Record<'_>, width: usize, request: &Request<'_>) -> bool {
    row.written >= width
        || may_be_triangle(request)
        || (width == 2 && request.allowed.missing && is_text(row.cells[0]))
}

/// Marks the gaps in the first rows, so that they do not hide the table's shape. Says whether gaps are allowed.
pub(super) fn mark(head: &mut [Record<'_>], end: usize, request: &Request<'_>) -> bool {
    let first =
        head.iter().position(|row| row.last_number().is_some()).unwrap_or(head.len().min(1));
    // A title with a number in it may stand above the header.
    let is_header = |row: &Record<'_>| {
        row.last_number().is_none()
            && row.cells.iter().skip(1).any(|cell| is_text(cell))
            && row.cells.len() > head[first].cells.len()
    };
    let first = head[first..]
        .iter()
        .take(MOST_TITLES)
        .rposition(is_header)
        .map_or(first, |header| first + header + 1);
    let has_text = |row: &&Record<'_>| {
        row.cells
            .iter()
            .take_while(|cell| is_text(cell) || cell.is_empty())
            .any(|cell| is_text(cell))
    };
    let is_labelled = 2 * head[first..].iter().filter(has_text).count() >= head.len() - first;
    if !(request.allowed.missing || (request.role == Role::Matrix && is_labelled && first > 0)) {
        return false;
    }
    // A title may hold a number too, but it lies in the upper half.
    let lower =
        if may_be_triangle(request) { 0 } else { first.midpoint(head.len()).min(first + 2) };
    let numbers = head
        .iter()
        .enumerate()
        .filter(|(place, row)| *place >= lower || (*place >= first && !is_text(row.cells[0])))
        .filter_map(|(_, row)| row.cells.iter().take(end).rposition(|cell| is_value(cell)))
        .max()
        .map_or(1, |last| last + 1);
    let named = |row: &Record<'_>| {
        row.cells
            .iter()
            .take(end)
            .skip(numbers)
            .take_while(|name| !name.is_empty() && !names_remarks(name))
            .count()
    };
    let written =
        most_common(head.iter().map(|row| row.written)).filter(|_| !may_be_triangle(request));
    let width = (numbers + head[..first].iter().map(named).max().unwrap_or(0))
        .min(written.unwrap_or(usize::MAX).max(numbers));
    let is_used: Vec<bool> = (0..width)
        .map(|j| head.iter().any(|row| row.cells.get(j).is_some_and(|cell| !cell.is_empty())))
        .collect();
    for (place, row) in head.iter_mut().enumerate() {
        let after_text =
            row.cells.iter().take(width).rposition(|cell| is_text(cell)).map(|last| last + 1);
        // A title is no row of gaps where the rows have no labels, or its separators are not written.
        if place < first
            && !(request.allowed.missing
                && is_labelled
                && row.written >= width
                && row.last_number().is_none())
        {
            continue;
        } else if are_written(row, width, request) && row.cells.len() < width {
            row.cells.resize(width, "");
        }
        let start = after_text.or_else(|| (may_be_triangle(request) && place > first).then_some(0));
        let start =
            start.or_else(|| row.cells.iter().position(|cell| !cell.is_empty())).unwrap_or(0);
        row.cells
            .iter_mut()
            .zip(&is_used)
            .skip(start)
            .filter(|cell| cell.0.is_empty() && *cell.1)
            .for_each(|cell| *cell.0 = MISSING);
    }
    true
}
