//! The nearest point, or any point, of an intersection of convex sets.

use super::call::conclude;
use super::polyhedral_sets::PolyhedralSets;
use super::sets::{check_list, project_onto_sets};
use crate::convex::audit::audit;
use crate::convex::methods::{AboveFloor, Family, Rescaled};
use crate::convex::stages::{STAGES, Shape, Task, Wanted};
use crate::driver::{Context, Driver, plan};
use crate::verdict::Goal;
use crate::{AffineSet, Alone, ConvexSet, Error, Method, Observer, Options, Solution, Status};
use pcrm_geom::linalg::{divide, norm};
use pcrm_kernels::ThreadPool;
use std::time::Instant;

/// Points of these lengths are used as they are; products of three of them cannot overflow.
const ORDINARY_SIZES: std::ops::Range<f64> = 1e-50..1e50;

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
    intersect(Wanted::Nearest, sets, x0, options, observer)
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
    intersect(Wanted::Any, sets, x0, options, observer)
}

fn intersect(
    wanted: Wanted,
    sets: &[&dyn ConvexSet],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let affine: Vec<&dyn AffineSet> =
        sets.iter().filter_map(|set| set.structure().affine()).collect();
    if affine.len() == sets.len() {
        return project_onto_sets(&affine, x0, options, observer);
    }
    solve(Question { wanted, sets, correlation: None }, x0, options, observer)
}

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub(super) wanted: Wanted,
    pub(super) sets: &'a [&'a dyn ConvexSet],
    /// The first set, if the only other one is the unit diagonal.
    pub(super) correlation: Option<&'a AboveFloor>,
}

impl Question<'_> {
    fn shape(&self) -> Shape {
        let is_correlation = self.correlation.is_some();
        let not_affine = self.sets.iter().filter(|set| set.structure().affine().is_none()).count();
        Shape {
            wanted: self.wanted,
            not_affine: not_affine - usize::from(is_correlation),
            is_correlation,
        }
    }
}

pub(super) fn solve(
    question: Question<'_>,
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let (began, sets) = (Instant::now(), question.sets);
    check_list(sets.iter().map(|set| set.ambient_dimension()), x0, options)?;
    if x0.is_empty() {
        return Err(pcrm_geom::Error::NoneGiven("coordinate").into());
    }
    if options.method != Method::Auto {
        return Err(Error::Option(format!(
            "the method {} needs sets that are all affine; use auto",
            options.method.name()
        )));
    }
    let iterate = |question, observer: &mut dyn Observer| {
        ThreadPool::with_threads(options.thread_count(), |pool| {
            iterate(question, x0, Context { options, pool, exchange: &Alone, began }, observer)
        })
    };
    // A single set's own projection is exact already.
    let Some(polyhedron) = (sets.len() > 1).then(|| PolyhedralSets::new(sets, x0.len())).flatten()
    else {
        return iterate(question, observer);
    };
    let exact = polyhedron.project(x0, options, observer)?;
    let second = match exact.report.status {
        // The exact solver proves that the sets do not meet, but does not measure the gap.
        Status::Inconsistent => iterate(Question { wanted: Wanted::Any, ..question }, observer)?,
        Status::Stalled => iterate(question, observer)?,
        _ => return Ok(exact),
    };
    let is_better = second.report.status == Status::Inconsistent
        || (second.report.status, exact.report.status) == (Status::Converged, Status::Stalled);
    Ok(if is_better { second } else { exact })
}

fn iterate(
    question: Question<'_>,
    x0: &[f64],
    context: Context<'_>,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let Question { wanted, sets, correlation } = question;
    let mut nearest = vec![0.0; sets.len() * x0.len()];
    pcrm_kernels::internal::project_each(context.pool, sets, x0, &mut nearest);
    let lengths: Vec<f64> = nearest.chunks(x0.len()).map(norm).collect();
    if let Some(set) = lengths.iter().position(|length| !length.is_finite()) {
        return Err(Error::Projection(set));
    }
    let set_size = lengths.into_iter().fold(0.0, f64::max);
    let size = set_size.max(norm(x0));
    // A power of two, so that dividing by it changes no digit.
    let unit = if size == 0.0 || ORDINARY_SIZES.contains(&size) {
        1.0
    } else {
        size.log2().floor().exp2()
    };
    let mut start = x0.to_vec();
    divide(&mut start, unit);
    divide(&mut nearest, unit);
    let rescaled: Vec<Rescaled<'_>> = sets.iter().map(|&set| Rescaled { set, unit }).collect();
    let rescaled: Vec<&dyn ConvexSet> = rescaled.iter().map(|set| set as _).collect();
    for (number, nearest) in nearest.chunks(x0.len()).enumerate() {
        if sets[number].structure().is_users_own() {
            audit(number, rescaled[number], &start, nearest, size / unit)?;
        }
    }

    let family = Family::new(&rescaled, context.pool, &start, set_size / unit);
    let mut driver = Driver::new(context, &start, unit, family.data_size, observer);
    let task = Task::new(family, wanted, correlation, nearest);
    let evidence = plan::execute(STAGES, (&task, &question.shape()), Goal::Solve, &mut driver)?;
    task.family.check()?;
    conclude(driver, evidence)
}
