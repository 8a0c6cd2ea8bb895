//! Geometry whose answers are known in closed form.

use pcrm_geom::faer::{Mat, mat};
use pcrm_geom::{
    AffineSet, AffineSubspace, Certainty, Error, ErrorBound, Spectrum, Weights, circumcenter,
    friedrichs_angle, principal_angles,
};
use std::f64::consts::FRAC_PI_2;

/// The span of some vectors of ℝ⁴.
fn span(vectors: &[[f64; 4]]) -> AffineSubspace {
    AffineSubspace::from_directions(
        &[0.0; 4],
        Mat::from_fn(4, vectors.len(), |i, j| vectors[j][i]).as_ref(),
    )
    .unwrap()
}

const AXES: [[f64; 4]; 4] =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]];

fn tilted(angle: f64) -> [f64; 4] {
    [angle.cos(), 0.0, 0.0, angle.sin()]
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-12),
        "{found:?}"
    );
}

#[test]
fn dependent_zero_and_badly_scaled_rows_do_not_change_the_set() {
    let a = mat![
        [1e200, 1e200, 0.0],
        [0.0, 0.0, 0.0],
        [2e-200, 2e-200, 0.0],
        [0.0, 0.0, 1.0],
        [1.0, 1.0, 1.0]
    ];
    let line = AffineSubspace::from_equations(a.as_ref(), &[2e200, 0.0, 4e-200, 3.0, 5.0]).unwrap();
    assert_eq!((line.dimension(), line.directions().ncols(), line.normals().ncols()), (1, 1, 2));
    assert_near(&line.projection(&[4.0, 0.0, 0.0]), &[3.0, -1.0, 3.0]);
    assert_near(&line.reflection(&[4.0, 0.0, 0.0]), &[2.0, -2.0, 6.0]);
    assert_near(&[line.distance(&[4.0, 0.0, 0.0])], &[11.0_f64.sqrt()]);
}

#[test]
fn a_set_keeps_its_smaller_basis() {
    let [wide, narrow] = [3, 97].map(|rows| {
        AffineSubspace::from_equations(Mat::<f64>::identity(rows, 100).as_ref(), &vec![1.0; rows])
            .unwrap()
    });
    assert_eq!((wide.cost(), narrow.cost()), (700, 700));
}

#[test]
fn impossible_sets_are_errors() {
    assert_eq!(
        AffineSubspace::from_equations(mat![[1.0], [2.0]].as_ref(), &[1.0, 3.0]).unwrap_err(),
        Error::Empty
    );
    assert_eq!(AffineSubspace::hyperplane(&[0.0, 0.0], 1.0).unwrap_err(), Error::Empty);
    assert!(matches!(AffineSubspace::hyperplane(&[f64::NAN], 1.0), Err(Error::NotFinite(_))));
    let [low, high] =
        [0.0, 1.0].map(|level| AffineSubspace::hyperplane(&[0.0, 1.0], level).unwrap());
    assert_eq!(low.intersection(&high).unwrap_err(), Error::Empty);
    assert!(matches!(low.intersection(&span(&[])), Err(Error::Size { .. })));
}

#[test]
fn tiny_angles_keep_their_digits_in_either_basis() {
    for angle in [1e-10, 1e-6, 0.3, FRAC_PI_2 - 1e-9] {
        for shared in [&AXES[1..1], &AXES[1..2], &AXES[1..3]] {
            let (flat, turned) =
                (span(&[&[AXES[0]], shared].concat()), span(&[&[tilted(angle)], shared].concat()));
            let found = friedrichs_angle(&flat, &turned).unwrap();
            assert!(
                (found.sin() / angle.sin() - 1.0).abs() < 1e-5
                    && (found.cos() / angle.cos() - 1.0).abs() < 1e-5,
                "{angle}: {found:?}"
            );
        }
        assert!(
            (friedrichs_angle(&span(&AXES[..3]), &span(&[tilted(angle)])).unwrap().radians()
                / angle
                - 1.0)
                .abs()
                < 1e-5
        );
    }
}

