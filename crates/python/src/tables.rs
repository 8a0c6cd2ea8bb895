//! The rules for labelled tables, which are the command's too.

use crate::labels::{Given, labels};
use crate::matrix::view;
use crate::options::Options;
use crate::report::Report;
use crate::watch::watched;
use crate::{ensure_room, value_error};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pcrm_tables::internal::Group;
use pcrm_tables::{Binding, Check, Coded, Long, Raking};
use pyo3::prelude::*;

type Values<'py, T = f64> = PyReadonlyArray1<'py, T>;
type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;

/// A column's name, its distinct labels, and each row's place among those.
#[derive(FromPyObject)]
pub(crate) struct Column<'py>(String, Vec<String>, Values<'py, u32>);

impl Column<'_> {
    fn coded(self) -> PyResult<Coded> {
        Coded::of_codes(self.0, self.1, self.2.as_slice()?.to_vec())
            .ok_or_else(|| value_error("a code has no label"))
    }
}

pub(crate) fn coded(columns: Vec<Column<'_>>) -> PyResult<Vec<Coded>> {
    columns.into_iter().map(Column::coded).collect()
}

/// Each name's place, the names that are lacking, and the warnings.
#[pyfunction]
pub(crate) fn bind_names(
    names: Vec<String>,
    unquoted: Vec<String>,
    only_parts: Vec<(usize, usize)>,
    readings: Given,
) -> (Vec<usize>, Vec<usize>, Vec<String>) {
    let found = Binding::new(&names, &unquoted, &only_parts, &labels(readings));
    (found.places, found.lacking, found.warnings)
}

#[pyfunction]
pub(crate) fn are_in_time_order(given: Given) -> bool {
    labels(given).are_in_time_order()
}

/// The column of unknowns, those that name and that describe the cases, each row's case, and each case's first row.
type Found<'py> = (usize, Vec<usize>, Vec<usize>, Vector<'py, u32>, Vec<usize>);

#[pyfunction]
pub(crate) fn find_long<'py>(
    py: Python<'py>,
    columns: Vec<Column<'py>>,
    texts: usize,
    numbers: usize,
    names: Option<Given>,
) -> PyResult<Option<Found<'py>>> {
    let long = Long::find(&coded(columns)?, texts, numbers, names.map(labels).as_ref())
        .map_err(value_error)?;
    Ok(long.map(|long| {
        (long.id, long.keys, long.descriptions, PyArray1::from_vec(py, long.cases), long.first_rows)
    }))
}

/// A variable's columns, its totals, and their levels unless it is numeric.
type Totals = (Vec<usize>, Vec<f64>, Option<Vec<Vec<String>>>);

#[pyfunction]
pub(crate) fn group_totals(
    variables: Column<'_>,
    levels: Column<'_>,
    totals: Vec<f64>,
    names: Vec<String>,
) -> PyResult<Vec<Totals>> {
    let (variables, levels) = (variables.coded()?, levels.coded()?);
    let of_group = |group: Group<'_>| {
        let columns = group.columns(&names)?;
        let lists = group.labels(columns.len())?.levels().map(|level| level.1.to_vec()).collect();
        let lists = (!group.is_numeric()).then_some(lists);
        Ok::<_, pcrm_tables::Error>((columns, group.totals, lists))
    };
    Group::all(&variables, &levels, &totals)
        .into_iter()
        .map(of_group)
        .collect::<Result<_, _>>()
        .map_err(value_error)
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Rules(pcrm_formats::Rules);

/// A label, the places and factors of its entries, and its two sides.
type Row = (String, Vec<(usize, f64)>, f64, f64);

#[pymethods]
impl Rules {
    #[staticmethod]
    fn read(bytes: &[u8]) -> PyResult<Self> {
        Ok(Self(pcrm_formats::Rules::read_bytes("the rules", bytes, None).map_err(value_error)?))
    }

    #[staticmethod]
    fn of_rows(names: Vec<String>, rows: Vec<Row>) -> Self {
        let mut rules = pcrm_formats::Rules::default();
        rules.names = names;
        for (label, entries, at_least, at_most) in rows {
            rules.push(label, entries, at_least, at_most);
        }
        Self(rules)
    }

    fn labels(&self) -> Vec<&str> {
        self.0.rules.iter().map(|rule| &*rule.label).collect()
    }

