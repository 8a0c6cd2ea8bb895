//! One rule: a chain of comparisons, as linear conditions.

use super::expression::{Fault, Parser, Relation, Sum, combined};
use super::{Condition, Rule};

/// Each `abs` in one comparison doubles its conditions.
const MOST_MAGNITUDES: usize = 8;

/// `None` for a line without a rule. A name in the line itself wins over the `given` one.
pub(super) fn rule<'t>(
    parser: &mut Parser<'t, '_>,
    given: Option<&'t str>,
) -> Result<Option<Rule>, Fault> {
    let name = parser.rule_name();
    if parser.is_at_end() && name.is_none() {
        return Ok(None);
    }
    let start = parser.place();
    let mut left = parser.sum()?;
    let mut conditions: Vec<Condition> = Vec::new();
    let mut direction = None;
    while let Some((place, relation, is_strict)) = parser.relation()? {
        let fault = |cause: &str| Fault(place, cause.into());
        if direction.replace(relation).is_some_and(|last| last != relation) {
            return Err(fault("the signs of a range must point the same way"));
        }
        let right = parser.sum()?;
        for difference in without_magnitudes(left.less(&right), relation).map_err(fault)? {
            let mut condition = compared(difference, relation, is_strict).map_err(fault)?;
            // Each name has the sign that it is written with, where the other side is a number.
            if left.is_constant() {
                condition.negate();
            }
            match conditions.last_mut().filter(|last| last.entries == condition.entries) {
                Some(last) => last.narrow(&condition).map_err(fault)?,
                None => conditions.push(condition),
            }
        }
        left = right;
    }
    if conditions.is_empty() {
        return Err(parser.unexpected("an operator, or one of =, <= and >="));
    } else if !parser.is_at_end() {
        return Err(parser.unexpected("an operator or the end of the rule"));
    }
    let label = name.or(given).unwrap_or(parser.text_since(start)).into();
    Ok(Some(Rule { label, conditions }))
}

/// A sum with absolute values is at most 0 if it is so with either sign in place of each.
fn without_magnitudes(mut sum: Sum, relation: Relation) -> Result<Vec<Sum>, &'static str> {
    let magnitudes = std::mem::take(&mut sum.magnitudes);
    if magnitudes.len() > MOST_MAGNITUDES {
        return Err("a comparison may have at most eight abs; give each its own limit");
    }
    let mut sums = vec![sum];
    for (factor, inner) in magnitudes {
        if relation != if factor >= 0.0 { Relation::AtMost } else { Relation::AtLeast } {
            return Err(
                "abs can only be limited from above, as in abs(a - b) <= 1; otherwise it is not convex, so state the side that you mean",
            );
        }
        let with = |sum: &Sum, factor: f64| sum.less(&inner.clone().mapped(|value| value * factor));
        sums = sums.iter().flat_map(|sum| [with(sum, -factor), with(sum, factor)]).collect();
    }
    Ok(sums)
}

/// The condition that `difference` stands in this `relation` to 0.
fn compared(
    difference: Sum,
    relation: Relation,
    is_strict: bool,
) -> Result<Condition, &'static str> {
    let Sum { constant, terms, .. } = difference;
    let entries = combined(terms);
    let is_open = constant.is_infinite()
        && relation == if constant < 0.0 { Relation::AtMost } else { Relation::AtLeast };
    if entries.is_empty() {
        return Err("this compares no name, or the names cancel");
    } else if !((constant.is_finite() || is_open)
        && entries.iter().all(|entry| entry.1.is_finite()))
    {
        return Err("a number here is too large");
    }
    let side = 0.0 - constant;
    Ok(Condition {
        entries,
        at_least: if relation == Relation::AtMost { f64::NEG_INFINITY } else { side },
        at_most: if relation == Relation::AtLeast { f64::INFINITY } else { side },
        is_strict: [Relation::AtLeast, Relation::AtMost].map(|own| is_strict && own == relation),
    })
}

impl Condition {
    fn negate(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.1 = -entry.1);
        (self.at_least, self.at_most) = (0.0 - self.at_most, 0.0 - self.at_least);
        self.is_strict.reverse();
    }

    /// Takes the tighter sides of another condition on the same sum.
    fn narrow(&mut self, other: &Self) -> Result<(), &'static str> {
        if other.at_least > self.at_least {
            (self.at_least, self.is_strict[0]) = (other.at_least, other.is_strict[0]);
        }
        if other.at_most < self.at_most {
            (self.at_most, self.is_strict[1]) = (other.at_most, other.is_strict[1]);
        }
        if self.at_least > self.at_most { Err("no value lies in this range") } else { Ok(()) }
    }
}
