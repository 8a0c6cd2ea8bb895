//! Ever looser ways to read a label, under which those that are the same to a person become equal.

use crate::calendar;
use std::collections::HashSet;
use unicode_normalization::UnicodeNormalization;

/// A spreadsheet takes a cell that begins with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];
pub(super) const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

type Keys = (Vec<String>, Vec<String>);

/// Reads two lists of labels.
type Reading = fn(&[String], &[String]) -> Keys;

pub(super) const KEYS: [Reading; 5] = [
    |own, given| both(own, given, exact),
    |own, given| both(own, given, folded),
    |own, given| dated(own, given, false),
    |own, given| dated(own, given, true),
    |own, given| both(own, given, words),
];

fn both(own: &[String], given: &[String], key: fn(&str) -> String) -> Keys {
    (own.iter().map(|label| key(label)).collect(), given.iter().map(|label| key(label)).collect())
}

/// The label with an apostrophe before it, if a spreadsheet would otherwise compute it.
pub fn as_plain_text(label: &str) -> String {
    format!("{}{label}", if label.starts_with(FORMULA_STARTS) { "'" } else { "" })
}

/// Without spaces around it, or the apostrophe of [`as_plain_text`].
fn exact(label: &str) -> String {
    let label = label.trim();
    label.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS)).unwrap_or(label).into()
}

/// Without letter case, with accents in one encoding, and with no-break spaces and line breaks as plain spaces.
pub fn folded(label: &str) -> String {
    let lower = exact(label).to_lowercase();
    let composed = if lower.is_ascii() { lower } else { lower.nfc().collect() };
    composed.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// R puts an X before a name that begins with a digit.
fn without_r_prefix(label: &str) -> &str {
    label
        .strip_prefix('x')
        .filter(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))
        .unwrap_or(label)
}

/// The letters and digits alone, word by word, which is what R's names and code names keep.
fn words(label: &str) -> String {
    let label = folded(label);
    let words: Vec<&str> = without_r_prefix(&label)
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    // A sign is part of a number or of an ion's name.
    let signs: String = [label.chars().next(), label.chars().last()]
        .into_iter()
        .flatten()
        .filter(|letter| "+-<>".contains(*letter))
        .collect();
    if words.is_empty() { label } else { words.join(" ") + &signs }
}

/// A time without its zone, and the seconds by which that zone is ahead of UTC.
fn without_zone(text: &str) -> (&str, f64) {
    let text = text.trim_end_matches("utc").trim_end_matches('z').trim();
    let zoned = || {
        let at = text.rfind(['+', '-'])?;
        let digits = text[at + 1..].replace(':', "");
        let minutes = match digits.len() {
            2 => 60 * digits.parse::<u32>().ok()?,
            4 => digits.parse::<u32>().ok().map(|both| 60 * (both / 100) + both % 100)?,
            _ => return None,
        };
        // After a time without seconds, it is rather the end of a period such as 12:00-13:00.
        let is_zone = minutes == 0 || (minutes <= 14 * 60 && text[..at].matches(':').count() == 2);
        let sign = if text[at..].starts_with('-') { -1.0 } else { 1.0 };
        is_zone.then(|| (text[..at].trim(), sign * 60.0 * f64::from(minutes)))
    };
    zoned().unwrap_or((text, 0.0))
}

/// The seconds since midnight of `13:00`, `13:00:00` or `1:00 pm`, in UTC if it names a zone.
fn time_of_day(text: &str) -> Option<f64> {
    let (text, ahead) = without_zone(text);
    let half = [("am", 0.0), ("pm", 12.0)]
        .into_iter()
        .find_map(|(mark, hours)| Some((text.strip_suffix(mark)?.trim(), hours)));
    let fields: Vec<f64> = half
        .map_or(text, |half| half.0)
        .split(':')
        .map(|field| field.parse().ok())
        .collect::<Option<_>>()?;
    let hours = half.map_or(fields[0], |(_, offset)| fields[0] % 12.0 + offset);
    ((2..=3).contains(&fields.len()) || half.is_some()).then(|| {
        3600.0 * hours + 60.0 * fields.get(1).unwrap_or(&0.0) + fields.get(2).unwrap_or(&0.0)
            - ahead
    })
}

