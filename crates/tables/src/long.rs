//! A long table, in which one column holds the unknowns' labels again and again.

use crate::Error;
use crate::coded::{Coded, crossed};
use pcrm_formats::labels::{Labels, folded, is_time};

/// What the forecasting libraries call the column of series.
const USUAL_NAME: &str = "unique_id";

/// Where a long table's rows belong. Each of its columns of numbers is a set of cases of its own.
///
/// ```
/// use pcrm_tables::{Coded, Long};
///
/// let series = Coded::new("unique_id", ["a", "a", "b", "b"]);
/// let days = Coded::new("ds", ["2026-01-01", "2026-01-02", "2026-01-02", "2026-01-01"]);
/// let long = Long::find(&[series, days], 2, 1, None)?.expect("the series repeat");
/// assert_eq!((long.unknowns, long.cases), (vec![0, 0, 1, 1], vec![0, 1, 1, 0]));
/// # Ok::<(), pcrm_tables::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Long {
    /// The column that names the unknowns.
    pub id: usize,
    /// The columns that name the cases.
    pub keys: Vec<usize>,
    /// The columns of whole numbers that only describe the cases, as a year or a horizon does.
    pub descriptions: Vec<usize>,
    /// Each row's unknown, as a place among the levels of the column `id`.
    pub unknowns: Vec<u32>,
    /// Each row's case.
    pub cases: Vec<u32>,
    /// Each case's first row.
    pub first_rows: Vec<usize>,
}

impl Long {
    /// `None` if the table is not long. The first `texts` of its `columns` are labels or dates, and
    /// the rest are those of its `numbers` columns of numbers that hold whole ones, and so could be
    /// labels too. `names` are the unknowns', where a model tells them.
    pub fn find(
        columns: &[Coded],
        texts: usize,
        numbers: usize,
        names: Option<&Labels>,
    ) -> Result<Option<Self>, Error> {
        let Some(id) = id_column(columns, texts, numbers, names) else { return Ok(None) };
        let (series, rows) = (&columns[id], columns[id].codes.len());
        let is_usual = folded(&series.name) == USUAL_NAME;
        let is_date = |k: usize| k < texts && columns[k].levels.iter().all(|label| is_time(label));
        let mut others: Vec<usize> = (0..columns.len()).filter(|&k| k != id).collect();
        others.sort_by_key(|&k| (folded(&columns[k].name) != "ds", !is_date(k)));

        let chosen = |keys: &[usize]| keys.iter().map(|&k| &columns[k]).collect::<Vec<_>>();
        let distinct = |keys: &[usize]| crossed(&chosen(&[keys, &[id]].concat()), rows).1.len();
        let (mut keys, mut found, mut values) =
            (Vec::new(), series.levels.len(), numbers - usize::from(id >= texts));
        for k in others {
            // One date for all rows still names their case.
            let is_only_time = keys.is_empty()
                && columns[k].levels.len() == 1
                && (is_date(k) || folded(&columns[k].name) == "ds");
            if (found == rows && !is_only_time) || (k >= texts && values <= 1) {
                continue;
            }
            let with = distinct(&[&keys[..], &[k]].concat());
            // Values differ from series to series, while the numbers of days or of samples come again.
            let is_shared = k < texts || 2 * with > columns[k].levels.len() * series.levels.len();
            if (with > found || is_only_time) && is_shared {
                keys.push(k);
                found = with;
                values -= usize::from(k >= texts);
            }
        }
        if values == 0 || (keys.is_empty() && (found == rows || !is_usual)) {
            return Ok(None);
        }
        let (cases, first_rows) = crossed(&chosen(&keys), rows);
        if found < rows {
            let (codes, _) = crossed(&chosen(&[&[id], &keys[..]].concat()), rows);
            let row = (0..rows).find(|&row| (codes[row] as usize) < row).unwrap_or(0);
            let labels: Vec<&str> =
                [id].iter().chain(&keys).map(|&k| columns[k].label(row)).collect();
            return Err(Error::new(format!(
                "the long table has several rows for {:?}",
                labels.join(", ")
            )));
        }
        let describes = |k: &usize| {
            let codes = &columns[*k].codes;
            *k != id
                && !keys.contains(k)
                && (0..rows).all(|row| codes[row] == codes[first_rows[cases[row] as usize]])
        };
        let mut descriptions: Vec<usize> = (texts..columns.len()).filter(describes).collect();
        if descriptions.len() == values || series.levels.len() == 1 {
            descriptions.clear();
        }
        Ok(Some(Self { id, keys, descriptions, unknowns: series.codes.clone(), cases, first_rows }))
    }
}

fn id_column(
    columns: &[Coded],
    texts: usize,
    numbers: usize,
    names: Option<&Labels>,
) -> Option<usize> {
    let usual = columns.iter().position(|column| folded(&column.name) == USUAL_NAME);
    let Some(names) = names else {
        // A wide table may have a column of groups, but it has more series than those.
        let repeats = |column: &Coded| {
            (numbers + 1..column.codes.len()).contains(&column.levels.len())
                && !is_time(&column.levels[0])
        };
        return usual.or_else(|| columns[..texts].iter().position(repeats));
    };
    let holds_names = |k: &usize| {
        let levels = &columns[*k].levels;
        // Pairing is slow, and a column with far more labels than there are names is another one.
        levels.len() <= 4 * names.len() + 100
            && 2 * names.locate(&Labels::new(levels.clone())).iter().flatten().count() > names.len()
    };
    usual.into_iter().chain(0..texts).find(holds_names).or(usual)
}
