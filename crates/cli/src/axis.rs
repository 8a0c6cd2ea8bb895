//! The rows or the columns of a file, and matching another file's to them.

use crate::failure::{Failure, count};
use crate::labels::{self, have_any_in_common, is_default_numbering, only_in, pair_off, repeated};
use pcrm_formats::{Loaded, PossibleIndex};

/// Enough labels to find a mistake by, on one line.
const MOST_NAMED: usize = 8;
/// Fewer whole numbers than this may well be 1, 2, 3 in some order by chance.
const FEWEST_TELLING_NUMBERS: usize = 4;

pub(crate) struct Axis {
    pub(crate) len: usize,
    /// For messages: "A.csv has 3 columns".
    file: String,
    noun: &'static str,
    /// Each list that could name the items, the likeliest first.
    lists: Vec<Vec<String>>,
    /// The header above row numbers.
    index_name: String,
    after_empty_rows: Vec<usize>,
}

/// How another file's items were matched to an axis.
pub(crate) struct Match {
    /// For each of the axis's items, its place in the other file; `None` if the order is the same.
    pub(crate) order: Option<Vec<usize>>,
    pub(crate) note: Option<String>,
}

impl Axis {
    /// `labels` may be empty.
    pub(crate) fn new(
        file: impl ToString,
        noun: &'static str,
        len: usize,
        labels: &[String],
    ) -> Self {
        let lists = if labels.is_empty() { Vec::new() } else { vec![labels.to_vec()] };
        let (index_name, after_empty_rows) = Default::default();
        Self { len, file: file.to_string(), noun, lists, index_name, after_empty_rows }
    }

    pub(crate) fn of_columns(name: impl ToString, file: &Loaded) -> Self {
        Self::new(name, "column", file.array.ncols(), &file.column_labels)
    }

    pub(crate) fn of_rows(name: impl ToString, noun: &'static str, file: &Loaded) -> Self {
        let mut axis = Self::new(name, noun, file.total_rows, &file.row_labels);
        axis.lists.extend_from_slice(&file.other_row_labels);
        // Labels in several columns, such as region and product, may be unique only together.
        let levels: Vec<_> = file
            .other_row_labels
            .iter()
            .chain(&axis.lists[..axis.lists.len().min(1)])
            .filter(|list| !is_default_numbering(list))
            .collect();
        if !file.row_labels.is_empty()
            && levels.len() > 1
            && levels.iter().all(|list| !repeated(list).is_empty())
        {
            let joined =
                |row: usize| levels.iter().map(|list| &*list[row]).collect::<Vec<_>>().join(" ");
            axis.lists.insert(0, (0..axis.len).map(joined).collect());
        }
        Self {
            index_name: file.index_name.clone(),
            after_empty_rows: file.after_empty_rows.clone(),
            ..axis
        }
    }

    /// The labels to show people, which are none if no file gave any.
    pub(crate) fn labels(&self) -> &[String] {
        let rank = |list: &&Vec<String>| (is_default_numbering(list), !repeated(list).is_empty());
        self.lists.iter().min_by_key(rank).map_or(&[], Vec::as_slice)
    }

    /// Whether a column of numbers in another file has the header or the labels of this axis.
    pub(crate) fn is_named_by(&self, index: &PossibleIndex) -> bool {
        let mut names =
            self.lists.iter().filter(|list| self.len > 1 && !is_default_numbering(list));
        (!index.name.is_empty() && labels::folded(&index.name) == labels::folded(&self.index_name))
            || names.any(|list| pair_off(list, &index.labels).is_some())
    }

    /// Whether a named column of numbers holds this axis's own, in another order.
    pub(crate) fn is_shuffled_in(&self, index: &PossibleIndex) -> bool {
        let shuffles = |list: &Vec<String>| {
            pair_off(list, &index.labels).is_some_and(|order| !order.is_sorted())
        };
        self.len >= FEWEST_TELLING_NUMBERS
            && !index.name.is_empty()
            && self.lists.iter().any(shuffles)
    }

