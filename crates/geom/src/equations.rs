//! From a block of equations to its solution set, for any right-hand side.

use crate::basis::Basis;
use crate::error::{check_finite, check_size};
use crate::linalg::{Qr, Trapezoid, UnitColumns, dot, norm};
use crate::{AffineSubspace, Error};
use faer::{MatMut, MatRef};
use std::sync::Arc;

impl AffineSubspace {
    /// The solutions of `a x = b`. Rows may be dependent, zero, or of any scale.
    ///
    /// # Errors
    /// [`Error::Empty`] if the equations contradict each other beyond rounding.
    pub fn from_equations(a: MatRef<'_, f64>, b: &[f64]) -> Result<Self, Error> {
        check_size("the right-hand side", a.nrows(), b.len())?;
        check_finite("the right-hand side", b)?;
        let factor = EquationFactor::new(a)?;
        let set = factor.solutions(b)?;
        if factor.is_solved_by(a, b, &set.anchor) { Ok(set) } else { Err(Error::Empty) }
    }

    /// The points x with ⟨`normal`, x⟩ = `value`.
    pub fn hyperplane(normal: &[f64], value: f64) -> Result<Self, Error> {
        Self::from_equations(MatRef::from_row_major_slice(normal, 1, normal.len()), &[value])
    }
}

/// A block with at least this many rows, and a null space of at most this share of them, is factored by LU.
const NEARLY_SQUARE: (usize, f64) = (48, 0.25);
/// Beyond this condition number the QR factor decides, which also reveals the rank.
const PLAINLY_REGULAR: f64 = 1e5;

enum Factor {
    Orthogonal(Qr),
    Triangular(Trapezoid),
}

/// The factored left-hand side of a block of equations.
pub struct EquationFactor {
    factor: Factor,
    condition: f64,
    row_lengths: Vec<f64>,
    basis: Arc<Basis>,
}

impl EquationFactor {
    /// Factors the rows of `a`.
    pub fn new(a: MatRef<'_, f64>) -> Result<Self, Error> {
        let rows = UnitColumns::new(a.transpose(), "the matrix")?;
        let (count, ambient) = a.shape();
        if count >= NEARLY_SQUARE.0
            && count < ambient
            && (ambient - count) as f64 <= NEARLY_SQUARE.1 * count as f64
        {
            let lu = Trapezoid::new(rows.to_matrix());
            if let Some((columns, condition)) =
                lu.null_space().filter(|found| found.1 < PLAINLY_REGULAR)
            {
                // Pivots can grow, so the first direction must show that they have not.
                let misses: Vec<f64> = a
                    .row_iter()
                    .zip(&rows.lengths)
                    .map(|(row, length)| {
                        row.try_as_row_major().map_or_else(
                            || row * columns.col(0),
                            |row| dot(row.as_slice(), columns.col_as_slice(0)),
                        ) / length
                    })
                    .collect();
                if norm(&misses) <= 4.0 * f64::EPSILON * (ambient as f64).sqrt() {
                    let basis = Arc::new(Basis {
                        columns,
                        spans_normals: false,
                        blur: Basis::blur(ambient, condition),
                    });
                    return Ok(Self {
                        factor: Factor::Triangular(lu),
                        condition,
                        row_lengths: rows.lengths,
                        basis,
                    });
                }
            }
        }
        let qr = Qr::new(|| rows.to_matrix());
        let basis = Arc::new(Basis::from_qr(&qr, ambient, true));
        Ok(Self {
            condition: qr.condition,
            factor: Factor::Orthogonal(qr),
            row_lengths: rows.lengths,
            basis,
        })
    }

    /// About how many times the rounding unit the solution sets are off.
    pub fn condition(&self) -> f64 {
        self.condition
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
        let (qr, ambient) = match &self.factor {
            Factor::Triangular(lu) => {
                return AffineSubspace::through(&lu.solution(b), self.basis.clone());
            }
            Factor::Orthogonal(qr) => (qr, self.basis.columns.nrows()),
        };
        let mut point: Vec<f64> = qr.independent.iter().map(|&i| b[i]).collect();
        qr.solve_transposed(&mut point);
        point.resize(ambient, 0.0);
        qr.apply(MatMut::from_column_major_slice_mut(&mut point, ambient, 1));
        AffineSubspace::through(&point, self.basis.clone())
    }

    /// Whether `point` satisfies the dependent equations too, up to rounding.
    pub(crate) fn is_solved_by(&self, a: MatRef<'_, f64>, b: &[f64], point: &[f64]) -> bool {
        // b may have been computed from a point much longer than this, the shortest, solution.
        let allowed = 1e-10 * norm(point);
        !matches!(&self.factor, Factor::Orthogonal(qr) if qr.rank() < b.len())
            || a.row_iter().zip(b).zip(&self.row_lengths).all(|((row, value), length)| {
                let product: f64 = row.iter().zip(point).map(|(entry, x)| entry / length * x).sum();
                (product - value / length).abs() <= allowed
            })
    }
}
