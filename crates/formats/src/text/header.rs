//! The rows above the numbers that name their columns: levels, units and the index's name.

use super::cells::MISSING;
use super::frame::Frame;
use super::index::column_label;
use super::locate::names_remarks;
use super::records::Record;
use crate::labels::Labels;
use crate::loaded::Level;

fn is_blank(cell: &&str) -> bool {
    cell.is_empty() || *cell == MISSING
}

/// Whether `row` has nothing above the numbers, as pandas' row for the index's name has.
pub(super) fn names_only_labels(row: &Record<'_>, left: usize) -> bool {
    left > 0 && row.cells.iter().skip(left).all(is_blank)
}

/// Finds the levels of column labels among the rows `above` the numbers, and the names of the label columns.
pub(super) fn read(frame: &mut Frame, above: &[Record<'_>], width: usize, has_places: bool) {
    let (left, count) = (frame.left, width.saturating_sub(frame.left));
    let label = |cell: &&str| if *cell == MISSING { String::new() } else { column_label(cell) };
    let Some(last) = above
        .iter()
        .rposition(|row| !names_only_labels(row, left) || row.cells.len() + left == width)
    else {
        return;
    };
    let last = if names_only_labels(&above[last], left)
        && last > 0
        && above[last - 1].cells.len() == width
    {
        last - 1
    } else {
        last
    };
    frame.corner = above[above.len() - 1].cells.iter().take(left).map(label).collect();
    for (place, row) in above[..=last].iter().enumerate().rev() {
        let len = row
            .cells
            .iter()
            .enumerate()
            .position(|(j, name)| j == width && names_remarks(name))
            .unwrap_or(row.cells.len());
        let below = Labels::of_levels(
            frame.header.iter().map(|level| level.labels.clone()).collect(),
            Vec::new(),
        );
        // R leaves the row names out of its header. An outer level, or a row of units, may have blanks.
        let skipped = if len + left == width
            && frame.header.is_empty()
            && (place == 0 || !row.cells[0].is_empty())
        {
            0
        } else {
            left
        };
        let mut labels: Vec<String> = row.cells[..len].iter().skip(skipped).map(label).collect();
        let is_title = !has_places
            || row.line + 1 != above.get(place + 1).map_or(0, |next| next.line)
            || row.text.contains(", ")
            || width == 1;
        let is_whole = labels.len() == count && labels.iter().all(|label| !label.is_empty());
        let is_wanted = match frame.header.is_empty() {
            true => {
                labels.len() == count
                    || (has_places
                        && place > 0
                        && above[place - 1].cells.len() == width
                        && left > 0)
            }
            false => {
                !is_title
                    && (is_whole
                        || (!below.are_distinct()
                            && labels.first().is_some_and(|label| !label.is_empty())))
            }
        };
        if !is_wanted || labels.len() > count {
            break;
        }
        labels.resize(count, String::new());
        let name = if skipped > 0 {
            row.cells.get(left - 1).map(label).unwrap_or_default()
        } else {
            String::new()
        };
        if frame.corner.iter().all(String::is_empty) || skipped == 0 {
            frame.corner = row.cells.iter().take(skipped).map(label).collect();
        }
        frame.header.insert(0, Level { name, labels });
    }
}
