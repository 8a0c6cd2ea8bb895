//! The nearest correlation matrix: positive semidefinite, with ones on its diagonal.

use crate::convex::Repair;
use crate::driver::Call;
use crate::interface::check_vector;
use crate::{Alone, Error, Observer, Options, Solution};
use faer::MatRef;

/// The correlation matrix nearest to `matrix` in the Frobenius norm, with no eigenvalue below
/// `min_eigenvalue`. A floor above 0 ensures that a Cholesky factor exists.
///
/// The solution's `x` holds all the entries, row after row. Whatever the status, they are exactly
/// symmetric, with ones on the diagonal, and the floor holds up to rounding. If `matrix` is not
/// symmetric, the answer is that of its symmetric part.
///
/// ```
/// use pcrm_solvers::{Options, Unobserved, faer::mat, nearest_correlation};
///
/// let matrix = mat![[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]];
/// let nearest = nearest_correlation(matrix.as_ref(), 0.0, &Options::new(), &mut Unobserved)?;
/// assert!((nearest.x[1] - 0.7607).abs() < 1e-4 && (nearest.x[2] - 0.1573).abs() < 1e-4);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
pub fn nearest_correlation(
    matrix: MatRef<'_, f64>,
    min_eigenvalue: f64,
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    Correlations::new(matrix).min_eigenvalue(min_eigenvalue).repair(options, observer)
}

/// A matrix to be made a correlation matrix, with weights for its entries or some that must stay.
///
/// ```
/// use pcrm_solvers::{Correlations, Options, Unobserved, faer::mat};
///
/// let matrix = mat![[1.0, 0.9, -0.9], [0.9, 1.0, 0.9], [-0.9, 0.9, 1.0]];
/// let known = [false, true, false, true, false, true, false, true, false];
/// let x = Correlations::new(matrix.as_ref()).fixed(&known).repair(&Options::new(), &mut Unobserved)?.x;
/// assert!(x[1] == 0.9 && (x[2] - 0.62).abs() < 1e-9);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Correlations<'a> {
    matrix: MatRef<'a, f64>,
    floor: f64,
    sigma: Option<&'a [f64]>,
    fixed: Option<&'a [bool]>,
}

impl<'a> Correlations<'a> {
    /// With no floor, and all entries alike.
    pub fn new(matrix: MatRef<'a, f64>) -> Self {
        Self { matrix, floor: 0.0, sigma: None, fixed: None }
    }

    /// The floor on the eigenvalues.
    pub fn min_eigenvalue(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// A standard deviation for each entry, row after row. Those of the diagonal do not matter.
    pub fn sigma(self, sigma: &'a [f64]) -> Self {
        Self { sigma: Some(sigma), ..self }
    }

    /// Marks the entries, row after row, that are returned bit for bit, with their mirror images.
    /// If no correlation matrix has them, the status is [`Inconsistent`](crate::Status::Inconsistent).
    pub fn fixed(self, is_fixed: &'a [bool]) -> Self {
        Self { fixed: Some(is_fixed), ..self }
    }

    /// Like [`nearest_correlation`].
    pub fn repair(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let (order, floor) = (self.matrix.nrows(), self.floor);
        if self.matrix.ncols() != order {
            return Err(Error::Size {
                what: "a row of the matrix",
                expected: order,
                found: self.matrix.ncols(),
            });
        } else if !(0.0..1.0).contains(&floor) {
            return Err(Error::Option(format!(
                "the floor on the eigenvalues must be at least 0 and below 1, not {floor}"
            )));
        }
        // Dykstra's method, its acceleration and the eigenvectors hold up to this many matrices.
        let copies = if self.sigma.is_some() || self.fixed.is_some() { 80 } else { 44 };
        let numbers = order.saturating_mul(order).saturating_mul(copies);
        let options = &*crate::system::memory::within_room(options, numbers, 0)?;
        let given: Vec<f64> = self.matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
        check_vector("the matrix, read row after row,", given.len(), &given)?;
        let repair = Repair::new(given, order, floor, self.sigma, self.fixed)?;
        Call::open(options, &Alone, observer, |call| {
            let mut judged = repair.problem().judge(0, repair.start(), call)?;
            repair.finish(&mut judged)?;
            judged.conclude(call)
        })
    }
}
