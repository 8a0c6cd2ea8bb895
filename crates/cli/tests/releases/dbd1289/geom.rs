//! All of pcrm-geom.

use super::Outcome;
use crate::{assert_near, is_error, is_plain_data, is_small_value};
use pcrm_geom::faer::mat;
use pcrm_geom::{
    AffineSet, AffineSubspace, Angle, Certainty, Error, ErrorBound, Rate, Spectrum, Weights,
    circumcenter, friedrichs_angle, principal_angles,
};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_4};

/// The line x = y, with only the methods that a set needs.
pub(super) struct Diagonal;

impl AffineSet for Diagonal {
    fn ambient_dimension(&self) -> usize {
        2
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.fill((point[0] + point[1]) / 2.0);
    }
}

/// Two lines at 45° that meet at (2, 2).
fn lines() -> Result<[AffineSubspace; 2], Error> {
    Ok([
        AffineSubspace::from_equations(mat![[0.0, 1.0]].as_ref(), &[2.0])?,
        AffineSubspace::from_directions(&[0.0, 0.0], mat![[1.0], [1.0]].as_ref())?,
    ])
}

#[test]
fn sets_project_and_intersect() -> Outcome {
    let _ = is_plain_data::<(AffineSubspace, Weights)>;
    let ([level, slope], point) = (lines()?, [2.0, 0.0]);
    for set in [&slope as &dyn AffineSet, &Diagonal] {
        let (mut offset, mut scratch) = ([0.0; 2], [0.0; 2]);
        assert_near(&[set.offset(&point, &mut offset, &mut scratch)], &[1.0]);
        assert_near(&offset, &[-1.0, 1.0]);
        assert_near(&[set.projection(&point), set.reflection(&point)].concat(), &[1., 1., 0., 2.]);
        assert_near(&[set.distance(&point), set.uncertainty()], &[2.0_f64.sqrt(), 0.0]);
        assert!(set.cost() > 0 && set.ambient_dimension() == 2);
    }
    assert_near(&[level.directions()[(1, 0)], level.normals()[(0, 0)]], &[0.0, 0.0]);
    let corner = level.intersection(&slope)?;
    assert_eq!(corner.dimension(), 0);
    assert_near(&corner.projection(&point), &[2.0, 2.0]);
    assert_near(&circumcenter(&[[0.0, 0.0], [2.0, 0.0], [0.0, 2.0]])?, &[1.0, 1.0]);
    Ok(())
}

#[test]
fn angles_bounds_and_rates_have_their_closed_forms() -> Outcome {
    let _ = is_small_value::<(Angle, ErrorBound, Rate, Spectrum, Certainty)>;
    let (sets, cos, weights) = (lines()?, FRAC_1_SQRT_2, Weights::cimmino(2));
    let angle: Angle = friedrichs_angle(&sets[0], &sets[1])?;
    assert_near(&[angle.radians(), angle.sin(), angle.cos()], &[FRAC_PI_4, cos, cos]);
    assert_near(&[principal_angles(&sets[0], &sets[1])?[0].radians()], &[FRAC_PI_4]);

    let (bound, chain) = (ErrorBound::of_pair(&sets[0], &sets[1])?, ErrorBound::of_chain(&sets)?);
    assert_near(&[bound.value(), chain.ln().exp()], &[3.0, 3.0]);
    assert_near(&[bound.distance_bound(&[2.0, 0.0])], &[6.0]);
    let (rate, value): (Rate, _) = (bound.pcrm_rate(), 8.0_f64.sqrt() / 3.0);
    assert_near(&[rate.value(), 1.0 - rate.gap(), 1.0 - rate.ln_gap().exp()], &[value; 3]);
    assert_near(&[rate.sweeps_for(0.5)], &[12.0]);
    assert_near(&[bound.fspm_rate(&weights).value()], &[(1.0 + value) / 2.0]);

    let exact = Spectrum::exact(&sets, &weights)?;
    let Spectrum { smallest, largest, intersection_dimension, certainty, .. } = exact;
    assert_near(&[smallest, largest], &[(1.0 - cos) / 2.0, (1.0 + cos) / 2.0]);
    assert_eq!((intersection_dimension, certainty), (Some(0), Certainty::Exact));
    assert_near(&[exact.fspm_rate().value(), exact.pcrm_rate().value()], &[largest, cos]);
    assert!(exact.error_bound() < bound);
    let estimate = Spectrum::estimate(&[&sets[0], &Diagonal], &weights, 10)?;
    assert_eq!(estimate.certainty, Certainty::Estimate);

    assert_near(Weights::uniform(3).of_sets(), &[0.25; 3]);
    assert!(Weights::new(&[0.0, 0.5, 0.5])? == weights && weights.check_count(2).is_ok());
    Ok(())
}

#[test]
fn errors_keep_their_variants() -> Outcome {
    let _ = is_error::<Error>;
    let line = |height| AffineSubspace::hyperplane(&[0.0, 1.0], height);
    assert!(matches!(line(0.0)?.intersection(&line(1.0)?), Err(Error::Empty)));
    assert!(matches!(line(f64::NAN), Err(Error::NotFinite(_))));
    assert!(matches!(
        AffineSubspace::from_equations(mat![[1.0]].as_ref(), &[1.0, 2.0]),
        Err(Error::Size { what: _, expected: 1, found: 2, .. })
    ));
    assert_eq!(circumcenter(&[[0.0], [1.0], [3.0]]), Err(Error::NoCircumcenter));
    assert!(matches!(ErrorBound::of_chain(&[]), Err(Error::NoneGiven(_))));
    assert!(matches!(Weights::new(&[0.5, 0.6]), Err(Error::Weights(_))));
    assert_ne!(Error::Overflow, Error::Decomposition);
    Ok(())
}
