//! The one rule by which two lists of labels are paired, for the command and for Python.

mod keys;
mod time;

use keys::KEYS;
pub use keys::{as_plain_text, folded};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
pub use time::is_time;

/// Enough labels to find a mistake by, on one line.
const MOST_NAMED: usize = 8;
/// Unnamed levels are tried in every order up to this many.
const MOST_LEVELS: usize = 4;

/// The labels of some rows or columns, on one level or several, such as region and product.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    /// Clones share them, since a table may have a million.
    pub(crate) levels: Vec<Arc<[String]>>,
    /// Of the levels, or none.
    pub(crate) names: Vec<String>,
}

/// How two lists of labels relate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pairing {
    /// They pair off: for each of the first list's labels, its place in the second.
    Paired(Vec<usize>),
    /// They are the same list with repeats, or one only counts. Position is meant.
    ByPosition,
    /// Both are real labels, and none pairs. Position is used, with a warning.
    Unrelated,
    /// They match only in part, or repeat.
    Mismatched,
}

impl Labels {
    /// One level.
    pub fn new(labels: Vec<String>) -> Self {
        Self::of_levels(vec![labels], Vec::new())
    }

    /// Levels of one length, the outermost first, with a name for each or none.
    pub fn of_levels(levels: Vec<Vec<String>>, names: Vec<String>) -> Self {
        let names = if names.len() == levels.len() { names } else { Vec::new() };
        Self { levels: levels.into_iter().map(Arc::from).collect(), names }
    }

    /// The number of rows or columns.
    pub fn len(&self) -> usize {
        self.levels.iter().map(|level| level.len()).min().unwrap_or(0)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each label, with its levels joined by spaces.
    pub fn texts(&self) -> Vec<String> {
        self.joined(&(0..self.levels.len()).collect::<Vec<_>>(), " ")
    }

    /// Like [`Self::texts`], but with no copy of a single level.
    pub fn shared_texts(&self) -> Arc<[String]> {
        if let [only] = &self.levels[..] { only.clone() } else { self.texts().into() }
    }

    fn joined(&self, levels: &[usize], separator: &str) -> Vec<String> {
        if let [level] = *levels {
            return self.levels[level][..self.len()].to_vec();
        }
        (0..self.len())
            .map(|k| {
                levels
                    .iter()
                    .map(|&level| &*self.levels[level][k])
                    .collect::<Vec<_>>()
                    .join(separator)
            })
            .collect()
    }

    /// Each level's name, which may be empty, and its labels.
    pub fn levels(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.levels
            .iter()
            .enumerate()
            .map(|(k, labels)| (self.names.get(k).map_or("", String::as_str), &labels[..]))
    }

    /// Whether there are some, and each row or column has its own.
    pub fn are_distinct(&self) -> bool {
        let joined = (self.levels.len() != 1).then(|| Arc::from(self.texts()));
        let mut texts: Vec<&str> = joined
            .iter()
            .chain(&self.levels)
            .take(1)
            .flat_map(|level| level.iter())
            .map(String::as_str)
            .collect();
        // Times come in order, which a sort sees in one pass.
        texts.sort_unstable();
        !texts.is_empty()
            && texts.iter().all(|text| !text.trim().is_empty())
            && texts.windows(2).all(|pair| pair[0] != pair[1])
    }

    /// Without the empty lists, and with each other one once.
    pub fn without_repeats(lists: Vec<Self>) -> Vec<Self> {
        let mut kept: Vec<Self> = Vec::new();
        for list in lists {
            if !list.is_empty() && kept.iter().all(|other| other.levels != list.levels) {
                kept.push(list);
            }
        }
        kept
    }

    /// The same in another `order`.
    pub fn reordered(&self, order: &[usize]) -> Self {
        Self {
            levels: self
                .levels
                .iter()
                .map(|level| order.iter().map(|&k| level[k].clone()).collect())
                .collect(),
            names: self.names.clone(),
        }
    }

    /// Whether they are what pandas or R gives to rows and columns that have no names.
    pub fn is_numbering(&self) -> bool {
        matches!(&self.levels[..], [labels] if is_numbering(labels))
    }

    /// The levels that tell labels apart, unless that leaves none.
    fn varying(&self) -> Vec<usize> {
        let varying: Vec<usize> = (0..self.levels.len())
            .filter(|&level| self.levels[level].iter().any(|label| *label != self.levels[level][0]))
            .collect();
        if varying.is_empty() { (0..self.levels.len()).collect() } else { varying }
    }

    /// For each of these labels its place among the `given` ones, where it has exactly one.
    pub fn locate(&self, given: &Self) -> Vec<Option<usize>> {
        let all = |labels: &Self| (0..labels.levels.len()).collect::<Vec<_>>();
        let (own, theirs) = if self.levels.len() == given.levels.len() {
            (all(self), all(given))
        } else {
            (self.varying(), given.varying())
        };
        let named = |&level: &usize| {
            let name = folded(self.names.get(level).filter(|name| !name.is_empty())?);
            theirs
                .iter()
                .copied()
                .find(|&other| given.names.get(other).is_some_and(|other| folded(other) == name))
        };
        let by_name = own
            .iter()
            .map(named)
            .collect::<Option<Vec<usize>>>()
            .filter(|order| order.iter().collect::<HashSet<_>>().len() == theirs.len());
        let orders = by_name.map_or_else(|| permutations(&theirs), |order| vec![order]);
        let mut best = vec![None; self.len()];
        for order in orders {
            // Level by level where both have them, so that each is read as a date or a number by itself.
            let split = |labels: &Self, levels: &[usize]| match own.len() == order.len() {
                true => levels
                    .iter()
                    .map(|&level| labels.levels[level][..labels.len()].to_vec())
                    .collect(),
                false => vec![labels.joined(levels, " ")],
            };
            let found = locate(&split(self, &own), &split(given, &order));
            if found.iter().flatten().count() > best.iter().flatten().count() {
                best = found;
            }
            if !best.contains(&None) {
                break;
            }
        }
        best
    }

    /// Applies the rule.
    pub fn pair(&self, given: &Self) -> Pairing {
        let places = self.locate(given);
        if let Some(order) = places
            .iter()
            .copied()
            .collect::<Option<Vec<usize>>>()
            .filter(|_| self.len() == given.len())
        {
            return Pairing::Paired(order);
        }
        let (own, other) = (self.texts(), given.texts());
        let known: HashSet<String> = other.iter().map(|label| folded(label)).collect();
        if self.is_numbering()
            || given.is_numbering()
            || own.iter().map(|label| label.trim()).eq(other.iter().map(|label| label.trim()))
        {
            Pairing::ByPosition
        } else if places.iter().any(Option::is_some)
            || own.iter().any(|label| !label.is_empty() && known.contains(&folded(label)))
        {
            Pairing::Mismatched
        } else {
            Pairing::Unrelated
        }
    }

    /// For lists that are mismatched: those of these labels that the `other` list lacks, and those that repeat.
    pub fn faults(&self, other: &Self) -> [Option<String>; 2] {
        let (own, places) = (self.texts(), self.locate(other));
        let known: HashSet<String> = other.texts().iter().map(|label| folded(label)).collect();
        let unpaired: Vec<&String> =
            own.iter().zip(places).filter(|label| label.1.is_none()).map(|label| label.0).collect();
        let (mut seen, mut named) = (HashSet::new(), HashSet::new());
        let repeated = own.iter().filter(|label| {
            !seen.insert(folded(label)) && unpaired.contains(label) && named.insert(folded(label))
        });
        [
            listed(unpaired.iter().copied().filter(|label| !known.contains(&folded(label)))),
            listed(repeated.take(1_000)),
        ]
    }
}

/// The first few labels, for a message, if there are any.
pub fn listed<'l>(labels: impl Iterator<Item = &'l String>) -> Option<String> {
    let labels: Vec<&String> = labels.collect();
    let shown: Vec<String> =
        labels.iter().take(MOST_NAMED).map(|label| format!("{label:?}")).collect();
    let more = if labels.len() > shown.len() {
        format!(" and {} more", labels.len() - shown.len())
    } else {
        String::new()
    };
    (!shown.is_empty()).then(|| shown.join(", ") + &more)
}