/// The year, month and day of a date, where a month or a quarter stands for its first day.
fn day(text: &str, is_day_first: bool) -> Option<[u32; 3]> {
    let spaced = text.replace('q', " q ");
    let fields: Vec<&str> = spaced
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|field| !field.is_empty())
        .collect();
    let month = |field: &&str| {
        Some(
            1 + MONTHS.iter().position(|name| field.len() >= 3 && name.starts_with(*field))? as u32,
        )
    };
    let named = fields.iter().find_map(month);
    let rest = fields.iter().filter(|field| month(field).is_none() && **field != "q");
    let mut numbers: Vec<u32> = rest.map(|field| field.parse().ok()).collect::<Option<_>>()?;
    let is_year_first = *numbers.first()? > 999;
    let year =
        if is_year_first { numbers.remove(0) } else { numbers.pop().filter(|&year| year > 999)? };
    let [month, day] = match (named, &numbers[..]) {
        (Some(month), []) => [month, 1],
        (Some(month), &[day]) => [month, day],
        (None, &[quarter @ 1..=4]) if fields.contains(&"q") => [3 * quarter - 2, 1],
        (None, &[month]) => [month, 1],
        (None, &[day, month]) if is_day_first && !is_year_first => [month, day],
        (None, &[month, day]) => [month, day],
        _ => return None,
    };
    ((1..=12).contains(&month) && (1..=31).contains(&day)).then_some([year, month, day])
}

/// A label that is a number or a point in time.
#[derive(Clone, Copy)]
pub(super) enum Moment {
    Number(f64),
    /// In seconds since midnight.
    Time(f64),
    /// The year, month and day, and the seconds since that day began.
    Date([u32; 3], f64),
}

impl Moment {
    /// The number, or the seconds since some fixed instant.
    pub(super) fn position(self) -> f64 {
        match self {
            Self::Number(value) | Self::Time(value) => value,
            Self::Date(date, seconds) => {
                86_400.0 * calendar::day_number(date.map(i64::from)) as f64 + seconds
            }
        }
    }

    /// One spelling for equal moments. A period may be named by any day of its month.
    fn key(self, is_monthly: bool) -> String {
        match self {
            Self::Number(value) => format!("{}", value + 0.0),
            Self::Time(seconds) => format!("{seconds} s"),
            Self::Date([year, month, _], _) if is_monthly => format!("{year}-{month}"),
            Self::Date(..) => format!("{:.4} t", self.position()),
        }
    }
}

pub(super) fn moment(label: &str, is_day_first: bool) -> Option<Moment> {
    let label = folded(label);
    if let Some(number) = label.parse::<f64>().ok().filter(|number| number.abs() < 1e15) {
        return Some(Moment::Number(number));
    }
    let split = label
        .find(':')
        .map(|colon| label[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
    let (date, time) = label.split_at(split.unwrap_or(label.len()));
    let date = without_r_prefix(date.trim_end_matches([' ', 't', ',']));
    if let Some(seconds) = time_of_day(&label).filter(|_| date.is_empty() || split.is_none()) {
        return Some(Moment::Time(seconds));
    }
    // A month's name may end in the letter that joins a date to its time.
    let date = day(date, is_day_first).or_else(|| day(&label, is_day_first))?;
    let seconds = if time.is_empty() { 0.0 } else { time_of_day(time)? };
    Some(Moment::Date(date, seconds))
}

/// `1/2/2025` is read in the way that makes more of its list dates, and then more of those the other list's.
fn dated(own: &[String], given: &[String], is_monthly: bool) -> Keys {
    let readings = |labels: &[String]| {
        let prefers_day = labels.first().is_some_and(|label| label.contains('.'));
        [prefers_day, !prefers_day].map(|is_day_first| {
            labels
                .iter()
                .map(|label| Some(moment(label, is_day_first)?.key(is_monthly)))
                .collect::<Vec<_>>()
        })
    };
    let (left, right) = (readings(own), readings(given));
    // Days that differ are different labels, unless one list names whole months.
    let names_months = |labels: &[String]| {
        labels.iter().all(|label| {
            label
                .split(|letter: char| !letter.is_alphanumeric())
                .filter(|field| !field.is_empty())
                .count()
                <= 2
        })
    };
    let is_allowed = !is_monthly || names_months(own) || names_months(given);
    let merit = |&(left, right): &(&Vec<Option<String>>, &Vec<Option<String>>)| {
        let known: HashSet<&String> = right.iter().flatten().collect();
        (
            left.iter().chain(right).flatten().count(),
            left.iter().flatten().filter(|key| known.contains(key)).count(),
        )
    };
    let ways = [
        (&left[1], &right[1]),
        (&left[1], &right[0]),
        (&left[0], &right[1]),
        (&left[0], &right[0]),
    ];
    let (left, right) = ways.into_iter().max_by_key(merit).unwrap_or(ways[3]);
    let keys = |moments: &[Option<String>], labels: &[String]| {
        moments
            .iter()
            .zip(labels)
            .map(|(moment, label)| {
                moment.clone().filter(|_| is_allowed).unwrap_or_else(|| folded(label))
            })
            .collect()
    };
    (keys(left, own), keys(right, given))
}
