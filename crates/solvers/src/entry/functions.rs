//! The short ways to state a problem that has only equations, or only sets.

use crate::system::Layout;
use crate::{
    AffineSet, ConvexSet, Error, Exchange, Matrix, Observer, Operator, Options, Problem, Solution,
};
use pcrm_geom::internal::Structure;
use std::ops::Range;

/// The solution of `a x = b` nearest to `x0`. This is a shortcut for [`Problem::project`].
pub fn project<'a>(a: impl Into<Operator<'a>>, b: &[f64], x0: &[f64]) -> Result<Solution, Error> {
    Problem::new(a, b).project(x0)
}

/// A shortcut for [`Problem::project_with`], which takes options, and an observer that may watch and stop the run.
pub fn project_with<'a>(
    a: impl Into<Operator<'a>>,
    b: &[f64],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    Problem::new(a, b).project_with(x0, options, observer)
}

/// A shortcut for [`Problem::project_distributed`], for a matrix of `total_rows` rows that several processes share.
///
/// Every process calls this with its [`row_share`](crate::row_share) of A and b, and with the same
/// `x0` and options. All return the same point. If one fails, all do.
pub fn project_distributed(
    own_rows: &Matrix<'_>,
    own_b: &[f64],
    total_rows: usize,
    x0: &[f64],
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    Problem::new(own_rows, own_b).project_distributed(total_rows, x0, options, exchange, observer)
}

/// The rows of a matrix of this `shape` that the calling process must hold for
/// [`project_distributed`](crate::project_distributed). They are whole blocks, and may be none.
pub fn row_share(
    shape: (usize, usize),
    options: &Options,
    exchange: &dyn Exchange,
) -> Result<Range<usize>, Error> {
    options.check()?;
    Ok(Layout::new(shape, options, exchange.rank(), exchange.size())?.own_rows())
}

/// The point of the intersection of the convex `sets` nearest to `x0`.
///
/// It is [`Converged`](crate::Status::Converged) if the optimality conditions hold within the
/// tolerance, and [`Inconsistent`](crate::Status::Inconsistent), with the
/// [`gap`](crate::Inconsistency::gap), if the sets do not meet. Sets that are all affine are
/// solved by [`project_onto_sets`], and sets that are all polyhedral are solved exactly.
///
/// ```
/// use pcrm_solvers::sets::{Ball, Halfspace};
/// use pcrm_solvers::{Options, Unobserved, nearest_point};
///
/// let (disk, below) = (Ball::new(&[0.0, 0.0], 5.0)?, Halfspace::new(&[0.0, 1.0], 3.0)?);
/// let solution = nearest_point(&[&disk, &below], &[9.0, 9.0], &Options::new(), &mut Unobserved)?;
/// assert!((solution.x[0] - 4.0).abs() < 1e-10 && (solution.x[1] - 3.0).abs() < 1e-10);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
///
/// # Errors
/// Besides bad arguments, a set of your own that returns NaN or is plainly no projection. A panic
/// in a set reaches the caller.
pub fn nearest_point(
    sets: &[&dyn ConvexSet],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    of_sets(sets, x0)?.project_with(x0, options, observer)
}

/// Some point that lies in all the convex `sets`, found from `x0`.
///
/// This takes far fewer sweeps than [`nearest_point`], which it is like in all else. The residual
/// is made of the distances to the sets.
pub fn find_point(
    sets: &[&dyn ConvexSet],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    of_sets(sets, x0)?.any_point().project_with(x0, options, observer)
}

pub(super) fn of_sets<'a>(sets: &[&'a dyn ConvexSet], x0: &[f64]) -> Result<Problem<'a>, Error> {
    if sets.is_empty() {
        return Err(pcrm_geom::Error::NoneGiven("set").into());
    }
    Ok(Problem::without_equations(x0.len()).sets(sets))
}

/// The point of the intersection of `sets` nearest to `x0`.
///
/// [`Method::Auto`](crate::Method::Auto) is P-CRM with as much memory as the budget allows. A
/// panic in a set reaches the caller. For sets that are not all affine, use
/// [`nearest_point`](crate::nearest_point).
///
/// ```
/// use pcrm_solvers::{AffineSubspace, Method, Options, Unobserved, project_onto_sets};
///
/// let first = AffineSubspace::hyperplane(&[1.0, 0.0], 1.0)?;
/// let second = AffineSubspace::hyperplane(&[1.0, 1.0], 3.0)?;
/// let options = Options::new().method(Method::Pcrm);
/// let solution = project_onto_sets(&[&first, &second], &[0.0, 0.0], &options, &mut Unobserved)?;
/// assert_eq!(solution.report.iterations, 1);
/// assert!((solution.x[1] - 2.0).abs() < 1e-12);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
pub fn project_onto_sets(
    sets: &[&dyn AffineSet],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let sets: Vec<Borrowed<'_>> = sets.iter().map(|&set| Borrowed(set)).collect();
    nearest_point(&sets.iter().map(|set| set as _).collect::<Vec<_>>(), x0, options, observer)
}

/// An affine set as one of a list of convex sets.
struct Borrowed<'a>(&'a dyn AffineSet);

impl ConvexSet for Borrowed<'_> {
    fn ambient_dimension(&self) -> usize {
        self.0.ambient_dimension()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        self.0.project(point, nearest);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Affine(self.0)
    }
}
