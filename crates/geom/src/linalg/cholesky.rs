//! faer's dense Cholesky factor, on the calling thread.

use super::vector::{add_scaled, dot};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

/// L, with L Lᵀ for the matrix.
pub struct Cholesky(Mat<f64>);

impl Cholesky {
    /// Reads the lower triangle. `None` if a pivot is not positive.
    pub fn new(matrix: Mat<f64>) -> Option<Self> {
        Self::with_parallelism(matrix, Par::Seq)
    }

    /// The same on the threads of the current rayon pool.
    pub fn with_parallelism(mut matrix: Mat<f64>, par: Par) -> Option<Self> {
        let order = matrix.nrows();
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(order, par, Default::default()));
        cholesky_in_place(
            matrix.as_mut(),
            Default::default(),
            par,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .ok()?;
        (0..order).for_each(|j| matrix.col_as_slice_mut(j)[..j].fill(0.0));
        Some(Self(matrix))
    }

    /// L.
    pub fn lower(&self) -> MatRef<'_, f64> {
        self.0.as_ref()
    }

    /// The least square on its diagonal, or 1 if that is less.
    pub fn least_pivot(&self) -> f64 {
        (0..self.0.nrows()).map(|j| self.0[(j, j)].powi(2)).fold(1.0, f64::min)
    }

    /// Multiplies `columns` by L⁻¹.
    pub fn forward(&self, columns: MatMut<'_, f64>) {
        solve_lower_triangular_in_place(self.lower(), columns, Par::Seq);
    }

    /// L⁻ᵀ.
    pub fn inverse_transpose(&self) -> Mat<f64> {
        let mut upper = Mat::zeros(self.0.nrows(), self.0.nrows());
        invert_lower_triangular(upper.as_mut().transpose_mut(), self.lower(), Par::Seq);
        upper
    }

    /// Multiplies `columns` by the matrix's inverse.
    pub fn solve_columns(&self, mut columns: MatMut<'_, f64>) {
        self.forward(columns.as_mut());
        solve_upper_triangular_in_place(self.lower().transpose(), columns, Par::Seq);
    }

    /// The same for one vector.
    pub fn solve(&self, values: &mut [f64]) {
        for j in 0..values.len() {
            let (column, (solved, rest)) = (self.0.col_as_slice(j), values.split_at_mut(j + 1));
            solved[j] /= column[j];
            add_scaled(rest, -solved[j], &column[j + 1..]);
        }
        for j in (0..values.len()).rev() {
            let column = self.0.col_as_slice(j);
            values[j] = (values[j] - dot(&column[j + 1..], &values[j + 1..])) / column[j];
        }
    }

    /// An estimate of the matrix's least eigenvalue, or 1 if that is less, by inverse iteration.
    pub fn least_eigenvalue(&self) -> f64 {
        least_eigenvalue(self.0.nrows(), |vector| self.solve(vector)).min(self.least_pivot())
    }
}

/// An estimate by inverse iteration, for a positive definite matrix whose inverse `solve` multiplies by.
pub fn least_eigenvalue(order: usize, mut solve: impl FnMut(&mut [f64])) -> f64 {
    let mut vector: Vec<f64> = (0..order).map(super::scattered).collect();
    for _ in 0..2 {
        let length = super::norm(&vector).max(f64::MIN_POSITIVE);
        super::divide(&mut vector, length);
        solve(&mut vector);
    }
    super::norm(&vector).recip()
}