/// Whether the labels only count: 0, 1, 2, or 1, 2, 3, or R's V1, V2, V3.
pub fn is_numbering(labels: &[String]) -> bool {
    [("", 0), ("", 1), ("V", 1), ("column_", 0)].into_iter().any(|(prefix, first)| {
        let number = |label: &String| label.strip_prefix(prefix)?.parse::<usize>().ok();
        labels.iter().zip(first..).all(|(label, count)| number(label) == Some(count))
    })
}

/// The label that `name` was most likely meant to be.
pub fn nearest<'l>(name: &str, labels: &'l [String]) -> Option<&'l String> {
    let likeness =
        |label: &&String| strsim::normalized_damerau_levenshtein(&folded(name), &folded(label));
    labels.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// The given order first.
fn permutations(levels: &[usize]) -> Vec<Vec<usize>> {
    if !(2..=MOST_LEVELS).contains(&levels.len()) {
        return vec![levels.to_vec()];
    }
    let starting_with = |k: usize| {
        permutations(&[&levels[..k], &levels[k + 1..]].concat())
            .into_iter()
            .map(move |rest| [vec![levels[k]], rest].concat())
    };
    (0..levels.len()).flat_map(starting_with).collect()
}

/// Pairs equal spellings first, so that `Co` and `CO` stay apart, and then the rest ever more loosely.
fn locate(own: &[Vec<String>], given: &[Vec<String>]) -> Vec<Option<usize>> {
    let [count, others] = [own, given].map(|levels| levels.first().map_or(0, Vec::len));
    let (mut places, mut is_taken) = (vec![None; count], vec![false; others]);
    for key in KEYS {
        if !(places.contains(&None) && is_taken.contains(&false)) {
            break;
        }
        let (left, right): (Vec<_>, Vec<_>) =
            own.iter().zip(given).map(|(own, given)| key(own, given)).unzip();
        let singles = |levels: &[Vec<String>], open: &mut dyn Iterator<Item = usize>| {
            let mut singles = HashMap::new();
            for k in open {
                let key = levels.iter().map(|level| &*level[k]).collect::<Vec<_>>().join("\0");
                singles.entry(key).and_modify(|only| *only = None).or_insert(Some(k));
            }
            singles
        };
        let right = singles(&right, &mut (0..others).filter(|&k| !is_taken[k]));
        for (key, own) in singles(&left, &mut (0..count).filter(|&k| places[k].is_none())) {
            if let Some((own, given)) = own.zip(right.get(&key).copied().flatten()) {
                (places[own], is_taken[given]) = (Some(given), true);
            }
        }
    }
    places
}
