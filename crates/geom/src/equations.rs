//! From a block of equations to its solution set, for any right-hand side.

use crate::dense::{Columns, Qr};
use crate::simd::{careful_norm, divide, norm};
use crate::subspace::Basis;
use crate::{AffineSubspace, Error};
use faer::{MatMut, MatRef};
use std::sync::Arc;

/// A matrix with the lengths that scale its columns to one. A zero column has length 1 here.
pub(crate) struct UnitColumns<'a> {
    columns: MatRef<'a, f64>,
    lengths: Vec<f64>,
}

impl<'a> UnitColumns<'a> {
    pub(crate) fn new(columns: MatRef<'a, f64>, what: &'static str) -> Result<Self, Error> {
        let lengths = columns.col_iter().map(|column| {
            let length = match column.try_as_col_major() {
                Some(contiguous) => norm(contiguous.as_slice()),
                None => careful_norm((0..column.nrows()).map(|i| column[i])),
            };
            match length {
                0.0 => Ok(1.0),
                f64::INFINITY => Err(Error::Overflow),
                _ if length.is_nan() => Err(Error::NotFinite(what)),
                _ => Ok(length),
            }
        });
        Ok(Self { columns, lengths: lengths.collect::<Result<_, _>>()? })
    }

    pub(crate) fn to_matrix(&self) -> Columns {
        let mut matrix = Columns::copy_of(self.columns);
        for (j, &length) in self.lengths.iter().enumerate() {
            divide(matrix.column_mut(j), length);
        }
        matrix
    }
}

/// The factored left-hand side of a block of equations.
pub struct EquationFactor {
    qr: Qr,
    row_lengths: Vec<f64>,
    basis: Arc<Basis>,
}

impl EquationFactor {
    /// Factors the rows of `a`.
    pub fn new(a: MatRef<'_, f64>) -> Result<Self, Error> {
        let rows = UnitColumns::new(a.transpose(), "the matrix")?;
        let qr = Qr::new(|| rows.to_matrix());
        let basis = Arc::new(Basis::from_qr(&qr, a.ncols(), true));
        Ok(Self { qr, row_lengths: rows.lengths, basis })
    }

    /// About how many times the rounding unit the solution sets are off.
    pub fn condition(&self) -> f64 {
        self.qr.condition
    }

    /// The solutions of the independent equations; the dependent ones are not checked.
    pub fn solutions(&self, b: &[f64]) -> Result<AffineSubspace, Error> {
        self.solutions_of_unit_rows(
            &b.iter()
                .zip(&self.row_lengths)
                .map(|(value, length)| value / length)
                .collect::<Vec<_>>(),
        )
    }

    /// Likewise, for a right-hand side already divided by the rows' lengths.
    pub fn solutions_of_unit_rows(&self, b: &[f64]) -> Result<AffineSubspace, Error> {
        let ambient = self.basis.columns.nrows();
        let mut point: Vec<f64> = self.qr.independent.iter().map(|&i| b[i]).collect();
        self.qr.solve_transposed(&mut point);
        point.resize(ambient, 0.0);
        self.qr.apply(MatMut::from_column_major_slice_mut(&mut point, ambient, 1));
        AffineSubspace::through(&point, self.basis.clone())
    }

    /// Whether `point` satisfies the dependent equations too, up to rounding.
    pub(crate) fn is_solved_by(&self, a: MatRef<'_, f64>, b: &[f64], point: &[f64]) -> bool {
        // b may have been computed from a point much longer than this, the shortest, solution.
        let allowed = 1e-10 * norm(point);
        self.qr.rank() == b.len()
            || a.row_iter().zip(b).zip(&self.row_lengths).all(|((row, value), length)| {
                let product: f64 = row.iter().zip(point).map(|(entry, x)| entry / length * x).sum();
                (product - value / length).abs() <= allowed
            })
    }
}
