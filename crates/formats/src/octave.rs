//! The text files of Octave's `save`, whose comments say what the numbers below them mean.

use crate::array::checked_entry;
use crate::binary::index;
use crate::error::quoted;
use crate::request::{Allowed, Request};
use crate::{Array, Error, Loaded, limits, number, variables};

/// Octave writes one comment before the first variable; people may add a few.
const LINES_SEARCHED: usize = 20;
/// The last word of each type that holds numbers.
const NUMERIC: [&str; 6] = ["scalar", "bool", "matrix", "null_matrix", "range", "double_range"];
const OTHER: [&str; 4] = ["string", "sq_string", "struct", "cell"];
/// A range ends at its limit if rounding alone, of this many ulps, would leave it short.
const RANGE_SLACK: f64 = 3.0 * f64::EPSILON;

#[derive(Default)]
struct Variable<'a> {
    name: &'a str,
    /// The text of each comment below the name.
    comments: Vec<&'a str>,
    /// The other lines, with their numbers.
    lines: Vec<(usize, &'a str)>,
}

fn comment(line: &str) -> Option<&str> {
    line.strip_prefix(['#', '%']).map(str::trim)
}

fn split<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<Variable<'a>> {
    let mut all: Vec<Variable<'a>> = Vec::new();
    for (line, number) in lines.zip(1..) {
        let comment = comment(line);
        if let Some(name) = comment.and_then(|text| text.strip_prefix("name:")) {
            all.push(Variable { name: name.trim(), ..Variable::default() });
        } else if let Some(variable) = all.last_mut() {
            variable.comments.extend(comment);
            variable.lines.extend(comment.is_none().then_some((number, line)));
        }
    }
    all
}

/// A table may have such comments too, but not Octave's types with their sizes.
pub(crate) fn is_saved(text: &str) -> bool {
    let head = text
        .lines()
        .take(LINES_SEARCHED)
        .take_while(|line| line.trim().is_empty() || comment(line).is_some());
    split(head).first().is_some_and(|first| match first.last_word() {
        "matrix" => ["rows", "ndims", "size"].iter().any(|key| first.field(key).is_some()),
        word => {
            NUMERIC.contains(&word)
                || OTHER.contains(&word)
                || text.starts_with("# Created by Octave")
        }
    })
}

pub(crate) fn read(text: &str, request: &Request<'_>) -> Result<Loaded, Error> {
    // The structures and cell arrays that are open, each with the members still to come.
    let (mut open, mut found): (Vec<(&str, usize)>, _) = (Vec::new(), Vec::new());
    for variable in split(text.lines()) {
        while open.pop_if(|(_, left)| *left == 0).is_some() {}
        open.last_mut().into_iter().for_each(|(_, left)| *left -= 1);
        let path = || {
            open.iter().map(|outer| outer.0).chain([variable.name]).collect::<Vec<_>>().join(".")
        };
        match variable.last_word() {
            "struct" => open.push((variable.name, variable.size("length")?)),
            "cell" => {
                let count = variable
                    .sizes()?
                    .0
                    .iter()
                    .fold(1, |count: usize, &size| count.saturating_mul(size));
                open.push((variable.name, count))
            }
            word if NUMERIC.contains(&word) && !path().contains("<cell-element>") => {
                found.push((path(), variable))
            }
            _ => {}
        }
        if open.len() > variables::DEEPEST {
            return Err(Error::new("structures are nested too deeply"));
        }
    }
    variables::load(&found, request, |variable| variable.load(request.allowed))
}

