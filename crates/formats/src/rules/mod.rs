//! Linear rules in words, such as `mixer: feed + recycle = "mixed flow"`.

mod expression;

use crate::{Array, Error, Model};
use expression::{Fault, Parser, Relation, Sum};
use std::collections::HashMap;

/// The letters of a long line that are shown on either side of a mistake.
const SHOWN_AROUND: usize = 50;

/// Some names' weighted sum, which must lie between two sides.
struct Row {
    entries: Vec<(usize, f64)>,
    sides: (f64, f64),
}

pub(crate) fn read(text: &str) -> Result<Model, Error> {
    let (mut columns, mut entries) = (HashMap::new(), Vec::new());
    let (at_least, at_most, lower, upper, row_labels, column_labels, notes) = Default::default();
    let mut model = Model {
        matrix: Array::sparse(0, 0, Vec::new()),
        at_least,
        at_most,
        lower,
        upper,
        row_labels,
        column_labels,
        notes,
    };
    for (number, line) in (1..).zip(text.lines()) {
        let mut parser = Parser::new(line, &mut columns);
        let Some((label, rows)) =
            rule(&mut parser).map_err(|fault| pointing(line, fault).at(number))?
        else {
            continue;
        };
        model.lower.resize(columns.len(), f64::NEG_INFINITY);
        model.upper.resize(columns.len(), f64::INFINITY);
        for Row { entries: own, sides: (low, high) } in rows {
            if let [(j, factor)] = own[..] {
                let (low, high) = if factor > 0.0 {
                    (low / factor, high / factor)
                } else {
                    (high / factor, low / factor)
                };
                let (low, high) = (model.lower[j].max(low + 0.0), model.upper[j].min(high + 0.0));
                // A bound that contradicts an earlier one stays a rule, so that the conflict gets its name.
                if low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY {
                    (model.lower[j], model.upper[j]) = (low, high);
                    continue;
                }
            }
            entries.extend(
                own.into_iter().map(|(j, value)| (model.at_most.len() as u32, j as u32, value)),
            );
            model.at_least.push(low);
            model.at_most.push(high);
            model.row_labels.push(label.into());
        }
    }
    if columns.is_empty() {
        return Err(Error::new("there is no rule")
            .hint("write one on each line, such as: total = north + south"));
    }
    model.column_labels.resize(columns.len(), String::new());
    columns.into_iter().for_each(|(name, j)| model.column_labels[j] = name.into_owned());
    Ok(Model {
        matrix: Array::sparse(model.at_most.len(), model.lower.len(), vec![entries]),
        ..model
    })
}

/// A line's name, or else its text, and its rows. `None` for a line without a rule.
fn rule<'t>(parser: &mut Parser<'t, '_>) -> Result<Option<(&'t str, Vec<Row>)>, Fault> {
    let name = parser.rule_name();
    if parser.is_at_end() && name.is_none() {
        return Ok(None);
    }
    let (start, mut left, mut rows) = (parser.place(), parser.sum()?, Vec::<Row>::new());
    let mut last = None;
    while let Some((place, relation)) = parser.relation()? {
        if last.replace(relation).is_some_and(|last| last != relation) {
            return Err(Fault(place, "the signs of a range must point the same way".into()));
        }
        let right = parser.sum()?;
        let Sum { constant, terms } = left.less(&right);
        let entries = expression::combined(terms);
        let is_open = constant.is_infinite()
            && relation == if constant < 0.0 { Relation::AtMost } else { Relation::AtLeast };
        if entries.is_empty() {
            return Err(Fault(place, "this compares no name, or the names cancel".into()));
        } else if !((constant.is_finite() || is_open)
            && entries.iter().all(|entry| entry.1.is_finite()))
        {
            return Err(Fault(place, "a number here is too large".into()));
        }
        let side = 0.0 - constant;
        let mut row = Row {
            entries,
            sides: (
                if relation == Relation::AtMost { f64::NEG_INFINITY } else { side },
                if relation == Relation::AtLeast { f64::INFINITY } else { side },
            ),
        };
        // Each name has the sign that it is written with, where the other side is a number.
        if left.terms.is_empty() {
            row = Row {
                entries: row.entries.iter().map(|&(j, value)| (j, -value)).collect(),
                sides: (0.0 - row.sides.1, 0.0 - row.sides.0),
            };
        }
        match rows.last_mut().filter(|last| last.entries == row.entries) {
            Some(last) if last.sides.0.max(row.sides.0) > last.sides.1.min(row.sides.1) => {
                return Err(Fault(place, "no value lies in this range".into()));
            }
            Some(last) => {
                last.sides = (last.sides.0.max(row.sides.0), last.sides.1.min(row.sides.1))
            }
            None => rows.push(row),
        }
        left = right;
    }
    if !parser.is_at_end() || rows.is_empty() {
        return Err(parser.unexpected(if rows.is_empty() {
            "an operator, or one of =, <= and >="
        } else {
            "an operator or the end of the rule"
        }));
    }
    Ok(Some((name.unwrap_or(parser.text_since(start)), rows)))
}

/// The error, with the line and a mark below the place.
fn pointing(line: &str, Fault(place, cause): Fault) -> Error {
    let plain = |letter: char| if letter.is_control() { ' ' } else { letter };
    let (count, before) = (line[..place].chars().count(), line[..place].chars().map(plain));
    let skipped = count.saturating_sub(SHOWN_AROUND);
    let shown: String =
        before.skip(skipped).chain(line[place..].chars().map(plain).take(SHOWN_AROUND)).collect();
    Error::new(format!(
        "column {}: {cause}\n    {shown}\n    {}^",
        count + 1,
        " ".repeat(count - skipped)
    ))
}
