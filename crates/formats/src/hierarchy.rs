//! The equations of a summing matrix.

use crate::labels::Labels;
use crate::{Array, Error, Model};

/// A total's parts, each with its factor.
type Parts = Vec<(usize, f64)>;

impl Model {
    /// The equations of a summing matrix, which has a row for each total and a column for each bottom series.
    ///
    /// It may have the bottom series' own rows too. The unknowns are its rows, and then the bottom series
    /// that have none. Labels may be empty.
    pub fn of_hierarchy(
        (rows, columns): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, f64)>,
        row_labels: &Labels,
        column_labels: &Labels,
    ) -> Result<Self, Error> {
        let mut sums = vec![Parts::new(); rows];
        entries.filter(|entry| entry.2 != 0.0).for_each(|(i, j, value)| sums[i].push((j, value)));
        let has_names = row_labels.len() == rows && !row_labels.is_numbering();
        let mut labels = if has_names { row_labels.texts() } else { Vec::new() };
        let mut bottom = column_labels.texts();
        if bottom.len() != columns {
            bottom = (1..=columns).map(|number| number.to_string()).collect();
        }

        let mut own_rows = vec![None; columns];
        if has_names && column_labels.len() == columns {
            own_rows = column_labels.locate(row_labels);
        }
        let are_both_named = has_names && !crate::labels::is_numbering(&bottom);
        let is_misnamed =
            |(j, own): (usize, &Option<usize>)| own.is_some_and(|i| sums[i] != [(j, 1.0)]);
        let misnamed = own_rows.iter().enumerate().find(|&own| is_misnamed(own));
        if let Some((j, _)) = misnamed.filter(|_| are_both_named) {
            let cause = format!("{:?} is both a bottom series and a total of others", bottom[j]);
            return Err(Error::new(cause).in_file("the summing matrix"));
        }
        if !are_both_named && (misnamed.is_some() || own_rows.iter().all(Option::is_none)) {
            own_rows = identity_rows(&sums, columns).unwrap_or(vec![None; columns]);
        }

        let (mut count, mut is_total) = (rows, vec![true; rows]);
        let mut places = Vec::with_capacity(columns);
        for (own, name) in own_rows.into_iter().zip(bottom) {
            places.push(own.unwrap_or(count));
            if let Some(i) = own {
                is_total[i] = false;
            } else {
                count += 1;
                labels.extend(has_names.then_some(name));
            }
        }

        let mut model =
            Self::of_bounds(vec![f64::NEG_INFINITY; count], vec![f64::INFINITY; count], labels);
        let mut entries = Vec::new();
        for i in (0..rows).filter(|&i| is_total[i]) {
            let row = model.at_most.len() as u32;
            entries.extend(sums[i].iter().map(|&(j, value)| (row, places[j] as u32, -value)));
            entries.push((row, i as u32, 1.0));
            model.at_least.push(0.0);
            model.at_most.push(0.0);
            model.row_labels.extend(model.column_labels.get(i).cloned());
            if let [(j, 1.0)] = sums[i][..] {
                model.only_parts.push((places[j], i));
            }
        }
        model.matrix = Array::sparse(model.at_most.len(), count, vec![entries]);
        Ok(model)
    }
}

/// Each bottom series' own row, if all have one. A total may have a single part, so a block at
/// the end or at the start is preferred, and then each series' last such row.
fn identity_rows(sums: &[Parts], columns: usize) -> Option<Vec<Option<usize>>> {
    let last = sums.len().checked_sub(columns)?;
    let is_block = |first: &usize| (0..columns).all(|j| sums[first + j] == [(j, 1.0)]);
    if let Some(first) = [last, 0].into_iter().find(is_block) {
        return Some((first..first + columns).map(Some).collect());
    }
    let mut rows = vec![None; columns];
    for (i, parts) in sums.iter().enumerate() {
        if let [(j, 1.0)] = parts[..] {
            rows[j] = Some(i);
        }
    }
    (!rows.contains(&None)).then_some(rows)
}
