//! Matrix Market files.

mod header;
mod lines;

use crate::array::{Entry, within};
use crate::chunks::parse_in_order;
use crate::input::Input;
use crate::request::Request;
use crate::{Array, Error, Loaded, limits, parts};
use header::{Header, Symmetry};
use lines::{Line, Tally, for_each_line};
use std::ops::Range;

pub(crate) use header::is_banner;

/// The bytes in a short line of entries, from which room for a chunk is guessed.
const USUAL_LINE: usize = 12;

pub(crate) fn read(mut input: Input<'_>, request: &Request<'_>) -> Result<Loaded, Error> {
    parts::refuse(request.part)?;
    let header = Header::read(input.bytes())?;
    if input.known_len().is_some_and(|len| header.entries as u64 > len) {
        let cause = format!(
            "{} entries are promised, but the file is too short for them; it may be truncated",
            header.entries
        );
        return Err(Error::new(cause).at(header.lines));
    }
    let kept = request.kept_rows(header.rows, header.columns);
    let array = if header.is_sparse {
        read_coordinates(input, &header, kept, request)
    } else {
        read_array(input, &header, kept, request)
    }?;
    Ok(Loaded::new(array, header.rows))
}

/// Parses the body by `parse_line`, and hands its items to `accept` in order.
fn read_body<T: Send>(
    mut input: Input<'_>,
    header: &Header,
    threads: usize,
    parse_line: impl Fn(&mut Line<'_>, &mut Vec<T>) -> Result<(), Error> + Sync,
    mut accept: impl FnMut(Vec<T>),
) -> Result<(), Error> {
    let parse = |chunk: &[u8]| {
        let mut items = Vec::with_capacity(chunk.len() / USUAL_LINE);
        let tally = for_each_line(chunk, |line| parse_line(line, &mut items));
        items.shrink_to_fit();
        (items, tally)
    };
    let mut seen = Tally { lines: header.lines, entries: 0 };
    parse_in_order(input.bytes(), threads, parse, |chunk, (items, mut tally)| {
        let mut room = header.entries - seen.entries;
        if tally.as_ref().is_ok_and(|tally| tally.entries > room) {
            let surplus = || {
                Error::new(format!(
                    "there are more entries than the {} that line {} promises",
                    header.entries, header.lines
                ))
            };
            tally = for_each_line(chunk, |line| {
                room = room.checked_sub(1).ok_or_else(surplus)?;
                parse_line(line, &mut Vec::new())
            });
        }
        let tally = tally
            .map_err(|error| Error { line: error.line.map(|line| seen.lines + line), ..error })?;
        seen = Tally { lines: seen.lines + tally.lines, entries: seen.entries + tally.entries };
        accept(items);
        Ok(())
    })?;
    if seen.entries < header.entries {
        let cause = format!(
            "the file ends after {} of its {} entries; it may be truncated",
            seen.entries, header.entries
        );
        return Err(Error::new(cause).at(seen.lines));
    }
    Ok(())
}

fn read_coordinates(
    input: Input<'_>,
    header: &Header,
    kept: Range<usize>,
    request: &Request<'_>,
) -> Result<Array, Error> {
    let Request { threads, allowed, .. } = *request;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    let triangles = [AtomicBool::new(false), AtomicBool::new(false)];
    let parse_line = |line: &mut Line<'_>, entries: &mut Vec<Entry>| {
        let row = line.index("row", header.rows)?;
        let column = if header.is_vector { 0 } else { line.index("column", header.columns)? };
        let value = if header.is_pattern { 1.0 } else { line.value(allowed)? };
        entries.extend(within(&kept, (row, column, value)));
        match header.symmetry {
            Symmetry::General => {}
            Symmetry::Skew if row == column && value != 0.0 => {
                return Err(Error::new("a skew-symmetric matrix has only zeros on its diagonal"));
            }
            _ if row == column => {}
            symmetry => {
                entries.extend(within(&kept, (column, row, symmetry.mirrored(value))));
                let triangle = &triangles[usize::from(row < column)];
                if !triangle.load(Relaxed) {
                    triangle.store(true, Relaxed);
                }
            }
        }
        Ok(())
    };
    let mut pieces = Vec::new();
    read_body(input, header, threads, parse_line, |piece| pieces.push(piece))?;
    if triangles.iter().all(|triangle| triangle.load(Relaxed)) {
        let cause = "the banner says that only one triangle is stored, but there are entries on both sides of the diagonal";
        return Err(Error::new(cause)
            .at(1)
            .hint("if all entries are listed, end the banner with \"general\""));
    }
    Ok(Array::sparse(kept.len(), header.columns, pieces))
}

fn read_array(
    input: Input<'_>,
    header: &Header,
    kept: Range<usize>,
    request: &Request<'_>,
) -> Result<Array, Error> {
    let Request { threads, allowed, .. } = *request;
    let (height, symmetry) = (kept.len(), header.symmetry);
    let first_row = |column: usize| [0, column, column + 1][symmetry as usize];
    // The values are gathered as they come, so that a false header takes no memory.
    let (mut row, mut column, mut needed) = (first_row(0), 0, Vec::new());
    let parse_line = |line: &mut Line<'_>, values: &mut Vec<f64>| {
        line.value(allowed).map(|value| values.push(value))
    };
    let is_needed = |row: usize, column: usize| {
        kept.contains(&row) || (symmetry != Symmetry::General && kept.contains(&column))
    };
    read_body(input, header, threads, parse_line, |values| {
        for value in values {
            if is_needed(row, column) {
                needed.push(value);
            }
            row += 1;
            if row == header.rows {
                column += 1;
                row = first_row(column);
            }
        }
    })?;
    if symmetry == Symmetry::General {
        return Ok(Array::dense(height, header.columns, needed, false));
    }
    let mut values = limits::room_for(height * header.columns)?;
    values.resize(height * header.columns, 0.0);
    let places = (0..header.columns)
        .flat_map(|column| (first_row(column)..header.rows).map(move |row| (row, column)));
    for ((row, column), value) in places.filter(|&(row, column)| is_needed(row, column)).zip(needed)
    {
        for (row, column, value) in [(column, row, symmetry.mirrored(value)), (row, column, value)]
        {
            if kept.contains(&row) {
                values[column * height + row - kept.start] = value;
            }
        }
    }
    Ok(Array::dense(height, header.columns, values, false))
}
