//! The rows or the columns of a file, and matching another file's to them.

use crate::error::{Error, count};
use pcrm_formats::labels::{self, Labels, Pairing};
use pcrm_formats::{Loaded, PossibleIndex};

/// Fewer whole numbers than this may well be 1, 2, 3 in some order by chance.
const FEWEST_TELLING_NUMBERS: usize = 4;

/// What several files run along, such as the equations or the unknowns.
#[derive(Clone)]
pub struct Axis {
    /// The number of items.
    pub len: usize,
    /// For messages: "A.csv has 3 columns".
    file: String,
    noun: &'static str,
    /// Each way to name the items, the likeliest first.
    lists: Vec<Labels>,
    /// The header above row numbers.
    index_name: String,
    after_empty_rows: Vec<usize>,
    /// The items that a labelled vector may leave out. It is empty if there are none.
    pub optional: Vec<bool>,
    /// The last file whose labels had another order.
    pub reordered_file: Option<String>,
}

/// How another file's items were matched to an axis.
pub struct Match {
    /// For each of the axis's items, its place in the other file; `None` if the order is the same.
    pub order: Option<Vec<usize>>,
    pub warning: Option<String>,
}

impl Axis {
    /// `labels` may be empty.
    pub fn new(file: impl ToString, noun: &'static str, len: usize, labels: &[String]) -> Self {
        let (index_name, after_empty_rows, optional, reordered_file) = Default::default();
        let lists = Labels::without_repeats(vec![Labels::new(labels.to_vec())]);
        Self {
            len,
            file: file.to_string(),
            noun,
            lists,
            index_name,
            after_empty_rows,
            optional,
            reordered_file,
        }
    }

    /// The columns of a `file`.
    pub fn of_columns(name: impl ToString, file: &Loaded) -> Self {
        Self { lists: file.column_namings(), ..Self::new(name, "column", file.array.ncols(), &[]) }
    }

    /// The rows of a `file`, each of which messages call a `noun`.
    pub fn of_rows(name: impl ToString, noun: &'static str, file: &Loaded) -> Self {
        let (index_name, after_empty_rows) =
            (file.index_name.clone(), file.after_empty_rows.clone());
        Self {
            lists: file.row_namings(),
            index_name,
            after_empty_rows,
            ..Self::new(name, noun, file.total_rows, &[])
        }
    }

    /// The labels to show people, which are none if no file gave any.
    pub fn naming(&self) -> Labels {
        self.lists
            .iter()
            .min_by_key(|list| (list.is_numbering(), !list.are_distinct()))
            .cloned()
            .unwrap_or_default()
    }

    /// The same as plain texts.
    pub fn labels(&self) -> Vec<String> {
        self.naming().texts()
    }

    /// An item, for a message.
    pub fn place(&self, index: usize) -> String {
        self.labels()
            .get(index)
            .map_or_else(|| format!("row {}", index + 1), |label| format!("the row {label:?}"))
    }

    fn named(&self) -> impl Iterator<Item = &Labels> + Clone {
        self.lists.iter().filter(|list| !list.is_numbering())
    }

    /// Whether some file gave labels that do more than count.
    pub fn is_named(&self) -> bool {
        self.named().next().is_some()
    }

