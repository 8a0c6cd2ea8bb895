//! Whether labels name times, and whether they are in order.

use super::keys::{MONTHS, Moment, moment};
use super::{Labels, folded};

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// What a number may count, as its heading or before it, to be a time.
const UNITS: [&str; 22] = [
    "time", "t", "ds", "date", "year", "yr", "quarter", "q", "month", "week", "w", "day", "d",
    "hour", "hr", "h", "minute", "min", "second", "period", "step", "shift",
];

/// Whether a label is a date or a time of day.
pub fn is_time(label: &str) -> bool {
    let read = moment(label, false).or_else(|| moment(label, true));
    matches!(read, Some(Moment::Time(_) | Moment::Date(..)))
}

impl Labels {
    /// Whether neighbours are neighbours in time: the labels are times in order, only count, or are none.
    pub fn are_in_time_order(&self) -> bool {
        self.is_empty()
            || self.is_numbering()
            || self.levels().any(|(name, labels)| is_timeline(name, labels))
    }
}

fn is_unit(word: &str) -> bool {
    UNITS.contains(&word)
        || word.strip_suffix('s').is_some_and(|one| one.len() > 2 && UNITS.contains(&one))
}

fn is_timeline(name: &str, labels: &[String]) -> bool {
    let is_headed =
        name.is_empty() || folded(name).split(|letter: char| !letter.is_alphabetic()).any(is_unit);
    let position = |label: &String, is_day_first: bool| match moment(label, is_day_first) {
        Some(Moment::Number(_)) if !is_headed => None,
        Some(moment) => Some(moment.position()),
        None => counted(label),
    };
    let is_ordered = |is_day_first: bool| {
        let positions: Option<Vec<f64>> =
            labels.iter().map(|label| position(label, is_day_first)).collect();
        positions.is_some_and(|positions| is_monotone(&positions))
    };
    is_ordered(false) || is_ordered(true) || is_cycle(labels)
}

/// The number in a label such as `hour 12` or `t3`.
fn counted(label: &str) -> Option<f64> {
    let label = folded(label);
    let unit = label.trim_end_matches(|letter: char| letter.is_ascii_digit());
    label[unit.len()..].parse().ok().filter(|_| is_unit(unit.trim_end_matches([' ', '_', '-'])))
}

/// A clock that is set back in autumn, or a stamp that repeats, may break the order once in this many steps.
const STEPS_PER_LAPSE: usize = 20;

fn is_monotone(positions: &[f64]) -> bool {
    let steps = positions.len().saturating_sub(1);
    let rising = positions.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let falling = positions.windows(2).filter(|pair| pair[0] > pair[1]).count();
    steps - rising.max(falling) <= steps / STEPS_PER_LAPSE
}

/// Whether the labels are weekdays or months, each after the one before.
fn is_cycle(labels: &[String]) -> bool {
    [&WEEKDAYS[..], &MONTHS].into_iter().any(|names| {
        let place = |label: &String| {
            let label = folded(label);
            names.iter().position(|name| label.len() >= 3 && name.starts_with(&label))
        };
        let places: Option<Vec<usize>> = labels.iter().map(place).collect();
        places.is_some_and(|places| places.windows(2).all(|pair| pair[1] > pair[0] || pair[1] == 0))
    })
}