    /// For each rule, one after the other, by how much each of the `records` misses it.
    fn violations<'py>(
        &self,
        records: PyReadonlyArray2<'py, f64>,
        columns: Vec<usize>,
        tolerance: f64,
    ) -> PyResult<Vector<'py>> {
        let (py, records, rules) = (records.py(), view(&records)?, self.0.rules.len());
        let check = Check::new(&self.0, records, &columns, tolerance).map_err(value_error)?;
        ensure_room(rules.saturating_mul(records.nrows()))?;
        let of_rule =
            |rule: usize| (0..records.nrows()).map(move |record| check.violation(record, rule));
        Ok(PyArray1::from_vec(py, py.detach(|| (0..rules).flat_map(of_rule).collect())))
    }
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct Margin(pcrm_tables::Margin);

fn unwrapped(margins: &[PyRef<'_, Margin>]) -> Vec<pcrm_tables::Margin> {
    margins.iter().map(|margin| margin.0.clone()).collect()
}

#[pymethods]
impl Margin {
    #[staticmethod]
    fn of_levels(columns: Vec<Column<'_>>, levels: Given, totals: Vec<f64>) -> PyResult<Self> {
        let columns = coded(columns)?;
        let margin = pcrm_tables::Margin::of_levels(
            &columns.iter().collect::<Vec<_>>(),
            &labels(levels),
            totals,
        );
        Ok(Self(margin.map_err(value_error)?))
    }

    #[staticmethod]
    fn of_numbers(name: &str, values: Values<'_>, total: f64) -> PyResult<Self> {
        Ok(Self(
            pcrm_tables::Margin::of_numbers(name, values.as_slice()?.to_vec(), total)
                .map_err(value_error)?,
        ))
    }

    #[staticmethod]
    fn disagreement(margins: Vec<PyRef<'_, Self>>) -> Option<String> {
        pcrm_tables::Margin::disagreement(margins.iter().map(|margin| &margin.0))
    }

    /// Each total with its label.
    fn totals(&self) -> Vec<(String, f64)> {
        self.0.totals().iter().enumerate().map(|(k, &total)| (self.0.label(k), total)).collect()
    }

    /// The total that each record counts towards, and its factor.
    fn entries<'py>(&self, py: Python<'py>) -> (Vector<'py, i32>, Vector<'py>) {
        let entries = || (0..self.0.records()).map(|record| self.0.entry(record));
        (
            PyArray1::from_iter(py, entries().map(|entry| entry.0 as i32)),
            PyArray1::from_iter(py, entries().map(|entry| entry.1)),
        )
    }
}

/// The attributes of `_rake.Survey`.
#[derive(FromPyObject)]
pub(crate) struct Survey<'py> {
    margins: Vec<PyRef<'py, Margin>>,
    weights: Option<Values<'py>>,
    ratio: Option<(f64, f64)>,
    cluster: Option<Column<'py>>,
    shares: bool,
    distance: String,
}

/// The weights, the report, each total's row, the ratios' range with the design effect and the effective size, and the obstacle.
type Raked<'py> = (
    Vector<'py>,
    Report,
    Vec<(String, String, f64, f64, f64)>,
    ((f64, f64), f64, f64),
    Option<String>,
);

#[pyfunction]
pub(crate) fn rake<'py>(
    py: Python<'py>,
    survey: Survey<'py>,
    options: &Options,
) -> PyResult<Raked<'py>> {
    let weights =
        survey.weights.map(|weights| weights.as_slice().map(<[f64]>::to_vec)).transpose()?;
    let mut raking = Raking::new(unwrapped(&survey.margins), weights).map_err(value_error)?;
    raking = raking.distance(survey.distance.parse().map_err(value_error)?);
    if survey.shares {
        raking = raking.shares().map_err(value_error)?;
    }
    if let Some((low, high)) = survey.ratio {
        raking = raking.ratio(low, high).map_err(value_error)?;
    }
    if let Some(cluster) = survey.cluster {
        raking = raking.cluster(&cluster.coded()?).map_err(value_error)?;
    }
    let raked = watched(py, None, |observer| raking.solve(&options.options, observer))?;
    let rows = raked
        .totals
        .into_iter()
        .map(|total| (total.variable, total.level, total.target, total.before, total.after));
    let figures = (raked.ratio_range, raked.design_effect, raked.effective_size);
    let report = Report::new(py, raked.report, options.demands);
    Ok((PyArray1::from_vec(py, raked.weights), report, rows.collect(), figures, raked.obstacle))
}
