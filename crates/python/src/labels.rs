//! The rule that pairs labels, which is the command's too.

use pcrm_formats::labels::{self, Labels, Pairing};
use pyo3::prelude::*;

/// The levels, and their names.
pub(crate) type Given = (Vec<Vec<String>>, Vec<String>);

pub(crate) fn labels((levels, names): Given) -> Labels {
    Labels::of_levels(levels, names)
}

/// The kind of pairing, and the order if they pair off.
#[pyfunction]
pub(crate) fn pair_labels(own: Given, given: Given) -> (&'static str, Vec<usize>) {
    match labels(own).pair(&labels(given)) {
        Pairing::Paired(order) => ("paired", order),
        Pairing::ByPosition => ("position", Vec::new()),
        Pairing::Unrelated => ("unrelated", Vec::new()),
        _ => ("mismatched", Vec::new()),
    }
}

#[pyfunction]
pub(crate) fn locate_labels(own: Given, given: Given) -> Vec<Option<usize>> {
    labels(own).locate(&labels(given))
}

#[pyfunction]
pub(crate) fn label_faults(own: Given, other: Given) -> [Option<String>; 2] {
    labels(own).faults(&labels(other))
}

#[pyfunction]
pub(crate) fn nearest_label(name: &str, known: Given) -> Option<String> {
    labels::nearest(name, &labels(known).texts()).cloned()
}
