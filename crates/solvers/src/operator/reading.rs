//! The entries of a small operator, from its products with unit vectors.

use super::{Checked, Side, Survey};
use crate::{Error, LinearOperator, Matrix, Options};
use std::sync::Arc;

/// An iterative solve of a hard problem takes about as many, and promises less.
const MOST_PRODUCTS: usize = 4096;
/// The entries are held twice for a moment, and the factors need room too.
const SHARE_OF_BUDGET: usize = 4;
/// With fewer nonzeros than one in this many, sparse storage is the faster.
const SPARSE: usize = 10;

/// The operator's entries, unless there are too many or `gives_up` ends the reading.
pub(crate) fn entries(
    operator: &Arc<dyn LinearOperator + '_>,
    options: &Options,
    gives_up: &mut dyn FnMut() -> bool,
) -> Result<Option<Matrix<'static>>, Error> {
    let shape @ (rows, columns) = operator.shape();
    if rows == 0 || columns == 0 {
        return Ok(Some(Matrix::from_row_major(rows, columns, &[])?));
    } else if !is_readable(shape, options) {
        return Ok(None);
    }
    let checked = Checked::new(&**operator, shape);
    read_off(&checked, &Survey::new(&checked)?.noise_rows, gives_up)
}

fn is_readable((rows, columns): (usize, usize), options: &Options) -> bool {
    rows.min(columns) <= MOST_PRODUCTS
        && rows.saturating_mul(columns) <= options.budget(0) / (size_of::<f64>() * SHARE_OF_BUDGET)
}

/// The matrix with its `noise_rows` as zeros, or `None` if `gives_up` says so between two products.
fn read_off(
    operator: &Checked<'_>,
    noise_rows: &[usize],
    gives_up: &mut dyn FnMut() -> bool,
) -> Result<Option<Matrix<'static>>, Error> {
    let (rows, columns) = operator.shape;
    let side = if columns <= rows { Side::Plain } else { Side::Transposed };
    let (lines, length) = operator.lengths(side);
    let (mut values, mut unit) = (Vec::new(), vec![0.0; lines]);
    values.try_reserve_exact(lines * length).map_err(|_| {
        Error::TooLarge(format!(
            "there is no memory for the {rows} × {columns} entries of the operator"
        ))
    })?;
    for line in 0..lines {
        if gives_up() {
            return Ok(None);
        }
        values.resize((line + 1) * length, 0.0);
        unit[line] = 1.0;
        operator.product(side, &unit, &mut values[line * length..]);
        unit[line] = 0.0;
        operator.check()?;
    }
    let place =
        |i: usize, j: usize| if side == Side::Plain { j * rows + i } else { i * columns + j };
    for &i in noise_rows {
        (0..columns).for_each(|j| values[place(i, j)] = 0.0);
    }
    let nonzeros = values.iter().enumerate().filter(|entry| *entry.1 != 0.0);
    let matrix = if SPARSE * nonzeros.clone().count() < values.len() {
        let triplets = nonzeros.map(|(k, &value)| match side {
            Side::Plain => (k % rows, k / rows, value),
            Side::Transposed => (k / columns, k % columns, value),
        });
        Matrix::from_triplets(rows, columns, triplets)?
    } else if side == Side::Plain {
        Matrix::from_column_major(rows, columns, &values)?.into_owned()
    } else {
        Matrix::from_row_major(rows, columns, &values)?.into_owned()
    };
    Ok(Some(matrix))
}