#[test]
fn nested_equal_orthogonal_point_and_full_sets_meet_at_a_right_angle() {
    let sets = [
        span(&[]),
        span(&AXES[..1]),
        span(&AXES[..2]),
        span(&AXES[2..]),
        span(&AXES[..3]),
        span(&AXES),
    ];
    for (u, v) in sets.iter().flat_map(|u| sets.iter().map(move |v| (u, v))) {
        assert_near(&[friedrichs_angle(u, v).unwrap().radians()], &[FRAC_PI_2]);
    }
}

#[test]
fn principal_angles_include_the_shared_directions() {
    let angles = principal_angles(&span(&AXES[..3]), &span(&[tilted(0.4), AXES[1]])).unwrap();
    assert_near(&angles.iter().map(|angle| angle.radians()).collect::<Vec<_>>(), &[0.0, 0.4]);
}

#[test]
fn circumcenters_exist_for_dependent_points_on_a_sphere_only() {
    assert_near(&circumcenter(&[[3.0, 4.0]]).unwrap(), &[3.0, 4.0]);
    assert_near(
        &circumcenter(&[[0.0, 1.0], [2.0, 1.0], [2.0, 1.0], [0.0, 1.0]]).unwrap(),
        &[1.0, 1.0],
    );
    assert_near(
        &circumcenter(&[[5.0, 0.0, 7.0], [3.0, 4.0, 7.0], [-4.0, 3.0, 7.0], [0.0, -5.0, 7.0]])
            .unwrap(),
        &[0.0, 0.0, 7.0],
    );
    assert_eq!(circumcenter(&[[0.0, 0.0], [0.1, 0.1], [0.3, 0.3]]), Err(Error::NoCircumcenter));
    assert_eq!(
        circumcenter(&[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.001]]),
        Err(Error::NoCircumcenter)
    );
    assert!(
        circumcenter(&[] as &[[f64; 2]]).is_err()
            && circumcenter(&[vec![0.0], vec![0.0, 1.0]]).is_err()
    );
}

#[test]
fn the_papers_rates_stay_distinct_where_they_round_to_one() {
    let bound = ErrorBound::of_chain(&vec![span(&AXES[..2]); 1001]).unwrap();
    assert!((bound.ln() / (500.0 * 5.0_f64.ln()) - 1.0).abs() < 1e-12);
    assert!((bound.pcrm_rate().ln_gap() + 2.0 * bound.ln() + 2.0_f64.ln()).abs() < 1e-9);
    assert_eq!(
        (bound.pcrm_rate().value(), bound.pcrm_rate().sweeps_for(1e-8)),
        (1.0, f64::INFINITY)
    );
}

#[test]
fn bounds_turn_into_distances_and_sweeps() {
    let (sets, weights) = ([span(&AXES[..3]), span(&AXES[1..])], Weights::cimmino(2));
    let spectrum = Spectrum::exact(&sets, &weights).unwrap();
    assert_near(
        &[spectrum.error_bound().distance_bound(&[1.0, 3.0]), spectrum.fspm_rate().gap()],
        &[3.0 * 2.0_f64.sqrt(), 0.5],
    );
    assert_eq!(
        [1e-3, 0.9, 1.0].map(|reduction| spectrum.fspm_rate().sweeps_for(reduction)),
        [10.0, 1.0, 0.0]
    );
    let estimate = Spectrum::estimate(&[&sets[0], &sets[1]], &weights, 10).unwrap();
    assert_eq!(
        (spectrum.certainty, estimate.certainty, estimate.intersection_dimension),
        (Certainty::Exact, Certainty::Estimate, None)
    );
}

#[test]
fn invalid_weights_are_refused() {
    for weights in [&[1.0][..], &[0.5, 0.6], &[-0.5, 1.5], &[1.0, 0.0], &[f64::NAN, 1.0]] {
        assert!(matches!(Weights::new(weights), Err(Error::Weights(_))), "{weights:?}");
    }
}
