//! Where the numbers lie within a table.

use crate::PossibleIndex;
use crate::loaded::Level;

#[derive(Default)]
pub(super) struct Frame {
    /// The rows above them.
    pub(super) top: usize,
    /// The columns left of them.
    pub(super) left: usize,
    /// The columns up to the last of them.
    pub(super) width: usize,
    /// Whether the columns on the left are text, rather than row numbers or empty.
    pub(super) has_text_labels: bool,
    /// The columns of labels or remarks on the right.
    pub(super) remarks: std::ops::Range<usize>,
    /// Whether the header has a name for a column right after the numbers, other than for remarks.
    pub(super) names_one_more: bool,
    /// The levels of column labels, the outermost first.
    pub(super) header: Vec<Level>,
    /// The names of the columns on the left, where the header has them.
    pub(super) corner: Vec<String>,
    /// Whether cells among the numbers may be empty.
    pub(super) allows_gaps: bool,
    /// How many of the notes, from the first, only tell of a header and of row labels.
    pub(super) routine_notes: usize,
    pub(super) index_name: String,
    /// Without its labels.
    pub(super) possible_index: Option<PossibleIndex>,
    pub(super) notes: Vec<String>,
}

/// The most common value; of several, the last.
pub(super) fn most_common(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut tallies = std::collections::BTreeMap::new();
    for (place, value) in values.enumerate() {
        let (count, last) = tallies.entry(value).or_insert((0, 0));
        (*count, *last) = (*count + 1, place);
    }
    tallies.into_iter().max_by_key(|entry| entry.1).map(|entry| entry.0)
}
