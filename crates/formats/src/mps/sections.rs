//! What each section of an MPS file says about the polyhedron.

use super::fields::{Layout, entry, side};
use crate::Model;
use crate::array::Entry;
use crate::error::quoted;
use crate::{Array, Error};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Heading,
    /// The objective's name, sense or quadratic part.
    Objective,
    Rows,
    Columns,
    RightHandSide,
    Ranges,
    Bounds,
    End,
}

#[derive(Clone, Copy, PartialEq)]
enum Relation {
    Equal,
    AtLeast,
    AtMost,
}

struct Row<'a> {
    name: &'a str,
    relation: Relation,
    side: Option<f64>,
    range: Option<f64>,
}

struct Column<'a> {
    name: &'a str,
    lower: Option<f64>,
    upper: f64,
    is_semicontinuous: bool,
    /// Whether it lies between integer markers, and BOUNDS has not named it.
    is_binary: bool,
}

#[derive(Default)]
struct Draft<'a> {
    rows: Vec<Row<'a>>,
    /// `None` for a row of type N.
    row_numbers: HashMap<&'a str, Option<u32>>,
    columns: Vec<Column<'a>>,
    column_numbers: HashMap<&'a str, u32>,
    entries: Vec<Entry>,
    filled: HashSet<(u32, u32)>,
    /// The name of the first set of right-hand sides, of ranges and of bounds.
    first_sets: [Option<&'a str>; 3],
    has_objective: bool,
    has_integers: bool,
    is_between_markers: bool,
    has_other_sets: bool,
}

pub(super) fn read(text: &str, layout: Layout) -> Result<Model, Error> {
    let (mut draft, mut section, mut fields) = (Draft::default(), Section::Heading, Vec::new());
    for (number, line) in (1..).zip(text.lines()) {
        if line.starts_with('*') || line.trim().is_empty() {
            continue;
        }
        match draft.opened_by(line, section).map_err(|error| error.at(number))? {
            Some(Section::End) => return draft.finish(),
            Some(opened) => section = opened,
            None if section == Section::Objective => {}
            None => layout
                .split(line, &mut fields, |name| {
                    draft.row_numbers.contains_key(name) || draft.column_numbers.contains_key(name)
                })
                .and_then(|()| {
                    // In fixed format, a line without a column's name continues the one before.
                    if section == Section::Columns
                        && layout == Layout::Fixed
                        && line.get(..12).is_some_and(|start| start.trim().is_empty())
                        && !line.contains("'MARKER'")
                    {
                        fields.splice(0..0, draft.columns.last().map(|column| column.name));
                    }
                    draft.add(section, &fields)
                })
                .map_err(|error| error.at(number))?,
        }
    }
    Err(Error::new("the file ends before ENDATA; it may be truncated"))
}

fn wrong_fields(expected: &str) -> Error {
    Error::new(format!("this line should hold {expected}"))
}

impl<'a> Draft<'a> {
    /// The section that `line` opens. In free format, data may begin in the first column too.
    fn opened_by(&mut self, line: &str, current: Section) -> Result<Option<Section>, Error> {
        if line.starts_with(char::is_whitespace) {
            return Ok(None);
        }
        let words: Vec<&str> = line.split_whitespace().take(3).collect();
        let is_constraint = |name: &str| matches!(self.row_numbers.get(name), Some(Some(_)));
        Ok(Some(match (words[0].to_ascii_uppercase().as_str(), &words[1..]) {
            ("NAME", _) if self.row_numbers.is_empty() => Section::Heading,
            ("ROWS" | "LAZYCONS" | "USERCUTS", []) => Section::Rows,
            ("COLUMNS", []) => Section::Columns,
            ("RHS", [] | [_]) => Section::RightHandSide,
            ("RANGES", [] | [_]) => Section::Ranges,
            ("BOUNDS", [] | [_]) => Section::Bounds,
            ("ENDATA", []) => Section::End,
            ("QCMATRIX" | "QSECTION", [row]) if is_constraint(row) => {
                return Err(Error::new(format!(
                    "row {} is quadratic, but only linear constraints are supported",
                    quoted(row)
                )));
            }
            (
                "OBJSENSE" | "OBJSENCE" | "OBJNAME" | "QUADOBJ" | "QMATRIX" | "QSECTION",
                [] | [_],
            ) => {
                self.has_objective = true;
                Section::Objective
            }
            ("MAX" | "MIN" | "MAXIMIZE" | "MINIMIZE", []) if current == Section::Objective => {
                current
            }
            (_, []) | ("CSECTION" | "QCMATRIX", _) if current != Section::Heading => {
                return Err(Error::new(format!(
                    "the section {} is not supported",
                    quoted(words[0])
                ))
                .hint("only linear constraints and bounds can be read"));
            }
            _ => return Ok(None),
        }))
    }