    /// Matches `other` by label where both have labels, and otherwise by position.
    ///
    /// The other's labels are kept, so that a later file can match either.
    pub(crate) fn take_in(&mut self, other: Self) -> Result<Match, Failure> {
        let pairs = || {
            let pairs =
                self.lists.iter().flat_map(|own| other.lists.iter().map(move |given| (own, given)));
            pairs.filter(|(own, given)| !(is_default_numbering(own) && is_default_numbering(given)))
        };
        let named_pairs = || {
            pairs()
                .filter(|(own, given)| !is_default_numbering(own) && !is_default_numbering(given))
        };
        let by_label = named_pairs().chain(pairs()).find_map(|(own, given)| pair_off(own, given));
        let mut note = None;
        if by_label.is_none() {
            let is_first = |own: &Vec<String>, given: &Vec<String>| {
                (own, given) == (&self.lists[0], &other.lists[0])
            };
            // Remarks and units repeat, and may share a word by chance.
            let clash = named_pairs().find(|&(own, given)| {
                own != given
                    && have_any_in_common(own, given)
                    && (is_first(own, given)
                        || repeated(own).is_empty()
                        || repeated(given).is_empty())
            });
            if let Some((own, given)) = clash {
                return Err(self.mismatch(own, &other, given));
            }
            self.check_positions(&other)?;
            note = (named_pairs().next().is_some()
                && named_pairs().all(|(own, given)| own != given))
            .then(|| {
                format!(
                    "no label is also in {}, so the order of the {}s was used",
                    self.file, other.noun
                )
            });
        }
        let order = by_label.filter(|order| !order.is_sorted());
        for list in other.lists {
            let list = match &order {
                Some(order) => order.iter().map(|&place| list[place].clone()).collect(),
                None => list,
            };
            if !self.lists.contains(&list) {
                self.lists.push(list);
            }
        }
        let reordered = order
            .as_ref()
            .map(|_| format!("the {}s were matched to {} by label", other.noun, self.file));
        Ok(Match { order, note: note.or(reordered) })
    }

    fn check_positions(&self, other: &Self) -> Result<(), Failure> {
        if other.len != self.len {
            return Err(Failure::new(self.sizes(other)));
        }
        let lacking = |first: &Self, second: &Self| {
            first
                .after_empty_rows
                .iter()
                .copied()
                .find(|row| second.after_empty_rows.binary_search(row).is_err())
        };
        let Some((own, given)) = lacking(self, other).zip(lacking(other, self)) else {
            return Ok(());
        };
        Err(Failure::new(format!(
            "{} has an empty row before its row {}, but {} before its row {}, so the rows may not belong together",
            self.file, own + 1, other.file, given + 1
        ))
        .hint("fill in or delete the empty rows, or label the rows in both files"))
    }

    fn sizes(&self, other: &Self) -> String {
        let (own, given) = (count(self.len, self.noun), count(other.len, other.noun));
        format!("{} has {given}, but {} has {own}", other.file, self.file)
    }

    fn mismatch(&self, own: &[String], other: &Self, given: &[String]) -> Failure {
        let named = |labels: Vec<&str>| {
            let shown: Vec<String> =
                labels.iter().take(MOST_NAMED).map(|label| format!("{label:?}")).collect();
            let more = labels.len() - shown.len();
            let more = if more > 0 { format!(" and {more} more") } else { String::new() };
            (!shown.is_empty()).then(|| shown.join(", ") + &more)
        };
        let mut faults = Vec::new();
        for (file, labels, others) in [(&self.file, own, given), (&other.file, given, own)] {
            faults.extend(
                named(only_in(labels, others)).map(|list| format!("only {file} has {list}")),
            );
            faults.extend(named(repeated(labels)).map(|list| format!("{file} repeats {list}")));
        }
        if faults.is_empty() {
            let unlike = given
                .iter()
                .chain(own)
                .filter(|label| !(own.contains(label) && given.contains(label)));
            let list =
                named(unlike.take(MOST_NAMED).map(String::as_str).collect()).unwrap_or_default();
            faults.push(format!("{list} differ only in letter case"));
        }
        let (noun, faults) = (self.noun, faults.join("; "));
        Failure::new(format!("the labels in {} do not match the {noun}s of {}: {faults}", other.file, self.file))
            .hints((self.len != other.len).then(|| self.sizes(other)))
            .hint("give each its own label, the same in both files; to match by position, remove one file's labels")
    }
}
