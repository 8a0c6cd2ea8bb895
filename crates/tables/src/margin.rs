//! One variable of a survey, with the totals that its weighted records must meet.

use crate::coded::{Coded, crossed};
use crate::totals::Group;
use crate::{Error, Records};
use pcrm_formats::labels::{Labels, listed};

/// Sums that differ by less than this share differ only by rounding.
const SAME_SUM: f64 = 1e-12;

#[derive(Clone, Debug)]
enum Column {
    /// Each record's place among the totals.
    Levels(Vec<u32>),
    Numbers(Vec<f64>),
}

/// A categorical variable with a total for each level, or a numeric one with one total.
#[derive(Clone, Debug)]
pub struct Margin {
    pub(crate) name: String,
    /// The one level of a numeric variable is empty.
    pub(crate) levels: Vec<String>,
    pub(crate) totals: Vec<f64>,
    column: Column,
}

impl Margin {
    /// The columns of a table of totals.
    pub const COLUMNS: [&str; 3] = ["variable", "level", "total"];

    /// The margins of a table of `totals`, which has a row for each. A numeric variable's level is
    /// empty. Crossed variables, and their levels, are joined by `/`.
    pub fn of_table(records: &Records, totals: &Records) -> Result<Vec<Self>, Error> {
        let columns = match totals.locate(&Labels::new(Self::COLUMNS.map(String::from).into()))[..]
        {
            [Some(variable), Some(level), Some(total)] => [variable, level, total],
            [Some(variable), Some(level), None] if totals.names().len() == 3 => {
                [variable, level, 3 - variable - level]
            }
            _ if totals.names().len() == 3 && totals.names()[2].parse::<f64>().is_err() => {
                [0, 1, 2]
            }
            _ => {
                let message =
                    format!("{} has the columns {}", totals.cells.file(), totals.listed());
                return Err(Error::new(format!(
                    "{message}, but variable, level and total are needed"
                )));
            }
        };
        let (variables, levels) = (totals.coded(columns[0]), totals.coded(columns[1]));
        let values = totals.percentages(columns[2])?;
        let margin = |group: Group<'_>| {
            let columns = group.columns(records.names())?;
            if group.is_numeric() {
                return Self::of_numbers(
                    group.variable,
                    records.numbers(&columns[..1])?,
                    group.totals[0],
                );
            }
            columns.iter().try_for_each(|&column| records.check_filled(column))?;
            let coded: Vec<Coded> = columns.iter().map(|&column| records.coded(column)).collect();
            Self::of_levels(
                &coded.iter().collect::<Vec<_>>(),
                &group.labels(columns.len())?,
                group.totals,
            )
        };
        Group::all(&variables, &levels, &values).into_iter().map(margin).collect()
    }

    /// The variable whose levels are the combinations in `columns`. `levels` labels the `totals`,
    /// with a list for each column. Lists that have the columns' names may come in any order.
    pub fn of_levels(columns: &[&Coded], levels: &Labels, totals: Vec<f64>) -> Result<Self, Error> {
        let names: Vec<String> = columns.iter().map(|column| column.name.clone()).collect();
        let name = names.join(" × ");
        let lists: Vec<&[String]> = levels.levels().map(|level| level.1).collect();
        let joined = |k: usize| lists.iter().map(|list| &*list[k]).collect::<Vec<_>>().join(", ");
        let texts: Vec<String> = (0..levels.len()).map(joined).collect();
        let mut seen = std::collections::HashSet::new();
        if let Some(repeated) = listed(texts.iter().filter(|text| !seen.insert(*text))) {
            return Err(Error::new(format!("{name:?} has several totals for {repeated}")));
        }

        let (codes, first_rows) = match columns {
            [only] => (only.codes.clone(), Vec::new()),
            _ => crossed(columns, columns.first().map_or(0, |column| column.codes.len())),
        };
        let own = |column: &&Coded| match columns.len() {
            1 => column.levels.clone(),
            _ => first_rows.iter().map(|&row| column.label(row).into()).collect(),
        };
        let own = Labels::of_levels(columns.iter().map(own).collect(), names);
        let places = own.locate(levels);
        let own = own.texts();
        if let Some(lacking) =
            listed(own.iter().zip(&places).filter(|level| level.1.is_none()).map(|level| level.0))
        {
            return Err(Error::new(format!("{name:?} has no total for {lacking}")));
        }
        let rows =
            codes.into_iter().map(|code| places[code as usize].unwrap_or(0) as u32).collect();
        Self { name, levels: texts, totals, column: Column::Levels(rows) }.checked()
    }

    /// The variable with these `values`, whose weighted sum is to be `total`.
    pub fn of_numbers(name: &str, values: Vec<f64>, total: f64) -> Result<Self, Error> {
        if let Some(record) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::new(format!(
                "the column {name:?} has no finite value in record {}",
                record + 1
            )));
        }
        Self {
            name: name.into(),
            levels: vec![String::new()],
            totals: vec![total],
            column: Column::Numbers(values),
        }
        .checked()
    }

    fn checked(self) -> Result<Self, Error> {
        if self.totals.len() != self.levels.len() {
            return Err(Error::new(format!("{:?} needs one total for each level", self.name)));
        }
        match self.totals.iter().position(|total| !total.is_finite()) {
            Some(k) => {
                Err(Error::new(format!("the total of {} is {}", self.label(k), self.totals[k])))
            }
            None => Ok(self),
        }
    }

    /// The number of records.
    pub fn records(&self) -> usize {
        match &self.column {
            Column::Levels(rows) => rows.len(),
            Column::Numbers(values) => values.len(),
        }
    }

    /// The totals, in the order in which they were given.
    pub fn totals(&self) -> &[f64] {
        &self.totals
    }

    /// What one total is called, such as `region = north`.
    pub fn label(&self, total: usize) -> String {
        match self.column {
            Column::Levels(_) => format!("{} = {}", self.name, self.levels[total]),
            Column::Numbers(_) => self.name.clone(),
        }
    }

    /// The total that a record counts towards, and with what factor.
    #[inline]
    pub fn entry(&self, record: usize) -> (usize, f64) {
        match &self.column {
            Column::Levels(rows) => (rows[record] as usize, 1.0),
            Column::Numbers(values) => (0, values[record]),
        }
    }

    /// The population that a categorical variable's totals add up to.
    pub(crate) fn population(&self) -> Option<f64> {
        matches!(self.column, Column::Levels(_)).then(|| self.totals.iter().sum())
    }

    /// What the totals are with these weights.
    pub(crate) fn sums(&self, weight: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.totals.len()];
        for record in 0..self.records() {
            let (total, factor) = self.entry(record);
            sums[total] += factor * weight(record, factor);
        }
        sums
    }

    /// Why no weights can meet all the `margins`, if two of them count different populations.
    pub fn disagreement<'m>(margins: impl IntoIterator<Item = &'m Self>) -> Option<String> {
        let mut sums =
            margins.into_iter().filter_map(|margin| Some((&margin.name, margin.population()?)));
        let (first, sum) = sums.next()?;
        let (second, other) = sums.find(|other| (other.1 - sum).abs() > SAME_SUM * sum.abs())?;
        Some(format!("the totals of {first:?} add up to {sum}, but those of {second:?} to {other}"))
    }
}
