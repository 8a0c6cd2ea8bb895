//! The one rule that pairs labels.

use pcrm_formats::labels::{Labels, Pairing};

fn labels(texts: &[&str]) -> Labels {
    Labels::new(texts.iter().map(|&text| text.into()).collect())
}

#[test]
fn labels_that_are_the_same_to_a_person_pair_off() {
    for (own, given) in [
        (["north site", "south site"], ["south.site", "north.site"]),
        (["in 1", "in 2"], ["IN\u{a0}2", " in  1"]),
        (["n\u{f6}rd", "s\u{fc}d"], ["su\u{308}d", "no\u{308}rd"]),
        (["01", "02"], ["2", "1.0"]),
        (["2020", "2021"], ["X2021", "X2020"]),
        (["2025-01-02", "2025-01-13"], ["13/01/2025", "02/01/2025"]),
        (["2025-01-02", "2025-01-13"], ["1/13/2025 0:00", "1/2/2025 0:00"]),
        (["2025-01", "2025-02"], ["Feb 2025", "2025-01-31"]),
        (["2025Q1", "2025Q2"], ["2025-04-01", "2025-01-01"]),
        (["09:00", "13:30"], ["1:30 PM", "09:00:00"]),
        (["Co", "CO"], ["CO", "Co"]),
        (["Na+", "Na-"], ["na-", "na+"]),
    ] {
        assert_eq!(labels(&own).pair(&labels(&given)), Pairing::Paired(vec![1, 0]), "{given:?}");
    }
}

#[test]
fn other_lists_go_by_position_or_do_not_match() {
    for (own, given, expected) in [
        (["a", "b"], ["x", "y"], Pairing::Unrelated),
        (["2025-01-02", "2025-02-02"], ["2025-02-03", "2025-01-03"], Pairing::Unrelated),
        (["a", "b"], ["0", "1"], Pairing::ByPosition),
        (["a", "a"], ["a", "a"], Pairing::ByPosition),
        (["a", "b"], ["b", "c"], Pairing::Mismatched),
        (["a", "b"], ["a", "a"], Pairing::Mismatched),
    ] {
        assert_eq!(labels(&own).pair(&labels(&given)), expected, "{given:?}");
    }
}

#[test]
fn levels_pair_by_name_and_a_constant_one_is_ignored() {
    let of = |levels: &[(&str, [&str; 2])]| {
        Labels::of_levels(
            levels.iter().map(|level| level.1.map(String::from).into()).collect(),
            levels.iter().map(|level| level.0.into()).collect(),
        )
    };
    let own = of(&[("from", ["a", "b"]), ("to", ["b", "a"])]);
    assert_eq!(
        own.pair(&of(&[("to", ["a", "b"]), ("from", ["b", "a"])])),
        Pairing::Paired(vec![1, 0])
    );
    assert_eq!(
        labels(&["a", "b"]).pair(&of(&[("site", ["x", "x"]), ("tag", ["b", "a"])])),
        Pairing::Paired(vec![1, 0])
    );
}
