//! A table of totals, with a row for each level of each variable.

use crate::{Coded, Error};
use pcrm_formats::labels::{Labels, nearest};

/// The rows of one variable.
#[derive(Clone, Debug)]
pub struct Group<'t> {
    /// Its name.
    pub variable: &'t str,
    levels: Vec<&'t str>,
    /// One for each level.
    pub totals: Vec<f64>,
}

impl<'t> Group<'t> {
    /// From the table's three columns.
    pub fn all(variables: &'t Coded, levels: &'t Coded, totals: &[f64]) -> Vec<Self> {
        let empty =
            |variable: &'t String| Self { variable, levels: Vec::new(), totals: Vec::new() };
        let mut groups: Vec<Self> = variables.levels.iter().map(empty).collect();
        for (row, (&variable, &total)) in variables.codes.iter().zip(totals).enumerate() {
            groups[variable as usize].levels.push(levels.label(row));
            groups[variable as usize].totals.push(total);
        }
        groups
    }

    /// Whether it has one total and no level.
    pub fn is_numeric(&self) -> bool {
        matches!(self.levels[..], ["" | "NA"])
    }

    /// The variable's place among the records' `names`, or those of the variables that it crosses.
    pub fn columns(&self, names: &[String]) -> Result<Vec<usize>, Error> {
        let locate = |wanted: Vec<String>| {
            Labels::new(wanted)
                .locate(&Labels::new(names.to_vec()))
                .into_iter()
                .collect::<Option<Vec<_>>>()
        };
        let crossed = || {
            locate(self.variable.split('/').map(String::from).collect())
                .filter(|_| !self.is_numeric())
        };
        locate(vec![self.variable.into()]).or_else(crossed).ok_or_else(|| {
            let hint = nearest(self.variable, names).map(|name| format!("the nearest is {name:?}"));
            Error::new(format!(
                "the totals name the column {:?}, which the records lack",
                self.variable
            ))
            .hints(hint)
        })
    }

    /// The levels, with a list for each of so many `columns`.
    pub fn labels(&self, columns: usize) -> Result<Labels, Error> {
        let mut lists = vec![Vec::new(); columns];
        for level in &self.levels {
            let parts: Vec<&str> = level.splitn(columns, '/').collect();
            if parts.len() < columns {
                return Err(Error::new(format!(
                    "{:?} crosses {columns} columns, so its level {level:?} needs as many parts",
                    self.variable
                )));
            }
            lists.iter_mut().zip(parts).for_each(|(list, part)| list.push(part.to_owned()));
        }
        let names = if columns > 1 {
            self.variable.split('/').map(String::from).collect()
        } else {
            Vec::new()
        };
        Ok(Labels::of_levels(lists, names))
    }
}
