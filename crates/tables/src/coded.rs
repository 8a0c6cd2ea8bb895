//! A column of labels, with each distinct one stored once.

use std::collections::HashMap;
use std::hash::Hash;

/// A column as its distinct labels, and each row's place among those.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coded {
    pub(crate) name: String,
    pub(crate) levels: Vec<String>,
    pub(crate) codes: Vec<u32>,
}

impl Coded {
    /// The levels come in the order of their first rows.
    pub fn new<'t>(name: &str, labels: impl IntoIterator<Item = &'t str>) -> Self {
        let (codes, levels) = encode(labels);
        Self { name: name.into(), levels: levels.into_iter().map(String::from).collect(), codes }
    }

    /// For a column that is coded already. `None` if some code has no level.
    pub fn of_codes(name: String, levels: Vec<String>, codes: Vec<u32>) -> Option<Self> {
        let are_known = codes.iter().all(|&code| (code as usize) < levels.len());
        are_known.then_some(Self { name, levels, codes })
    }

    /// One row's label.
    pub fn label(&self, row: usize) -> &str {
        &self.levels[self.codes[row] as usize]
    }
}

/// Each item's place among the distinct ones, and those in the order of their first use.
pub(crate) fn encode<T: Copy + Eq + Hash>(
    items: impl IntoIterator<Item = T>,
) -> (Vec<u32>, Vec<T>) {
    let (mut places, mut distinct) = (HashMap::new(), Vec::new());
    let code = |item: T| {
        *places.entry(item).or_insert_with(|| {
            distinct.push(item);
            distinct.len() as u32 - 1
        })
    };
    (items.into_iter().map(code).collect(), distinct)
}

/// Each row's place among the combinations of labels that the `columns` have, and each combination's first row.
pub(crate) fn crossed(columns: &[&Coded], rows: usize) -> (Vec<u32>, Vec<usize>) {
    let mut codes = vec![0; rows];
    for column in columns {
        codes = encode(codes.iter().zip(&column.codes)).0;
    }
    let mut first_rows = Vec::new();
    for (row, &code) in codes.iter().enumerate() {
        if code as usize == first_rows.len() {
            first_rows.push(row);
        }
    }
    (codes, first_rows)
}