impl Variable<'_> {
    fn field(&self, key: &str) -> Option<&str> {
        self.comments
            .iter()
            .find_map(|text| Some(text.strip_prefix(key)?.strip_prefix(':')?.trim()))
    }

    fn last_word(&self) -> &str {
        self.field("type").and_then(|kind| kind.rsplit(' ').next()).unwrap_or("")
    }

    fn size(&self, key: &str) -> Result<usize, Error> {
        let size = self.field(key).and_then(|text| text.parse().ok());
        size.ok_or_else(|| Error::new(format!("the comment {} is missing or damaged", quoted(key))))
    }

    fn numbers(&self) -> Result<Vec<f64>, Error> {
        let words = self
            .lines
            .iter()
            .flat_map(|&(line, text)| text.split_whitespace().map(move |word| (line, word)));
        let value = |word: &str| if word == "NA" { Some(f64::NAN) } else { number::parse(word) };
        words.map(|(line, word)| value(word).ok_or_else(|| number::fault(word).at(line))).collect()
    }

    /// The sizes, and the numbers after them. With `ndims` the sizes are the first numbers.
    fn sizes(&self) -> Result<(Vec<usize>, Vec<f64>), Error> {
        let mut numbers = self.numbers()?;
        let sizes = match self.field("ndims") {
            Some(_) => numbers.drain(..self.size("ndims")?.min(numbers.len())).map(index).collect(),
            None => vec![self.size("rows")?, self.size("columns")?],
        };
        Ok((sizes, numbers))
    }

    fn load(&self, allowed: Allowed) -> Result<Array, Error> {
        let is = |word: &str| self.field("type").is_some_and(|kind| kind.contains(word));
        if is("complex") {
            return Err(Error::complex());
        } else if is("range") {
            let values = self.range()?;
            return Array::checked_columns((1, values.len()), values, allowed);
        } else if is("permutation") {
            let (size, order) = (self.size("size")?, self.numbers()?);
            let first = order.iter().copied().fold(1.0, f64::min);
            let entries = order.iter().enumerate().map(|(k, other)| match self.field("orient") {
                Some("c") => (index(other - first), k, 1.0),
                _ => (k, index(other - first), 1.0),
            });
            return sparse((size, size), size, entries.collect(), allowed);
        } else if !is("matrix") {
            return Array::checked_columns((1, 1), self.numbers()?, allowed);
        }
        let (sizes, numbers) = self.sizes()?;
        let (rows, columns) = variables::as_matrix(&sizes)?;
        if is("sparse") {
            let entries = numbers
                .as_chunks()
                .0
                .iter()
                .map(|&[i, j, value]| (index(i - 1.0), index(j - 1.0), value));
            sparse((rows, columns), self.size("nnz")?, entries.collect(), allowed)
        } else if is("diagonal") {
            let entries = numbers.into_iter().enumerate().map(|(k, value)| (k, k, value));
            sparse((rows, columns), rows.min(columns), entries.collect(), allowed)
        } else if self.field("ndims").is_some() || Some(numbers.len()) != rows.checked_mul(columns)
        {
            Array::checked_columns((rows, columns), numbers, allowed)
        } else {
            let by_columns = (0..numbers.len()).map(|k| numbers[k % rows * columns + k / rows]);
            Array::checked_columns((rows, columns), by_columns.collect(), allowed)
        }
    }

    /// With a step of 0, the length is stored in place of the limit.
    fn range(&self) -> Result<Vec<f64>, Error> {
        let &[base, limit, step, ref reverse @ ..] = &self.numbers()?[..] else {
            return Err(Error::damaged());
        };
        let step = if reverse == [1.0] { -step } else { step };
        let slack = RANGE_SLACK * base.abs().max(limit.abs());
        let len = if step == 0.0 {
            limit
        } else {
            ((limit - base + slack.copysign(step)) / step).floor() + 1.0
        };
        if len.is_nan() || len > limits::most_expanded(0) as f64 {
            return Err(Error::new(format!("a range of {len:e} values is too large")));
        }
        let (low, high) =
            if step == 0.0 { (base, base) } else { (base.min(limit), base.max(limit)) };
        let mut values = limits::room_for(len as usize)?;
        values.extend((0..len as usize).map(|k| (base + k as f64 * step).max(low).min(high)));
        Ok(values)
    }
}

fn sparse(
    shape: (usize, usize),
    count: usize,
    entries: Vec<(usize, usize, f64)>,
    allowed: Allowed,
) -> Result<Array, Error> {
    if entries.len() != count {
        return Err(Error::miscounted(entries.len(), count));
    }
    limits::check_sparse_shape(shape.0, shape.1, count)?;
    let entries = entries
        .into_iter()
        .map(|(row, column, value)| checked_entry(shape, row, column, value, allowed));
    Ok(Array::sparse(shape.0, shape.1, vec![entries.collect::<Result<_, _>>()?]))
}
