//! One line of rules, read by recursive descent.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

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

/// A constant, the factors of some columns, which may repeat, and multiples of absolute values.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub(super) constant: f64,
    pub(super) terms: Vec<(usize, f64)>,
    pub(super) magnitudes: Vec<(f64, Sum)>,
}

impl Sum {
    fn of_number(constant: f64) -> Self {
        Self { constant, ..Self::default() }
    }

    pub(super) fn is_constant(&self) -> bool {
        self.terms.is_empty() && self.magnitudes.is_empty()
    }

    /// Applies a linear `map` to every factor.
    pub(super) fn mapped(mut self, map: impl Fn(f64) -> f64) -> Self {
        self.terms.iter_mut().for_each(|term| term.1 = map(term.1));
        self.magnitudes.iter_mut().for_each(|magnitude| magnitude.0 = map(magnitude.0));
        Self { constant: if self.constant == 0.0 { 0.0 } else { map(self.constant) }, ..self }
    }

    fn add(&mut self, other: Self) {
        self.constant += other.constant;
        self.terms.extend(other.terms);
        self.magnitudes.extend(other.magnitudes);
    }

    pub(super) fn less(&self, other: &Self) -> Self {
        let mut difference = self.clone();
        difference.add(other.clone().mapped(|value| -value));
        difference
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

/// What the rules so far have named.
#[derive(Default)]
pub(super) struct Names<'t> {
    pub(super) places: HashMap<Cow<'t, str>, usize>,
    /// See [`Rules::unquoted`](super::Rules::unquoted).
    pub(super) unquoted: BTreeSet<&'t str>,
}

const LAG: &str = "a lag reaches into another record, so it is not linear in this one; put the earlier value in a column of its own, or make each period's value an unknown";
const CONDITION: &str = "if is not linear, since it allows either of two cases; split the records by the condition, and give each part its own rules";
const PRODUCT: &str = "a product of two names is not linear; if one of them is known, give the product a column of its own, or take logarithms of all";

pub(super) struct Parser<'t, 'c> {
    line: &'t str,
    rest: &'t str,
    names: &'c mut Names<'t>,
    depth: usize,
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || matches!(letter, '_' | '.')
}

/// Whether the text before a colon names the rule. An apostrophe within a word opens no quotation.
fn is_bare_rule_name(text: &str) -> bool {
    let opens = |(at, _): (usize, &str)| !text[..at].ends_with(char::is_alphanumeric);
    let is_in_quotes = text.rmatch_indices(['\'', '‘', '’']).next().is_some_and(opens);
    !text.is_empty() && !text.contains(['#', '"', '=', '`', '“']) && !is_in_quotes
}

/// The mark that closes a quotation which `letter` opens.
fn closing(letter: char) -> Option<char> {
    [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')]
        .into_iter()
        .find(|marks| marks.0 == letter)
        .map(|marks| marks.1)
}

impl<'t, 'c> Parser<'t, 'c> {
    pub(super) fn new(line: &'t str, names: &'c mut Names<'t>) -> Self {
        Self { line, rest: line.trim_start(), names, depth: 0 }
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
            Some('[') => {
                return Fault(self.place(), format!("{LAG}; a name with brackets needs quotes"));
            }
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
            None => self.rest.split_once(':').filter(|(name, _)| is_bare_rule_name(name))?,
        };
        if quoted.is_none() && rest.starts_with(is_in_name) {
            let after = rest.find(|letter| !is_in_name(letter)).unwrap_or(rest.len());
            self.names.unquoted.insert(&self.rest[..name.len() + 1 + after]);
        }
        self.rest = rest.trim_start();
        Some(name.trim_end())
    }

    /// The next comparison's place, its relation, and whether it is strict.
    pub(super) fn relation(&mut self) -> Result<Option<(usize, Relation, bool)>, Fault> {
        let place = self.place();
        if self.take(&["!=", "<>", "≠"]).is_some() {
            return Err(Fault(place, "to be unequal is not convex; write < or >".into()));
        }
        let spellings: [(&[&str], _, _); 5] = [
            (&["<=", "=<", "≤"], Relation::AtMost, false),
            (&[">=", "=>", "≥"], Relation::AtLeast, false),
            (&["==", "="], Relation::Equal, false),
            (&["<"], Relation::AtMost, true),
            (&[">"], Relation::AtLeast, true),
        ];
        let found = spellings.into_iter().find(|spelling| self.take(spelling.0).is_some());
        Ok(found.map(|(_, relation, is_strict)| (place, relation, is_strict)))
    }

    pub(super) fn sum(&mut self) -> Result<Sum, Fault> {
        let mut sum = self.product()?;
        while self.rest.starts_with(['+', '-', '−']) {
            sum.add(self.product()?);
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
            match (operator == 4, next.is_constant()) {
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
                (false, false) if linear.is_constant() => {
                    above *= std::mem::replace(&mut linear, next).constant
                }
                (false, false) => {
                    return Err(Fault(place, PRODUCT.into()));
                }
            }
        }
    }

    fn factor(&mut self) -> Result<Sum, Fault> {
        let mut sign = 1.0;
        while let Some(found) = self.take(&["+", "-", "−"]) {
            sign *= if found == 0 { 1.0 } else { -1.0 };
        }
        Ok(self.unsigned()?.mapped(|value| sign * value))
    }

    fn unsigned(&mut self) -> Result<Sum, Fault> {
        let place = self.place();
        let first = self.rest.chars().next().unwrap_or('#');
        if first == '(' {
            return self.parenthesized(&[]);
        } else if let Some(mark) = closing(first) {
            let name = self.quoted(first.len_utf8(), mark);
            let unclosed = || Fault(place, "this quotation is empty, or is not closed".into());
            return Ok(self.column(name.ok_or_else(unclosed)?));
        } else if first.is_ascii_digit() || first == '.' {
            return self.number();
        } else if !is_in_name(first) {
            return Err(self.unexpected("a name or a number"));
        }
        let length = self.rest.find(|letter| !is_in_name(letter)).unwrap_or(self.rest.len());
        let name = self.advance(length);
        if self.rest.starts_with('(') {
            self.function(place, name)
        } else if name.eq_ignore_ascii_case("if")
            && self.rest.starts_with(|next| is_in_name(next) || closing(next).is_some())
        {
            Err(Fault(place, CONDITION.into()))
        } else if name.eq_ignore_ascii_case("inf") {
            self.names.unquoted.insert(name);
            Ok(Sum::of_number(f64::INFINITY))
        } else {
            Ok(self.column(name.into()))
        }
    }

    fn column(&mut self, name: Cow<'t, str>) -> Sum {
        let count = self.names.places.len();
        let place = *self.names.places.entry(name).or_insert(count);
        Sum { terms: vec![(place, 1.0)], ..Sum::default() }
    }

    fn number(&mut self) -> Result<Sum, Fault> {
        let (number, length) = fast_float2::parse_partial::<f64, _>(self.rest)
            .map_err(|_| self.unexpected("a name or a number"))?;
        if self.rest[length..].starts_with(is_in_name) {
            let cause = "this is no number; write * for a product, and quote a name that begins with a digit";
            return Err(Fault(self.place(), cause.into()));
        }
        let text = self.advance(length);
        self.names.unquoted.insert(text);
        Ok(Sum::of_number(number))
    }

    /// The sum of what stands in the next parentheses, with any of the `separators` between its parts.
    fn parenthesized(&mut self, separators: &[&str]) -> Result<Sum, Fault> {
        self.depth += 1;
        if self.depth > MOST_NESTING {
            let cause = format!("parentheses are nested more than {MOST_NESTING} deep");
            return Err(Fault(self.place(), cause));
        }
        self.advance(1);
        let mut inner = self.sum()?;
        while self.take(separators).is_some() {
            inner.add(self.sum()?);
        }
        self.depth -= 1;
        self.take(&[")"]).ok_or_else(|| self.unexpected("an operator or a closing parenthesis"))?;
        Ok(inner)
    }

    fn function(&mut self, place: usize, name: &str) -> Result<Sum, Fault> {
        let is_earlier =
            ["(t-", "(t -", "(t+", "(t +", "(-1)"].iter().any(|text| self.rest.starts_with(text));
        let cause = match &*name.to_lowercase() {
            "sum" => return self.parenthesized(&[",", ";"]),
            "abs" => return self.magnitude(place),
            "if" | "ifelse" | "iif" | "if_else" => CONDITION.into(),
            "lag" | "lead" | "shift" | "diff" | "prev" | "previous" => LAG.into(),
            _ if is_earlier => LAG.into(),
            _ => format!(
                "the function {name} is not linear, and only sum and abs are known; write * for a product"
            ),
        };
        Err(Fault(place, cause))
    }

    fn magnitude(&mut self, place: usize) -> Result<Sum, Fault> {
        let inner = self.parenthesized(&[])?;
        if inner.is_constant() {
            Ok(Sum::of_number(inner.constant.abs()))
        } else if inner.magnitudes.is_empty() {
            Ok(Sum { magnitudes: vec![(1.0, inner)], ..Sum::default() })
        } else {
            Err(Fault(place, "an abs within an abs is not convex".into()))
        }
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