    /// The naming of `other` that has most real labels in common with this axis, and how many.
    pub fn shared_with<'o>(&self, other: &'o Self) -> Option<(usize, &'o Labels)> {
        let pairs = self.named().flat_map(|own| other.named().map(move |given| (own, given)));
        pairs
            .map(|(own, given)| (own.locate(given).iter().flatten().count(), given))
            .reduce(|best, next| if next.0 > best.0 { next } else { best })
    }

    /// Whether `file` has these items in its columns: by its labels, or as the only named axis that fits.
    pub fn runs_across(&self, file: &Loaded) -> bool {
        let (rows, columns) = (Self::of_rows("", "", file), Self::of_columns("", file));
        let shared = |other: &Self| self.shared_with(other).map_or(0, |found| found.0);
        match if columns.len > 1 || self.len == 1 { shared(&columns) } else { return false } {
            0 => {
                columns.is_named()
                    && columns.len == self.len
                    && rows.len != self.len
                    && shared(&rows) == 0
            }
            across => (across == self.len && rows.len != self.len) || across > shared(&rows),
        }
    }

    /// Whether a column of numbers in another file has the header or the labels of this axis.
    pub fn is_named_by(&self, index: &PossibleIndex) -> bool {
        let given = Labels::new(index.labels.clone());
        (!index.name.is_empty() && labels::folded(&index.name) == labels::folded(&self.index_name))
            || (self.len > 1
                && self.named().any(|list| matches!(list.pair(&given), Pairing::Paired(_))))
    }

    /// Whether a column of numbers holds this axis's own, in any order.
    pub fn is_listed_in(&self, index: &PossibleIndex) -> bool {
        let given = Labels::new(index.labels.clone());
        self.lists.iter().any(|list| matches!(list.pair(&given), Pairing::Paired(_)))
    }

    /// Whether a named column of numbers holds this axis's own, in another order.
    pub fn is_shuffled_in(&self, index: &PossibleIndex) -> bool {
        let shuffles = |list: &Labels| matches!(list.pair(&Labels::new(index.labels.clone())), Pairing::Paired(order) if !order.is_sorted());
        self.len >= FEWEST_TELLING_NUMBERS
            && !index.name.is_empty()
            && self.lists.iter().any(shuffles)
    }

    /// Each item's place in `other`, if that has labels of all but some optional ones, and no others.
    pub fn places_in_part(&self, other: &Self) -> Option<Vec<Option<usize>>> {
        let places = self
            .lists
            .first()
            .filter(|_| other.len < self.len && !self.optional.is_empty())?
            .locate(self.shared_with(other)?.1);
        let is_enough = places
            .iter()
            .zip(&self.optional)
            .all(|(place, &is_optional)| is_optional || place.is_some());
        (is_enough && places.iter().flatten().count() == other.len).then_some(places)
    }

    /// Matches `other` by label where both have labels, and otherwise by position.
    ///
    /// The other's labels are kept, so that a later file can match either.
    pub fn take_in(&mut self, other: Self) -> Result<Match, Error> {
        let mut pairs: Vec<_> = self
            .lists
            .iter()
            .flat_map(|own| other.lists.iter().map(move |given| (own, given)))
            .collect();
        pairs.retain(|(own, given)| !(own.is_numbering() && given.is_numbering()));
        pairs.sort_by_key(|(own, given)| own.is_numbering() || given.is_numbering());
        let (mut by_label, mut clash, mut kinds) = (None, None, Vec::new());
        for (number, &(own, given)) in pairs.iter().enumerate() {
            match own.pair(given) {
                Pairing::Paired(order) => {
                    by_label = Some(order);
                    break;
                }
                // Remarks and units repeat, and may share a word by chance.
                Pairing::Mismatched
                    if number == 0 || own.are_distinct() || given.are_distinct() =>
                {
                    clash = clash.or(Some((own, given)))
                }
                kind => {
                    kinds.extend((!own.is_numbering() && !given.is_numbering()).then_some(kind))
                }
            }
        }
        let mut warning = None;
        if by_label.is_none() {
            if let Some((own, given)) = clash {
                return Err(self.mismatch(own, &other, given));
            } else if other.len != self.len {
                return Err(Error::new(self.sizes(&other)));
            }
            let are_unrelated = !kinds.is_empty() && !kinds.contains(&Pairing::ByPosition);
            let unrelated = format!(
                "no label of {} is also in {}, so its {}s were matched by position",
                other.file, self.file, other.noun
            );
            warning = self.unlike_empty_rows(&other).or(are_unrelated.then_some(unrelated));
        }
        let order = by_label.filter(|order| !order.is_sorted());
        if order.is_some() {
            self.reordered_file = Some(other.file);
        }
        let others = other
            .lists
            .into_iter()
            .map(|list| order.as_ref().map_or_else(|| list.clone(), |order| list.reordered(order)));
        self.lists = Labels::without_repeats(
            std::mem::take(&mut self.lists).into_iter().chain(others).collect(),
        );
        Ok(Match { order, warning })
    }

    fn unlike_empty_rows(&self, other: &Self) -> Option<String> {
        let lacking = |first: &Self, second: &Self| {
            first
                .after_empty_rows
                .iter()
                .copied()
                .find(|row| second.after_empty_rows.binary_search(row).is_err())
        };
        let (own, given) = lacking(self, other).zip(lacking(other, self))?;
        Some(format!(
            "{} has an empty row before its row {}, but {} before its row {}, so the rows may not belong together",
            self.file,
            own + 1,
            other.file,
            given + 1
        ))
    }

    fn sizes(&self, other: &Self) -> String {
        let (own, given) = (count(self.len, self.noun), count(other.len, other.noun));
        format!("{} has {given}, but {} has {own}", other.file, self.file)
    }

    fn mismatch(&self, own: &Labels, other: &Self, given: &Labels) -> Error {
        let mut faults = Vec::new();
        for (file, [lacking, repeated]) in
            [(&self.file, own.faults(given)), (&other.file, given.faults(own))]
        {
            faults.extend(lacking.map(|list| format!("only {file} has {list}")));
            faults.extend(
                repeated
                    .map(|list| format!("{file} repeats {list}, perhaps in another letter case")),
            );
        }
        let (noun, faults) = (self.noun, faults.join("; "));
        Error::new(format!("the labels in {} do not match the {noun}s of {}: {faults}", other.file, self.file))
            .hints((self.len != other.len).then(|| self.sizes(other)))
            .hint("give each its own label, the same in both files; to match by position, remove one file's labels")
    }
}
