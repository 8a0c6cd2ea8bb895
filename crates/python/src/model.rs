//! Reading a model: an MPS file, rules, or a summing matrix.

use crate::labels::{Given, labels};
use crate::tables::{Column, coded};
use crate::{ensure_room, value_error};
use numpy::{PyArray1, PyReadonlyArray1};
use pcrm_formats::Model;
use pyo3::prelude::*;

type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
/// The row, column and value of each entry, and then the rows' two sides and their names.
type Rows<'py> =
    (Vector<'py, i64>, Vector<'py, i64>, Vector<'py>, Vector<'py>, Vector<'py>, Vec<String>);
/// What is unquoted, and the totals' only parts.
type Doubts = (Vec<String>, Vec<(usize, usize)>);
/// The equations and inequalities, the bounds, the columns' names, the notes, and the doubts.
type Parts<'py> = ([Rows<'py>; 2], (Vector<'py>, Vector<'py>), Vec<String>, Vec<String>, Doubts);

/// `size` is that of the input, in bytes or entries.
fn parts<E: std::fmt::Display + Send>(
    py: Python<'_>,
    size: usize,
    read: impl FnOnce() -> Result<Model, E> + Send,
) -> PyResult<Parts<'_>> {
    ensure_room(size)?;
    let model = py.detach(read).map_err(value_error)?;
    let vector = |values| PyArray1::from_vec(py, values);
    let kinds = [model.equations(), model.inequalities()].map(|rows| {
        let entries = || rows.matrix.as_sparse().into_iter().flatten();
        (
            PyArray1::from_iter(py, entries().map(|entry| entry.0 as i64)),
            PyArray1::from_iter(py, entries().map(|entry| entry.1 as i64)),
            PyArray1::from_iter(py, entries().map(|entry| entry.2)),
            vector(rows.at_least),
            vector(rows.at_most),
            rows.row_labels,
        )
    });
    Ok((
        kinds,
        (vector(model.lower), vector(model.upper)),
        model.column_labels,
        model.notes,
        (model.unquoted, model.only_parts),
    ))
}

#[pyfunction]
pub(crate) fn read_mps<'py>(py: Python<'py>, name: &str, bytes: &[u8]) -> PyResult<Parts<'py>> {
    parts(py, bytes.len(), || Model::read_bytes(name, bytes))
}

#[pyfunction]
pub(crate) fn read_rules<'py>(py: Python<'py>, name: &str, bytes: &[u8]) -> PyResult<Parts<'py>> {
    // Each rule holds a few lists, and each sign may begin another condition.
    let signs = bytes.iter().filter(|byte| b"=<>+-".contains(byte)).count();
    parts(py, bytes.len() + 56 * signs, || Model::of_rules(name, bytes))
}

#[pyfunction]
pub(crate) fn hierarchy<'py>(
    shape: (usize, usize),
    places: [PyReadonlyArray1<'py, i64>; 2],
    values: PyReadonlyArray1<'py, f64>,
    names: [Given; 2],
) -> PyResult<Parts<'py>> {
    let (py, rows, columns, values) =
        (values.py(), places[0].as_slice()?, places[1].as_slice()?, values.as_slice()?);
    let ([row_labels, column_labels], entries) = (
        names.map(labels),
        (0..values.len()).map(|k| (rows[k] as usize, columns[k] as usize, values[k])),
    );
    parts(py, 12 * values.len(), || {
        Model::of_hierarchy(shape, entries, &row_labels, &column_labels)
    })
}

#[pyfunction]
pub(crate) fn hierarchy_of_keys<'py>(
    py: Python<'py>,
    keys: Vec<Column<'py>>,
    levels: Vec<Vec<String>>,
) -> PyResult<Parts<'py>> {
    let keys = coded(keys)?;
    parts(py, 0, || pcrm_tables::hierarchy(&keys, &levels))
}
