//! Looks for a point at which the offsets cancel though they are not small. That proves that the
//! sets do not meet, since the offsets of sets that do all lean towards their common point.

use crate::convex::distances::Distances;
use crate::driver::{Abort, Driver, Measurement, Point};
use crate::methods::{ResidualNorm, Sets};
use crate::plan::Outcome;
use crate::plan::{Claim, Evidence, Findings};
use crate::prepared::{Certificate, Gap};
use pcrm_geom::linalg::{add_scaled, divide, dot, norm};

/// This is a side question, and gets no more sweeps than a slow run spends between two pauses.
const MOST_STEPS: usize = 300;
/// A sum of offsets this short, relative to the point, is rounding.
const NEGLIGIBLE_PULL: f64 = 1e-14;
/// A curvature below this is lost in the difference of two sums.
const FLAT: f64 = 1e-12;
/// The offsets cancel if their sum is this share of their lengths.
const CANCELLED_OFFSETS: f64 = 1e-11;

pub(super) fn run<'t>(
    mut sets: Sets<'_>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let (scale, mut point) =
        (evidence.measurement.scale().max(driver.data_size()), driver.start().to_vec());
    let mut distances = Distances::new(None);
    let mut pull_at = |point: &[f64]| {
        let mut pull = sets.weighted_offset(point, None).direction(0).to_vec();
        divide(&mut pull, scale);
        pull
    };
    // Conjugate gradients on the summed squares of the distances.
    let mut pull = pull_at(&point);
    let mut direction = pull.clone();
    for _ in 0..(2 * point.len() + 10).min(MOST_STEPS) {
        driver.check_limits(false)?;
        let (squared, length) = (dot(&pull, &pull), norm(&direction));
        if squared <= NEGLIGIBLE_PULL * NEGLIGIBLE_PULL {
            break;
        }
        let mut far = point.clone();
        add_scaled(&mut far, scale / length, &direction);
        let curvature = (dot(&pull, &direction) - dot(&pull_at(&far), &direction)) / length;
        if !curvature.gt(&FLAT) {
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
    let absolute = distances.residual(&sets, &point);
    let measurement = Measurement { absolute, size: norm(&point), data_size: driver.data_size() };
    let imbalance = norm(&pull).max(f64::EPSILON) / (absolute / scale);
    let claim =
        Claim { measurement, stationarity: (imbalance <= CANCELLED_OFFSETS).into(), rounding: 0.0 };
    let gap =
        Gap { distances: distances.values, measurement, imbalance, rounding: 0.0, unit: None };
    let certificate = claim.rules_out(evidence.tolerance).then(|| Certificate::Gap(gap.into()));
    let point = certificate.is_some().then_some(Point { x: point, measurement });
    Ok(Outcome::new(point, Findings { certificate, ..Findings::default() }))
}
