//! NumPy's and SciPy's arrays as borrowed matrices.

use crate::value_error;
use numpy::{PyReadonlyArray1 as Vector, PyReadonlyArray2, PyUntypedArrayMethods};
use pcrm_solvers::faer::MatRef;
use pcrm_solvers::{Matrix, MatrixError};
use pyo3::prelude::*;

/// Whether it is by rows; the shape; the pointers, the indices and the values.
type Compressed<'py, I> = (bool, (usize, usize), Vector<'py, I>, Vector<'py, I>, Vector<'py, f64>);

/// One variant for each kind of matrix that `_align.matrix` returns. The commonest is tried first.
#[derive(FromPyObject)]
pub(crate) enum AnyMatrix<'py> {
    Dense(PyReadonlyArray2<'py, f64>),
    Narrow(Compressed<'py, i32>),
    Wide(Compressed<'py, i64>),
}

/// An array that is contiguous in either order.
pub(crate) fn view<'a>(array: &'a PyReadonlyArray2<'_, f64>) -> PyResult<MatRef<'a, f64>> {
    let (values, rows, columns) = (array.as_slice()?, array.shape()[0], array.shape()[1]);
    Ok(if array.is_c_contiguous() {
        MatRef::from_row_major_slice(values, rows, columns)
    } else {
        MatRef::from_column_major_slice(values, rows, columns)
    })
}

fn compact<I: numpy::Element + Copy + TryInto<usize>>(
    (by_rows, shape, starts, indices, values): &Compressed<'_, I>,
) -> PyResult<Result<Matrix<'static>, MatrixError>> {
    let build =
        if *by_rows { Matrix::from_compressed_rows } else { Matrix::from_compressed_columns };
    let (py, starts, indices, values) =
        (starts.py(), starts.as_slice()?, indices.as_slice()?, values.as_slice()?);
    crate::ensure_room(3 * values.len() + shape.0)?;
    Ok(py.detach(|| build(shape.0, shape.1, starts, indices, values)))
}

impl AnyMatrix<'_> {
    pub(crate) fn matrix(&self) -> PyResult<Matrix<'_>> {
        match self {
            Self::Dense(array) => Ok(view(array)?.into()),
            Self::Narrow(arrays) => compact(arrays)?.map_err(value_error),
            Self::Wide(arrays) => compact(arrays)?.map_err(value_error),
        }
    }
}
