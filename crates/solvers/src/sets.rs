//! Projection onto the intersection of sets that are known only by their projections.

use crate::driver::{Abort, Driver, Setting};
use crate::error::check_vector;
use crate::methods::{Chosen, Gauge, Projecting};
use crate::named::run_named;
use crate::{AffineSet, Error, Inconsistency, Observer, Options, Solution, Stage, Strategy};
use pcrm_geom::internal::{add_scaled, divide, dot, norm};
use pcrm_kernels::{Alone, Crew, Team};
use std::time::Instant;

/// The point of the intersection of `sets` nearest to `x0`.
///
/// [`Method::Auto`](crate::Method::Auto) is P-CRM with as much memory as the budget allows. A
/// panic in a set reaches the caller.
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
    options.check_for(dimension)?;
    if options.least_squares || options.blocks.is_some() {
        return Err(Error::Option(
            "blocks and least squares apply to a matrix, not to a list of sets".into(),
        ));
    }
    if sets.is_empty() {
        return Err(pcrm_geom::Error::NoneGiven("set").into());
    }
    sets.iter().try_for_each(|set| check_vector("x0", set.ambient_dimension(), x0))?;
    options.weights.as_ref().map_or(Ok(()), |weights| weights.check_count(sets.len()))?;
    let Chosen { method, habit, memory } =
        Chosen::named(options, dimension, sets.len(), options.budget(0))?;

    Crew::with_threads(options.thread_count(), |crew| {
        let team = Team::new(sets, dimension, crew);
        let mut gauge = Distances {
            distances: vec![0.0; sets.len()],
            offset: vec![0.0; dimension],
            broken: None,
            may_glance: memory == 0,
        };
        let data_size = gauge.residual(&team, &vec![0.0; dimension]).max(norm(x0));
        gauge.check()?;
        let mut iteration = Projecting { method, sets: team.at_scale(data_size), gauge };
        let mut driver = Driver::new(
            Setting { options, crew, exchange: &Alone, began, start: x0, unit: 1.0, data_size },
            observer,
        );
        let trend = driver.begin(Stage::new(Strategy::Projections, sets.len(), memory), habit);
        let outcome = run_named(&mut driver, &mut iteration, trend, find_gap);
        iteration.gauge.check()?;
        driver.finish(outcome)
    })
}

/// The residual as the root of the summed squares of the distances to the sets.
struct Distances {
    distances: Vec<f64>,
    offset: Vec<f64>,
    /// The first set that turned an ordinary point into NaN.
    broken: Option<usize>,
    /// Not with memory, whose divergence must be seen at once.
    may_glance: bool,
}

impl Distances {
    fn check(&self) -> Result<(), Error> {
        self.broken.map_or(Ok(()), |set| Err(Error::Projection(set)))
    }
}

impl Gauge for Distances {
    fn residual(&mut self, sets: &Team<'_>, point: &[f64]) -> f64 {
        sets.distances(point, &mut self.distances);
        if self.broken.is_none() && norm(point) < 1e300 {
            self.broken = self.distances.iter().position(|distance| !distance.is_finite());
        }
        norm(&self.distances)
    }

    fn residual_at_least(&mut self, sets: &Team<'_>, point: &[f64]) -> Option<f64> {
        (self.may_glance && sets.count() > 4).then(|| {
            sets.offset_of(0, point, &mut self.offset);
            norm(&self.offset)
        })
    }
}

/// Looks for a point at which the offsets cancel though they are not small. That proves that the
/// sets do not meet, since the offsets of sets that do all lean towards their common point.
fn find_gap(
    driver: &mut Driver<'_>,
    iteration: &mut Projecting<'_, Distances>,
) -> Result<(), Abort> {
    let (scale, mut point) = (driver.scale(), driver.setting.start.to_vec());
    let Projecting { sets, gauge, .. } = iteration;
    let mut pull_at = |point: &[f64]| {
        let mut pull = sets.weighted_offset(point, None).direction(0).to_vec();
        divide(&mut pull, scale);
        pull
    };
    // Conjugate gradients on the summed squares of the distances.
    let mut pull = pull_at(&point);
    let mut direction = pull.clone();
    for _ in 0..(2 * point.len() + 10).min(300) {
        driver.check_limits(false)?;
        let (squared, length) = (dot(&pull, &pull), norm(&direction));
        if squared <= 1e-28 {
            break;
        }
        let mut far = point.clone();
        add_scaled(&mut far, scale / length, &direction);
        let curvature = (dot(&pull, &direction) - dot(&pull_at(&far), &direction)) / length;
        if !curvature.gt(&1e-12) {
            break;
        }
        add_scaled(
            &mut point,
            scale * dot(&pull, &direction) / (curvature * length * length),
            &direction,
        );
        pull = pull_at(&point);
        divide(&mut direction, squared / dot(&pull, &pull).max(f64::MIN_POSITIVE));
        add_scaled(&mut direction, 1.0, &pull);
    }
    let misfit = gauge.residual(sets, &point);
    if misfit > driver.setting.options.tolerance * scale
        && norm(&pull).max(f64::EPSILON) <= 1e-11 * misfit / scale
    {
        let distances = gauge.distances.clone();
        driver.remeasure(Some(&point), iteration);
        driver.inconsistency =
            Some(Inconsistency::new(driver.best_residual(), &distances, 0, &Alone));
    }
    Ok(())
}