    fn add(&mut self, section: Section, fields: &[&'a str]) -> Result<(), Error> {
        match section {
            _ if fields.is_empty() => Ok(()),
            Section::Rows => self.add_row(fields),
            Section::Columns => self.add_entries(fields),
            Section::RightHandSide | Section::Ranges => self.add_sides(section, fields),
            Section::Bounds => self.add_bound(fields),
            _ => Err(Error::new("this is not an MPS file, which begins with NAME or ROWS")),
        }
    }

    fn add_row(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        let &[kind, name] = fields else { return Err(wrong_fields("a row's type and its name")) };
        let relation = match kind {
            "E" | "e" => Some(Relation::Equal),
            "G" | "g" => Some(Relation::AtLeast),
            "L" | "l" => Some(Relation::AtMost),
            "N" | "n" => None,
            _ => {
                return Err(Error::new(format!(
                    "{} is not a row type: N, E, G or L",
                    quoted(kind)
                )));
            }
        };
        if self.row_numbers.insert(name, relation.map(|_| self.rows.len() as u32)).is_some() {
            return Err(Error::new(format!("there are two rows named {}", quoted(name))));
        }
        self.rows.extend(relation.map(|relation| Row { name, relation, side: None, range: None }));
        Ok(())
    }

    fn row_number(&self, name: &str) -> Result<Option<u32>, Error> {
        let unknown = || Error::new(format!("ROWS has no row named {}", quoted(name)));
        self.row_numbers.get(name).copied().ok_or_else(unknown)
    }

    fn add_entries(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        if fields.iter().skip(1).any(|field| field.eq_ignore_ascii_case("'MARKER'")) {
            self.has_integers = true;
            self.is_between_markers =
                fields.iter().any(|field| field.eq_ignore_ascii_case("'INTORG'"));
            return Ok(());
        }
        if !matches!(fields.len(), 3 | 5) {
            return Err(wrong_fields("a column, and one or two pairs of a row and a value"));
        }
        let name = fields[0];
        let column = *self.column_numbers.entry(name).or_insert(self.columns.len() as u32);
        if column as usize == self.columns.len() {
            self.columns.push(Column {
                name,
                lower: None,
                upper: f64::INFINITY,
                is_semicontinuous: false,
                is_binary: self.is_between_markers,
            });
        }
        for [row_name, value] in fields[1..].as_chunks().0 {
            match (self.row_number(row_name)?, entry(value)?) {
                (None, value) => self.has_objective |= value != 0.0,
                (Some(row), value) if self.filled.insert((row, column)) => {
                    self.entries.push((row, column, value))
                }
                _ => {
                    return Err(Error::new(format!(
                        "column {} has two values in row {}",
                        quoted(name),
                        quoted(row_name)
                    )));
                }
            }
        }
        Ok(())
    }

    /// Whether a line of the set `name` counts. A file may offer several, and means the first.
    fn is_first_set(&mut self, kind: usize, name: Option<&'a str>) -> bool {
        let is_first = name.is_none_or(|name| *self.first_sets[kind].get_or_insert(name) == name);
        self.has_other_sets |= !is_first;
        is_first
    }

    fn add_sides(&mut self, section: Section, fields: &[&'a str]) -> Result<(), Error> {
        if !(2..=5).contains(&fields.len()) {
            return Err(wrong_fields("a set's name, and one or two pairs of a row and a value"));
        }
        let (set, pairs) = fields.as_rchunks();
        let is_range = section == Section::Ranges;
        let counts = self.is_first_set(usize::from(is_range), set.first().copied());
        for [name, value] in pairs {
            let (Some(row), value, true) = (self.row_number(name)?, side(value)?, counts) else {
                continue;
            };
            let row = &mut self.rows[row as usize];
            let slot = if is_range { &mut row.range } else { &mut row.side };
            if slot.replace(value).is_some_and(|old| old != value) {
                return Err(Error::new(format!(
                    "row {} is given two different values",
                    quoted(name)
                )));
            }
        }
        Ok(())
    }

    fn add_bound(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        let kind = fields[0].to_ascii_uppercase();
        let needs_value = !matches!(kind.as_str(), "FR" | "MI" | "PL" | "BV" | "SC");
        let is_column = |name: &str| self.column_numbers.contains_key(name);
        let (set, name, value) = match fields[1..] {
            [set, name, value] => (Some(set), name, Some(value)),
            [set, name] if is_column(name) && !needs_value => (Some(set), name, None),
            [name, value] if is_column(name) => (None, name, Some(value)),
            [set, name] => (Some(set), name, None),
            [name] => (None, name, None),
            _ => return Err(wrong_fields("a bound's type, a set's name, a column and a value")),
        };
        let unknown = || Error::new(format!("COLUMNS has no column named {}", quoted(name)));
        let number = *self.column_numbers.get(name).ok_or_else(unknown)?;
        let value = value.map(side).transpose()?;
        if !self.is_first_set(2, set) {
            return Ok(());
        }
        let column = &mut self.columns[number as usize];
        column.is_binary = false;
        match (kind.as_str(), value) {
            ("LO" | "LI", Some(value)) => column.lower = Some(value),
            ("UP" | "UI", Some(value)) => column.upper = value,
            ("FX", Some(value)) => (column.lower, column.upper) = (Some(value), value),
            ("FR", _) => (column.lower, column.upper) = (Some(f64::NEG_INFINITY), f64::INFINITY),
            ("MI", _) => column.lower = Some(f64::NEG_INFINITY),
            ("PL", _) => column.upper = f64::INFINITY,
            ("BV", _) => (column.lower, column.upper) = (Some(0.0), 1.0),
            ("SC" | "SI", _) => {
                column.upper = value.filter(|&value| value != 0.0).unwrap_or(f64::INFINITY);
                column.is_semicontinuous = true;
            }
            ("LO" | "LI" | "UP" | "UI" | "FX", None) => {
                return Err(Error::new(format!("the {kind} bound has no value")));
            }
            _ => return Err(Error::new(format!("{} is not a bound type", quoted(fields[0])))),
        }
        self.has_integers |= matches!(kind.as_str(), "LI" | "UI" | "BV" | "SI");
        Ok(())
    }

    fn notes(&self) -> Vec<String> {
        let ignored = match (self.has_objective, self.has_integers) {
            (true, true) => Some("the objective and the integer markers were ignored"),
            (true, false) => Some("the objective was ignored"),
            (false, true) => Some("the integer markers were ignored"),
            (false, false) => None,
        };
        let any = |test: fn(&Column<'_>) -> bool| self.columns.iter().any(test);
        let others = [
            (
                self.has_other_sets,
                "only the first set of right-hand sides, ranges or bounds was used",
            ),
            (
                any(|column| column.lower.is_none() && column.upper < 0.0),
                "a negative upper bound with no lower one was taken to have none, not 0",
            ),
            (
                any(|column| column.is_binary),
                "integer columns without bounds were taken to lie between 0 and 1",
            ),
            (
                any(|column| column.is_semicontinuous),
                "semi-continuous columns may take any value between 0 and their bounds",
            ),
        ];
        ignored
            .into_iter()
            .chain(others.into_iter().filter(|note| note.0).map(|note| note.1))
            .map(String::from)
            .collect()
    }

    fn finish(self) -> Result<Model, Error> {
        if self.columns.is_empty() {
            return Err(Error::new("the model has no columns"));
        }
        let (at_least, at_most) = self.rows.iter().map(Row::sides).unzip();
        let (lower, upper) = self.columns.iter().map(Column::bounds).unzip();
        Ok(Model {
            notes: self.notes(),
            matrix: Array::sparse(self.rows.len(), self.columns.len(), vec![self.entries]),
            at_least,
            at_most,
            row_labels: self.rows.iter().map(|row| row.name.into()).collect(),
            ..Model::of_bounds(
                lower,
                upper,
                self.columns.iter().map(|column| column.name.into()).collect(),
            )
        })
    }
}

impl Row<'_> {
    fn sides(&self) -> (f64, f64) {
        let side = self.side.unwrap_or(0.0);
        let width = self.range.map_or(f64::INFINITY, f64::abs);
        let beyond = |sign: f64| if width.is_finite() { side + sign * width } else { sign * width };
        match (self.relation, self.range) {
            (Relation::Equal, None) => (side, side),
            (Relation::Equal, Some(..0.0)) | (Relation::AtMost, _) => (beyond(-1.0), side),
            _ => (side, beyond(1.0)),
        }
    }
}

impl Column<'_> {
    fn bounds(&self) -> (f64, f64) {
        let lower = self.lower.unwrap_or(if self.upper < 0.0 { f64::NEG_INFINITY } else { 0.0 });
        if self.is_binary {
            (0.0, 1.0)
        } else if self.is_semicontinuous {
            (lower.min(0.0), self.upper.max(0.0))
        } else {
            (lower, self.upper)
        }
    }
}
