//! A hierarchy from the keys of its bottom series.

use crate::Error;
use crate::coded::{Coded, crossed};
use pcrm_formats::Model;
use pcrm_formats::labels::{Labels, folded, listed};
use std::collections::HashSet;

/// The model in which each level's series are sums of the last level's. `keys` has a row for each
/// bottom series, or many. A level is a list of their names, and its labels are joined by `/`.
///
/// A level that is empty, or is just `total` where no key has that name, is the sum of all.
///
/// ```
/// use pcrm_tables::{Coded, hierarchy};
///
/// let keys = [Coded::new("state", ["N", "N", "S"]), Coded::new("shop", ["a", "b", "a"])];
/// let model = hierarchy(&keys, &[vec!["state".into()], vec!["state".into(), "shop".into()]])?;
/// assert_eq!(model.column_labels, ["N", "S", "N/a", "N/b", "S/a"]);
/// # Ok::<(), pcrm_tables::Error>(())
/// ```
pub fn hierarchy(keys: &[Coded], levels: &[Vec<String>]) -> Result<Model, Error> {
    let rows = keys.first().map_or(0, |key| key.codes.len());
    if rows == 0 || keys.iter().any(|key| key.codes.len() != rows) {
        return Err(Error::new(
            "the keys need a row for each bottom series, with a value in each column",
        ));
    }
    let levels: Vec<Level> =
        levels.iter().map(|names| Level::new(keys, names, rows)).collect::<Result<_, _>>()?;
    let Some(bottom) = levels.last() else {
        return Err(Error::new("a hierarchy needs at least one level"));
    };
    let (mut labels, mut entries) = (Vec::<String>::new(), Vec::new());
    for level in &levels {
        let parent = |series: u32| level.codes[bottom.first_rows[series as usize]];
        if let Some(row) = (0..rows).find(|&row| level.codes[row] != parent(bottom.codes[row])) {
            let series = bottom.codes[row];
            let [first, second] =
                [parent(series), level.codes[row]].map(|code| &level.labels[code as usize]);
            let message = format!(
                "the bottom series {:?} lies in both {first:?} and {second:?}",
                bottom.labels[series as usize]
            );
            return Err(Error::new(message).hint(
                "the last level is the bottom, so it needs all the keys that tell series apart",
            ));
        }
        entries.extend(
            (0..bottom.labels.len()).map(|j| (labels.len() + parent(j as u32) as usize, j, 1.0)),
        );
        labels.extend_from_slice(&level.labels);
    }
    let mut seen = HashSet::new();
    if let Some(repeated) = listed(labels.iter().filter(|label| !seen.insert(*label))) {
        return Err(Error::new(format!("several levels have the labels {repeated}"))
            .hint("give each level the keys of the one above it too"));
    }
    let shape = (labels.len(), bottom.labels.len());
    Ok(Model::of_hierarchy(
        shape,
        entries.into_iter(),
        &Labels::new(labels),
        &Labels::new(bottom.labels.clone()),
    )?)
}

struct Level {
    labels: Vec<String>,
    /// Each row's series, and each series' first row.
    codes: Vec<u32>,
    first_rows: Vec<usize>,
}

impl Level {
    fn new(keys: &[Coded], names: &[String], rows: usize) -> Result<Self, Error> {
        let known = Labels::new(keys.iter().map(|key| key.name.clone()).collect());
        let places = Labels::new(names.to_vec()).locate(&known);
        if names.is_empty() || (places == [None] && folded(&names[0]) == "total") {
            let label = names.first().map_or("total", String::as_str);
            return Ok(Self {
                labels: vec![label.into()],
                codes: vec![0; rows],
                first_rows: vec![0],
            });
        }
        let mut columns = Vec::new();
        for (name, place) in names.iter().zip(places) {
            let unknown = || Error::new(format!("the keys have no column {name:?}"));
            let key = &keys[place.ok_or_else(|| {
                unknown().hints(listed(known.texts().iter()).map(|all| format!("they have {all}")))
            })?];
            if let Some(row) = (0..rows).find(|&row| key.label(row).is_empty()) {
                return Err(Error::new(format!("the key {name:?} is empty in row {}", row + 1)));
            }
            columns.push(key);
        }
        let (codes, first_rows) = crossed(&columns, rows);
        let label =
            |&row: &usize| columns.iter().map(|key| key.label(row)).collect::<Vec<_>>().join("/");
        Ok(Self { labels: first_rows.iter().map(label).collect(), codes, first_rows })
    }
}
