//! Reading one named column of a table, whose other columns may hold anything.

use super::cells::{self, is_text, is_value};
use super::index::column_label;
use super::numbering::{is_index_name, is_period};
use super::records::{Record, Separator, Survey, Table};
use super::values;
use super::whole::are_names;
use crate::error::quoted;
use crate::loaded::Level;
use crate::parts::{self, same_ignoring_case};
use crate::request::Request;
use crate::{Error, Loaded, PossibleIndex};

pub(super) fn read(
    table: Table<'_>,
    Survey { head, total, .. }: Survey<'_>,
    name: &str,
    request: &Request<'_>,
) -> Result<Loaded, Error> {
    let above = header_row(&head, name).ok_or_else(|| Error::new("the file holds no table"))?;
    let (header, below) = (&head[above], &head[above + 1..]);
    let mut names: Vec<String> = header.cells.iter().map(|name| column_label(name)).collect();
    let is_one_longer = |row: &Record<'_>| {
        row.cells.len() == names.len() + 1 && !cells::is_remark(row.cells[names.len()])
    };
    // R leaves the row names out of the header.
    if !below.is_empty() && below.iter().all(is_one_longer) {
        names.insert(0, String::new());
    }
    let doubt = (names.len() > header.cells.len() && header.written > header.cells.len()).then(|| {
        format!("the header on line {} has one name too few, so its names were moved to the right, as for a table from R", header.line)
    });
    let (place, width) = (parts::choose("column", &names, Some(name))?, names.len());
    let is_unit = |row: &Record<'_>| {
        is_text(cell(row, place)) || (cells::is_dash(cell(row, place)) && row.cells[0].is_empty())
    };
    // pandas names the index in a row of its own below several levels.
    let names_index = |row: &Record<'_>| {
        above > 0
            && head[above - 1].cells.len() == width
            && row.cells.len() <= place
            && !row.text.contains(|letter: char| letter.is_ascii_digit())
    };
    let gives_units = |row: &&Record<'_>| {
        row.last_number().is_none()
            && (is_unit(row) || (row.line == header.line + 1 && names_index(row)))
    };
    let units = below.iter().take_while(gives_units).count().min(below.len().saturating_sub(1));
    let (top, rows) = (above + 1 + units, &below[units..]);

    let holds_text = |j: usize| {
        let count =
            |is_kind: fn(&str) -> bool| rows.iter().filter(|row| is_kind(cell(row, j))).count();
        count(is_text) > 0 && count(is_text) >= count(is_value)
    };
    let first = (0..place).find(|&j| rows.iter().any(|row| !cell(row, j).is_empty()));
    let is_whole = |j: usize| rows.iter().all(|row| cell(row, j).parse::<i64>().is_ok());
    let index = first.filter(|&j| !holds_text(j) && (names[j].is_empty() || is_whole(j)));
    let is_level = |j: usize| {
        holds_text(j) || (j < place && Some(j) != index && is_period(&names[j]) && is_whole(j))
    };
    let places: Vec<usize> =
        (0..width).filter(|&j| j != place && is_level(j)).chain(index).collect();
    let mut labels = vec![Vec::new(); places.len()];
    let mut loaded =
        values::collect(table, top, (total - top, 1), request.allowed, |row, values| {
            let is_shifted = match table.separator {
                Separator::Blanks => row.cells.len() != width,
                Separator::Char(_) => row.last_number() >= Some(width),
            };
            if is_shifted {
                return Err(values::ragged(row, header.line, width));
            }
            labels
                .iter_mut()
                .zip(&places)
                .for_each(|(labels, &j)| labels.push(cells::label(cell(row, j))));
            values.push(row, place)
        })?;

    let numbers = index.and_then(|j| Some((&names[j], labels.pop()?)));
    let values_start = (0..place)
        .find(|&j| !places.contains(&j) && rows.iter().any(|row| is_value(cell(row, j))))
        .unwrap_or(place);
    let levels = places
        .iter()
        .zip(labels.iter().chain(numbers.iter().map(|numbers| &numbers.1)))
        .filter(|level| *level.0 < values_start);
    let mut levels: Vec<_> = levels
        .map(|(&j, labels)| (j, Level { name: names[j].clone(), labels: labels.clone() }))
        .collect();
    levels.sort_by_key(|level| level.0);
    (loaded.row_levels, loaded.warnings) =
        (levels.into_iter().map(|level| level.1).collect(), doubt.into_iter().collect());
    if !labels.is_empty() {
        loaded.row_labels =
            labels.remove(labels.iter().position(|labels| are_names(labels)).unwrap_or(0));
    }
    match numbers {
        Some((name, numbers)) if name.is_empty() || is_index_name(name) => labels.push(numbers),
        Some((name, numbers)) if are_names(&numbers) => {
            loaded.possible_index = Some(PossibleIndex {
                name: name.clone(),
                labels: numbers,
                is_likely: false,
                is_in_array: false,
                column_labels: Vec::new(),
            })
        }
        _ => {}
    }
    let skipped = head[above + 1..top].iter();
    loaded
        .notes
        .extend(skipped.map(|row| format!("line {} ({}) was skipped", row.line, quoted(row.text))));
    Ok(Loaded { column_labels: vec![names.swap_remove(place)], other_row_labels: labels, ..loaded })
}

fn cell<'a>(row: &Record<'a>, place: usize) -> &'a str {
    row.cells.get(place).copied().unwrap_or("")
}

/// The widest row that has `name` in it and is not data, or else the likeliest header.
fn header_row(head: &[Record<'_>], name: &str) -> Option<usize> {
    let has_name = |row: &Record<'_>| {
        row.cells.iter().any(|cell| same_ignoring_case(&column_label(cell), name))
    };
    // pandas names columns by numbers, so the first row with numbers may be the header.
    let first_numbers = head.iter().position(|row| row.last_number().is_some());
    let is_candidate = |&place: &usize| {
        head[place].last_number().is_none()
            || (Some(place) == first_numbers && is_value(name) && has_name(&head[place]))
    };
    let candidates = (0..head.len()).filter(is_candidate).rev();
    candidates
        .max_by_key(|&place| (has_name(&head[place]), head[place].cells.len()))
        .or(first_numbers)
}
