//! The convex sets of pcrm-geom, and the solvers for them.

use super::{INF, Outcome};
use crate::{assert_near, is_plain_data};
use pcrm_geom::faer::mat;
use pcrm_geom::sets::{
    Affine, Ball, BoxSet, Ellipsoid, Halfspace, L1Ball, PsdCone, SecondOrderCone, Simplex,
};
use pcrm_geom::{AffineSubspace, ConvexSet};
use pcrm_solvers::{
    Error, Options, Solution, Status, Unobserved, find_point, nearest_correlation, nearest_point,
};

/// A set of pairs with only the methods that a set needs.
struct Own(fn(&[f64]) -> [f64; 2]);

impl ConvexSet for Own {
    fn ambient_dimension(&self) -> usize {
        2
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(&self.0(point));
    }
}

const BELOW_THREE: Own = Own(|point| [point[0], point[1].min(3.0)]);

fn nearest(sets: &[&dyn pcrm_solvers::ConvexSet], x0: &[f64]) -> Result<Solution, Error> {
    nearest_point(sets, x0, &Options::new(), &mut Unobserved)
}

#[test]
fn every_set_projects() -> Outcome {
    let _ = is_plain_data::<(Affine<AffineSubspace>, Ball, BoxSet, Ellipsoid, Halfspace)>;
    let _ = is_plain_data::<(L1Ball, PsdCone, SecondOrderCone, Simplex)>;
    let flat = mat![[0.0, 0.0], [0.0, 0.25]];
    let cases: [(&dyn ConvexSet, [f64; 2]); 10] = [
        (&Affine::new(AffineSubspace::hyperplane(&[1.0, 1.0], 20.0)?), [9.0, 11.0]),
        (&Ball::new(&[0.0, 0.0], 5.0)?, [3.0, 4.0]),
        (&BoxSet::new(&[7.0, -INF], &[INF, 2.0])?, [7.0, 2.0]),
        (&Ellipsoid::new(&[0.0, 1.0], flat.as_ref())?, [6.0, 3.0]),
        (&Ellipsoid::axis_aligned(&[6.0, 0.0], &[1.0, 2.0])?, [6.0, 2.0]),
        (&Halfspace::new(&[2.0, 2.0], 8.0)?, [1.0, 3.0]),
        (&L1Ball::new(&[0.0, 0.0], 4.0)?, [1.0, 3.0]),
        (&SecondOrderCone::new(2)?, [7.0, 7.0]),
        (&Simplex::new(2, 1.0)?, [0.0, 1.0]),
        (&BELOW_THREE, [6.0, 3.0]),
    ];
    for (set, expected) in cases {
        let mut found = [0.0; 2];
        set.project(&[6.0, 8.0], &mut found);
        assert_near(&found, &expected);
        assert_near(&set.projection(&[6.0, 8.0]), &expected);
        assert_near(&nearest(&[set], &[6.0, 8.0])?.x, &expected);
        assert!(set.ambient_dimension() == 2 && set.cost() > 0);
    }
    assert_near(&PsdCone::new(2)?.projection(&[1.0, 3.0, 3.0, 1.0]), &[2.0; 4]);
    assert!(matches!(Ball::new(&[0.0], -1.0), Err(pcrm_geom::Error::InvalidSet(_))));
    Ok(())
}

#[test]
fn sets_meet_or_leave_a_gap() -> Outcome {
    let disk = pcrm_solvers::sets::Ball::new(&[0.0, 0.0], 5.0)?;
    assert_near(&nearest(&[&disk, &BELOW_THREE], &[9.0, 9.0])?.x, &[4.0, 3.0]);
    let some = find_point(&[&disk, &BELOW_THREE], &[9.0, 9.0], &Options::new(), &mut Unobserved)?;
    assert_eq!(some.report.status, Status::Converged);
    assert_near(&disk.projection(&BELOW_THREE.projection(&some.x)), &some.x);

    let apart = nearest(&[&disk, &Ball::new(&[8.0, 0.0], 1.0)?], &[0.0, 5.0])?;
    assert_eq!(apart.report.status, Status::Inconsistent);
    let gap: Option<f64> = apart.report.inconsistency.unwrap().gap;
    assert!((gap.unwrap() - 2.0).abs() < 1e-6 && (apart.x[0] - 6.0).abs() < 1e-6);

    assert!(matches!(
        nearest(&[&disk, &Own(|point| [point[0] / 2.0, point[1]])], &[9.0, 9.0]),
        Err(Error::NotAProjection { set: 1, reason, .. }) if !reason.is_empty()
    ));
    Ok(())
}

#[test]
fn a_correlation_is_cut_back_to_what_the_floor_allows() -> Outcome {
    let (given, options) = (mat![[1.0, 1.5], [1.5, 1.0]], Options::new());
    for (floor, most) in [(0.0, 1.0), (0.25, 0.75)] {
        let found = nearest_correlation(given.as_ref(), floor, &options, &mut Unobserved)?;
        assert_near(&found.x, &[1.0, most, most, 1.0]);
    }
    Ok(())
}
