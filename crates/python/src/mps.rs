//! Reading an MPS file.

use crate::value_error;
use numpy::PyArray1;
use pcrm_formats::Model;
use pyo3::prelude::*;

type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
/// The row, column and value of each entry, and then the rows' two sides and their names.
type Rows<'py> =
    (Vector<'py, i64>, Vector<'py, i64>, Vector<'py>, Vector<'py>, Vector<'py>, Vec<String>);
/// The equations and inequalities, the bounds, the columns' names, and the notes.
type Parts<'py> = ([Rows<'py>; 2], (Vector<'py>, Vector<'py>), Vec<String>, Vec<String>);

#[pyfunction]
pub(crate) fn read_mps<'py>(py: Python<'py>, name: &str, bytes: &[u8]) -> PyResult<Parts<'py>> {
    let model = py.detach(|| Model::read_bytes(name, bytes)).map_err(value_error)?;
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
    Ok((kinds, (vector(model.lower), vector(model.upper)), model.column_labels, model.notes))
}
