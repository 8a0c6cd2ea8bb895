//! One line of rules, read by recursive descent.

use std::borrow::Cow;
use std::collections::HashMap;

/// The deepest parentheses, which keeps the recursion within any stack.
const MOST_NESTING: usize = 100;

/// The place of a mistake in its line, in bytes, and what is wrong.
pub(super) struct Fault(pub(super) usize, pub(super) String);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Relation {
    AtMost,
    Equal,
    AtLeast,
}

/// A constant, and the factors of some columns, which may repeat.
#[derive(Default)]
pub(super) struct Sum {
    pub(super) constant: f64,
    pub(super) terms: Vec<(usize, f64)>,
}

impl Sum {
    fn mapped(mut self, map: impl Fn(f64) -> f64) -> Self {
        self.terms.iter_mut().for_each(|term| term.1 = map(term.1));
        Self { constant: if self.constant == 0.0 { 0.0 } else { map(self.constant) }, ..self }
    }

    pub(super) fn less(&self, other: &Self) -> Self {
        let terms =
            self.terms.iter().copied().chain(other.terms.iter().map(|&(j, factor)| (j, -factor)));
        Self { constant: self.constant - other.constant, terms: terms.collect() }
    }
}

/// Each column once, without those whose factors cancel.
pub(super) fn combined(mut terms: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    terms.sort_by_key(|term| term.0);
    let sum = |same: &[(usize, f64)]| {
        let (sum, size) =
            same.iter().fold((0.0, 0.0), |(sum, size), term| (sum + term.1, size + term.1.abs()));
        (!(sum.abs() <= 4.0 * f64::EPSILON * size && size.is_finite())).then_some((same[0].0, sum))
    };
    terms.chunk_by(|a, b| a.0 == b.0).filter_map(sum).collect()
}

pub(super) struct Parser<'t, 'c> {
    line: &'t str,
    rest: &'t str,
    columns: &'c mut HashMap<Cow<'t, str>, usize>,
    depth: usize,
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || matches!(letter, '_' | '.')
}

