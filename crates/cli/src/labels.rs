//! Comparing two lists of labels.

use std::collections::{HashMap, HashSet};

/// A spreadsheet takes a cell that begins with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// The label with an apostrophe before it, if a spreadsheet would otherwise compute it.
pub(crate) fn as_plain_text(label: &str) -> String {
    format!("{}{label}", if label.starts_with(FORMULA_STARTS) { "'" } else { "" })
}

/// Without spaces around it, or the apostrophe of [`as_plain_text`].
fn exact(label: &str) -> String {
    let label = label.trim();
    label.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS)).unwrap_or(label).into()
}

/// Without letter case, and with no-break spaces and line breaks as plain spaces.
pub(crate) fn folded(label: &str) -> String {
    exact(label).to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether the labels are what pandas or R gives to rows and columns that have no names.
pub(crate) fn is_default_numbering(labels: &[String]) -> bool {
    [("", 0), ("", 1), ("V", 1)].into_iter().any(|(prefix, first)| {
        let number = |label: &String| label.strip_prefix(prefix)?.parse::<usize>().ok();
        labels.iter().zip(first..).all(|(label, count)| number(label) == Some(count))
    })
}

/// The labels that occur more than once, each once.
pub(crate) fn repeated(labels: &[String]) -> Vec<&str> {
    let (mut seen, mut named) = (HashSet::new(), HashSet::new());
    let labels = labels.iter().map(String::as_str);
    labels.filter(|label| !seen.insert(label.trim()) && named.insert(label.trim())).collect()
}

/// The labels in `first` that are not in `second`, whatever the letter case.
pub(crate) fn only_in<'a>(first: &'a [String], second: &[String]) -> Vec<&'a str> {
    let known: HashSet<String> = second.iter().map(|label| folded(label)).collect();
    first.iter().map(String::as_str).filter(|label| !known.contains(&folded(label))).collect()
}

pub(crate) fn have_any_in_common(first: &[String], second: &[String]) -> bool {
    let known: HashSet<String> = second.iter().map(|label| folded(label)).collect();
    first.iter().any(|label| !label.is_empty() && known.contains(&folded(label)))
}

/// For each `wanted` label its place in `given`, if the two pair off in only one way.
///
/// Exact spellings are paired first, so that `Co` and `CO` stay apart.
pub(crate) fn pair_off(wanted: &[String], given: &[String]) -> Option<Vec<usize>> {
    if wanted.len() != given.len() {
        return None;
    }
    let (mut order, mut is_taken) = (vec![None; wanted.len()], vec![false; given.len()]);
    for key in [exact, folded] {
        let mut places = HashMap::new();
        for place in (0..given.len()).filter(|&place| !is_taken[place]) {
            places.entry(key(&given[place])).and_modify(|only| *only = None).or_insert(Some(place));
        }
        for (label, found) in wanted.iter().zip(&mut order).filter(|pair| pair.1.is_none()) {
            *found = places.get(&key(label)).copied().flatten();
            if found.is_some_and(|place| std::mem::replace(&mut is_taken[place], true)) {
                return None;
            }
        }
    }
    order.into_iter().collect()
}
