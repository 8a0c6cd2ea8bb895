//! The nearest correlation matrix: positive semidefinite, with ones on its diagonal.

use crate::convex::methods::{AboveFloor, UnitDiagonal, diagonal};
use crate::driver::Call;
use crate::interface::check_vector;
use crate::problem::checks::deviations;
use crate::{Alone, ConvexSet, Error, Observer, Options, Problem, Solution, Warning};
use faer::MatRef;
use pcrm_geom::linalg::{careful_norm, norm};
use std::sync::Arc;

/// A diagonal entry further than this from 1 is no estimate's rounding.
const PLAINLY_NOT_ONE: f64 = 0.1;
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
        crate::system::memory::ensure_room(order.saturating_mul(order).saturating_mul(
            if self.sigma.or(self.fixed.map(|_| &[][..])).is_some() { 64 } else { 28 },
        ))?;
        let given: Vec<f64> = self.matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
        check_vector("the matrix, read row after row,", given.len(), &given)?;
        let cone = Arc::new(AboveFloor::new(order, floor));
        let mut problem = Problem::without_equations(given.len()).set(cone.clone());
        let weighted = (self.sigma.is_some() || self.fixed.is_some())
            .then(|| self.symmetric_weights(&given))
            .transpose()?;
        match &weighted {
            Some(Weighted { sigma, .. }) => problem = problem.sigma(sigma),
            None => {
                problem = problem.set(Arc::new(UnitDiagonal(order)));
                problem.sets.correlation = Some(cone.clone());
            }
        }
        Call::open(options, &Alone, observer, |call| {
            let mut answer =
                problem.answer(0, weighted.as_ref().map_or(&given, |own| &own.start), call)?;
            answer.x = correlation_near(&answer.x, &cone)?;
            if let Some(Weighted { start, sigma, .. }) =
                weighted.as_ref().filter(|_| answer.grounds.proof.is_none())
            {
                (0..start.len()).filter(|&k| sigma[k] == 0.0).for_each(|k| answer.x[k] = start[k]);
            }
            let sigma = |k: usize| weighted.as_ref().map_or(1.0, |own| own.given_sigma[k]);
            answer.distance = careful_norm(
                (0..given.len())
                    .filter(|&k| sigma(k) > 0.0)
                    .map(|k| (answer.x[k] - given[k]) / sigma(k)),
            );
            let entry = given
                .iter()
                .copied()
                .step_by(order + 1)
                .max_by(|a, b| (a - 1.0).abs().total_cmp(&(b - 1.0).abs()));
            let entry = entry.filter(|entry| (entry - 1.0).abs() > PLAINLY_NOT_ONE);
            answer.grounds.doubts.extend(entry.map(|entry| Warning::DiagonalNotOne { entry }));
            call.conclude(answer)
        })
    }

    /// An entry and its mirror image are one unknown, so they share their weighted mean and their weight.
    fn symmetric_weights(&self, given: &[f64]) -> Result<Weighted, Error> {
        let (order, mut given_sigma) =
            (self.matrix.nrows(), deviations("sigma", self.sigma.unwrap_or(&[1.0]), given.len())?);
        if let Some(found) = self.fixed.map(<[bool]>::len).filter(|&found| found != given.len()) {
            return Err(Error::Size { what: "fixed", expected: given.len(), found });
        }
        self.fixed
            .iter()
            .flat_map(|marks| marks.iter())
            .zip(&mut given_sigma)
            .filter(|mark| *mark.0)
            .for_each(|mark| *mark.1 = 0.0);
        let (mut start, mut sigma) = (vec![1.0; given.len()], vec![0.0; given.len()]);
        for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let (own, mirrored) = (i * order + j, j * order + i);
            let (a, b, other) = (
                given_sigma[own],
                given_sigma[mirrored],
                if i == j { 1.0 } else { given[mirrored] },
            );
            if a == 0.0 && b == 0.0 && (given[own] - other).abs() > 4.0 * f64::EPSILON {
                let need =
                    if i == j { "1".into() } else { format!("its fixed mirror image, {other}") };
                return Err(Error::Option(format!(
                    "the entry at row {i}, column {j} (counting from 0) is fixed at {}, but must equal {need}",
                    given[own]
                )));
            } else if i != j {
                let share = if a == b { 0.5 } else { (1.0 + (a / b).powi(2)).recip() };
                let mean = if a == 0.0 || given[own] == other {
                    given[own]
                } else {
                    other + share * (given[own] - other)
                };
                let deviation =
                    if a == b { a } else { std::f64::consts::SQRT_2 / a.recip().hypot(b.recip()) };
                (start[own], start[mirrored], sigma[own], sigma[mirrored]) =
                    (mean, mean, deviation, deviation);
            }
        }
        Ok(Weighted { start, sigma, given_sigma })
    }
}

struct Weighted {
    start: Vec<f64>,
    sigma: Vec<f64>,
    given_sigma: Vec<f64>,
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