/// The mark that closes a quotation which `letter` opens.
fn closing(letter: char) -> Option<char> {
    [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')]
        .into_iter()
        .find(|marks| marks.0 == letter)
        .map(|marks| marks.1)
}

impl<'t, 'c> Parser<'t, 'c> {
    pub(super) fn new(line: &'t str, columns: &'c mut HashMap<Cow<'t, str>, usize>) -> Self {
        Self { line, rest: line.trim_start(), columns, depth: 0 }
    }

    pub(super) fn place(&self) -> usize {
        self.line.len() - self.rest.len()
    }

    pub(super) fn text_since(&self, start: usize) -> &'t str {
        self.line[start..self.place()].trim_end()
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.rest.is_empty() || self.rest.starts_with('#')
    }

    fn advance(&mut self, bytes: usize) -> &'t str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest.trim_start();
        taken
    }

    /// Takes the first of the `symbols` that comes next, and returns its place among them.
    fn take(&mut self, symbols: &[&str]) -> Option<usize> {
        let found = symbols.iter().position(|symbol| self.rest.starts_with(symbol))?;
        self.advance(symbols[found].len());
        Some(found)
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Fault {
        let found = match self.rest.chars().next().filter(|_| !self.is_at_end()) {
            None => "the rule ends".into(),
            Some('^') => return Fault(self.place(), "a power is not linear".into()),
            Some(letter) if is_in_name(letter) => {
                "a name or number follows; quote a name with spaces, and write * for a product"
                    .into()
            }
            Some(',') => {
                "a comma follows; write numbers with a decimal point and no separators".into()
            }
            Some(letter) => format!("{letter:?} follows"),
        };
        Fault(self.place(), format!("{wanted} is needed here, but {found}"))
    }

    /// What stands before a colon outside quotes.
    pub(super) fn rule_name(&mut self) -> Option<&'t str> {
        let quoted =
            self.rest.chars().next().and_then(|first| Some((first.len_utf8(), closing(first)?)));
        let (name, rest) = match quoted {
            Some((opening, mark)) => self.rest[opening..]
                .split_once(mark)
                .and_then(|(name, rest)| Some((name, rest.trim_start().strip_prefix(':')?)))?,
            None => self.rest.split_once(':').filter(|(name, _)| {
                !name.contains(['#', '"', '=', '`', '“']) && !name.is_empty()
            })?,
        };
        self.rest = rest.trim_start();
        Some(name.trim_end())
    }

    pub(super) fn relation(&mut self) -> Result<Option<(usize, Relation)>, Fault> {
        let place = self.place();
        Ok(Some((
            place,
            match self.take(&["<=", "=<", "≤", ">=", "=>", "≥", "==", "=", "<", ">", "!="]) {
                None => return Ok(None),
                Some(0..3) => Relation::AtMost,
                Some(3..6) => Relation::AtLeast,
                Some(6..8) => Relation::Equal,
                Some(_) => {
                    return Err(Fault(
                        place,
                        "no nearest point obeys a strict inequality; write <=, >= or =".into(),
                    ));
                }
            },
        )))
    }

    pub(super) fn sum(&mut self) -> Result<Sum, Fault> {
        let mut sum = self.product()?;
        while self.rest.starts_with(['+', '-', '−']) {
            let next = self.product()?;
            sum.constant += next.constant;
            sum.terms.extend(next.terms);
        }
        Ok(sum)
    }

    fn product(&mut self) -> Result<Sum, Fault> {
        // The constant factors are gathered first, so that a long sum is scaled only once.
        let (mut linear, mut above, mut below) = (self.factor()?, 1.0, 1.0);
        loop {
            let place = self.place();
            let Some(operator) = self.take(&["**", "*", "×", "·", "/"]) else {
                return Ok(linear.mapped(|value| value * above / below));
            };
            if operator == 0 {
                return Err(Fault(place, "a power is not linear".into()));
            }
            let next = self.factor()?;
            match (operator == 4, next.terms.is_empty()) {
                (true, false) => {
                    return Err(Fault(
                        place,
                        "dividing by a name is not linear; multiply both sides by it".into(),
                    ));
                }
                (true, true) if next.constant == 0.0 => {
                    return Err(Fault(place, "this divides by zero".into()));
                }
                (true, true) => below *= next.constant,
                (false, true) => above *= next.constant,
                (false, false) if linear.terms.is_empty() => {
                    above *= std::mem::replace(&mut linear, next).constant
                }
                (false, false) => {
                    return Err(Fault(place, "a product of two names is not linear".into()));
                }
            }
        }
    }

    fn factor(&mut self) -> Result<Sum, Fault> {
        let mut sign = 1.0;
        while let Some(found) = self.take(&["+", "-", "−"]) {
            sign *= if found == 0 { 1.0 } else { -1.0 };
        }
        let (place, first) = (self.place(), self.rest.chars().next().unwrap_or('#'));
        let name = if self.take(&["("]).is_some() {
            self.depth += 1;
            if self.depth > MOST_NESTING {
                return Err(Fault(
                    place,
                    format!("parentheses are nested more than {MOST_NESTING} deep"),
                ));
            }
            let inner = self.sum()?;
            self.depth -= 1;
            return self
                .take(&[")"])
                .map(|_| inner.mapped(|value| sign * value))
                .ok_or_else(|| self.unexpected("an operator or a closing parenthesis"));
        } else if let Some(mark) = closing(first) {
            self.quoted(first.len_utf8(), mark)
                .ok_or_else(|| Fault(place, "this quotation is empty, or is not closed".into()))?
        } else if first.is_ascii_digit() || first == '.' {
            let (number, length) = fast_float2::parse_partial::<f64, _>(self.rest)
                .map_err(|_| self.unexpected("a name or a number"))?;
            if self.rest[length..].starts_with(is_in_name) {
                return Err(Fault(place, "this is no number; write * for a product, and quote a name that begins with a digit".into()));
            }
            self.advance(length);
            return Ok(Sum { constant: sign * number, terms: Vec::new() });
        } else if is_in_name(first) {
            let name = self
                .advance(self.rest.find(|letter| !is_in_name(letter)).unwrap_or(self.rest.len()));
            if self.rest.starts_with('(') {
                return Err(Fault(
                    place,
                    format!("the function {name} is not linear; write * for a product"),
                ));
            } else if name.eq_ignore_ascii_case("inf") {
                return Ok(Sum { constant: sign * f64::INFINITY, terms: Vec::new() });
            }
            name.into()
        } else {
            return Err(self.unexpected("a name or a number"));
        };
        let count = self.columns.len();
        Ok(Sum { constant: 0.0, terms: vec![(*self.columns.entry(name).or_insert(count), sign)] })
    }

    /// A doubled mark stands for itself.
    fn quoted(&mut self, opening: usize, mark: char) -> Option<Cow<'t, str>> {
        let (text, mut end) = (&self.rest[opening..], 0);
        loop {
            end += text[end..].find(mark)?;
            if !text[end + mark.len_utf8()..].starts_with(mark) {
                break;
            }
            end += 2 * mark.len_utf8();
        }
        let name = &text[..end];
        self.advance(opening + end + mark.len_utf8());
        (!name.trim().is_empty()).then(|| {
            if name.contains(mark) {
                name.replace(&format!("{mark}{mark}"), &mark.to_string()).into()
            } else {
                name.into()
            }
        })
    }
}
