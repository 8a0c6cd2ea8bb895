//! The nearest correlation matrix: positive semidefinite, with ones on its diagonal.

use super::convex::{Question, solve};
use crate::convex::methods::{AboveFloor, UnitDiagonal, diagonal};
use crate::convex::stages::Wanted;
use crate::interface::check_vector;
use crate::{ConvexSet, Error, Observer, Options, Solution};
use faer::MatRef;
use pcrm_geom::linalg::{distance, norm};

/// A positive floor is raised by this share of the matrix's norm, so that it still holds for
/// eigenvalues that are computed with rounding.
const FLOOR_MARGIN: f64 = 16.0 * f64::EPSILON;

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
    let order = matrix.nrows();
    if matrix.ncols() != order {
        return Err(Error::Size {
            what: "a row of the matrix",
            expected: order,
            found: matrix.ncols(),
        });
    }
    if !(0.0..1.0).contains(&min_eigenvalue) {
        return Err(Error::Option(format!(
            "the floor on the eigenvalues must be at least 0 and below 1, not {min_eigenvalue}"
        )));
    }
    let start: Vec<f64> = matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
    check_vector("the matrix, read row after row,", start.len(), &start)?;
    let cone = AboveFloor::new(order, min_eigenvalue);
    let sets: [&dyn ConvexSet; 2] = [&cone, &UnitDiagonal(order)];
    let question = Question { wanted: Wanted::Nearest, sets: &sets, correlation: Some(&cone) };
    let mut solution = solve(question, &start, options, observer)?;
    solution.x = correlation_near(&solution.x, &cone)?;
    solution.report.distance = distance(&solution.x, &start);
    Ok(solution)
}

/// A true correlation matrix, as near to `entries` as they are to both sets.
///
/// Scaling rows and columns alike mends the diagonal and keeps a matrix semidefinite.
fn correlation_near(entries: &[f64], cone: &AboveFloor) -> Result<Vec<f64>, Error> {
    let margin = if cone.floor > 0.0 { FLOOR_MARGIN * norm(entries) } else { 0.0 };
    let floor = (cone.floor + margin).min(1.0);
    // A converged solve ends on its last projection with the diagonal replaced, which saves one.
    let differs = |(k, (a, b)): (usize, (&f64, &f64))| a != b && k % (cone.order + 1) != 0;
    if cone.latest().excess.iter().zip(entries).enumerate().any(differs) {
        cone.project(entries, &mut vec![0.0; entries.len()]);
    }
    let mut result = std::mem::take(&mut cone.latest().excess);
    if norm(&result).is_nan() {
        return Err(pcrm_geom::Error::Decomposition.into());
    }
    let factors: Vec<f64> = diagonal(&mut result, cone.order)
        .map(|&mut entry| if entry > 0.0 { ((1.0 - floor) / entry).sqrt() } else { 0.0 })
        .collect();
    for (i, row) in result.chunks_mut(cone.order).enumerate() {
        for (entry, factor) in row.iter_mut().zip(&factors) {
            *entry = (*entry * (factors[i] * factor)).clamp(floor - 1.0, 1.0 - floor);
        }
        row[i] = 1.0;
    }
    Ok(result)
}
