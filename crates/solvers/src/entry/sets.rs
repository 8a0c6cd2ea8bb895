//! Projection onto the intersection of sets that are known only by their projections.

use super::call::conclude;
use crate::convex::affine::{STAGES, Task};
use crate::driver::{Context, Driver, plan};
use crate::interface::check_vector;
use crate::paper::ResidualNorm;
use crate::verdict::Goal;
use crate::{AffineSet, Alone, Error, Observer, Options, Solution};
use pcrm_geom::linalg::norm;
use pcrm_kernels::ThreadPool;
use std::time::Instant;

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
    let began = Instant::now();
    let dimension = x0.len();
    check_list(sets.iter().map(|set| set.ambient_dimension()), x0, options)?;
    options.weights.as_ref().map_or(Ok(()), |weights| weights.check_count(sets.len()))?;

    ThreadPool::with_threads(options.thread_count(), |pool| {
        let context = Context { options, pool, exchange: &Alone, began };
        let task = Task { sets, dimension, context, broken: None.into() };
        let check_sets = || task.broken.get().map_or(Ok(()), |set| Err(Error::Projection(set)));
        let data_size =
            task.distances(false).residual(&task.team(), &vec![0.0; dimension]).max(norm(x0));
        check_sets()?;
        let mut driver = Driver::new(context, x0, 1.0, data_size, observer);
        let evidence = plan::execute(STAGES, (&task, &()), Goal::Solve, &mut driver)?;
        check_sets()?;
        conclude(driver, evidence)
    })
}

/// Checks the options and x0 for a list of sets in spaces of these `dimensions`.
pub(super) fn check_list(
    mut dimensions: impl ExactSizeIterator<Item = usize>,
    x0: &[f64],
    options: &Options,
) -> Result<(), Error> {
    let dimension = x0.len();
    options.check_for(dimension)?;
    if options.least_squares || options.blocks.is_some() || options.statistics {
        return Err(Error::Option(
            "blocks, least squares and statistics apply to a matrix, not to a list of sets".into(),
        ));
    }
    if options.certify || options.rank_tolerance.is_some() {
        return Err(Error::Option(
            "a rank tolerance and certifying apply to a matrix, not to a list of sets".into(),
        ));
    }
    if dimensions.len() == 0 {
        return Err(pcrm_geom::Error::NoneGiven("set").into());
    }
    let misfitting = dimensions.find(|&own| own != dimension);
    check_vector("x0", misfitting.unwrap_or(dimension), x0)
}
