//! What `Problem`, its reports and its errors have gained.

use super::{BALANCED, HELD, INF, Outcome, READINGS, SHRUNK, junction, matrix, sizes};
use crate::{assert_near, is_plain_data, is_small_value};
use pcrm_solvers::faer::mat;
use pcrm_solvers::sets::Ball;
use pcrm_solvers::{
    ConvexSet, Distance, Error, FactorCovariance, Feature, Gradients, Options, Problem, REFUSALS,
    Refusal, Status, Strategy, Unobserved, Warning, shrunk_covariance,
};
use std::collections::HashSet;
use std::sync::Arc;

#[test]
fn every_new_kind_of_problem_is_solved_once_and_by_a_projector() -> Outcome {
    let common = FactorCovariance::new(&[1.0], mat![[2.0], [1.0], [0.0]].as_ref())?;
    let sum = || Problem::new(matrix(mat![[1.0, 1.0, 1.0]]), &[394.0]);
    // Two readings of north, which is best fitted by their mean.
    let twice = || Problem::new(matrix(mat![[0.0, 1.0, 0.0], [0.0, 1.0, 0.0]]), &[1.0, 5.0]);
    for (problem, expected) in [
        (junction().fixed(&[true, false, false]), HELD),
        (junction().factor_covariance(common.clone()), [97.75, 60.0, 37.75]),
        // Given that the total is right, north has the variance 6/5.
        (
            junction().factor_covariance(common).fixed(&[true, false, false]),
            [100.0, 60.0 + 18.0 / 11.0, 37.0 + 15.0 / 11.0],
        ),
        (junction().distance(Distance::Euclidean), BALANCED),
        (sum().distance(Distance::Entropy), [200.0, 120.0, 74.0]),
        (
            sum().distance(Distance::Entropy).bounds(&[0.0], &[103.0, INF, INF]),
            [103.0, 180.0, 111.0],
        ),
        (
            junction().distance(Distance::ChiSquare),
            [100.0 * 194.0 / 197.0, 60.0 * 200.0 / 197.0, 37.0 * 200.0 / 197.0],
        ),
        (twice().least_squares(), [100.0, 3.0, 37.0]),
        (twice().least_squares().bounds(&[4.0], &[90.0]), [90.0, 4.0, 37.0]),
        (twice().options(Options::new().least_squares(true)), [100.0, 3.0, 37.0]),
    ] {
        assert_near(&problem.project(&READINGS)?.x, &expected);
        assert_near(&problem.project_observed(&READINGS, &mut Unobserved)?.x, &expected);
        assert_near(&problem.prepare()?.project(&READINGS)?.x, &expected);
    }
    assert_eq!(junction().fixed(&[true, false, false]).project(&[0.1, 0.2, 0.3])?.x[0], 0.1);
    Ok(())
}

#[test]
fn distances_keep_their_names() {
    let _ = is_small_value::<Distance>;
    assert_eq!(Distance::default(), Distance::Euclidean);
    assert_eq!("euclidean".parse(), Ok(Distance::Euclidean));
    assert_eq!("entropy".parse(), Ok(Distance::Entropy));
    assert_eq!("chi-square".parse(), Ok(Distance::ChiSquare));
    assert!("nearest".parse::<Distance>().is_err());
}

#[test]
fn a_covariance_is_shrunk_towards_its_diagonal() -> Outcome {
    let _ = is_plain_data::<FactorCovariance>;
    let factors = mat![[2.0], [1.0]];
    let given = FactorCovariance::new(&[3.0, 4.0], factors.as_ref())?;
    assert_eq!(given.sigma(), [3.0, 4.0]);
    assert_eq!(given.factors(), factors.as_ref());

    let errors = mat![[2.0, 1.0, 1.0], [2.0, 1.0, -1.0], [-2.0, -1.0, 1.0], [-2.0, -1.0, -1.0]];
    let (covariance, shrinkage) = shrunk_covariance(errors.as_ref())?;
    assert_near(&[shrinkage], &[2.0 / 3.0]);
    assert_near(&junction().factor_covariance(covariance).project(&READINGS)?.x, &SHRUNK);
    Ok(())
}

#[test]
fn sets_stand_beside_other_constraints() -> Outcome {
    let disk = Ball::new(&[0.0; 2], 5.0)?;
    let level = || matrix(mat![[0.0, 1.0]]);
    let plane = || Problem::without_equations(2);
    for problem in [
        Problem::new(level(), &[3.0]).sets(&[&disk]),
        Problem::new(level(), &[3.0]).sets(&[&disk]).sigma(&[1.0, 2.0]),
        plane().set(Arc::new(disk.clone())).set_of_equations(level(), &[3.0]),
        plane().sets(&[&disk]).bounds(&[-INF], &[INF, 3.0]),
    ] {
        assert_near(&problem.project(&[9.0, 9.0])?.x, &[4.0, 3.0]);
    }
    let some = Problem::new(level(), &[3.0]).sets(&[&disk]).any_point().project(&[9.0, 9.0])?.x;
    assert_near(&disk.projection(&some), &[some[0], 3.0]);

    let far = Ball::new(&[8.0, 0.0], 1.0)?;
    let apart = plane().sets(&[&disk, &far]).project(&[0.0, 5.0])?.report;
    assert_eq!(apart.status, Status::Inconsistent);
    let sets: Vec<(usize, f64)> = apart.inconsistency.unwrap().sets;
    assert_eq!(sets.iter().map(|set| set.0).collect::<HashSet<_>>(), HashSet::from([0, 1]));
    Ok(())
}

#[test]
fn a_report_says_whether_to_trust_it_and_why_not() -> Outcome {
    let sound = junction().options(Options::new().multipliers(true)).project(&READINGS)?.report;
    assert!(sound.is_trustworthy());
    assert_near(&sound.multipliers.unwrap().equations, &[-1.0]);

    // The total can move only together with north, which leaves the misfit as it is.
    let singular = matrix(mat![[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]]);
    let stuck = junction().covariance(singular).project(&READINGS)?.report;
    assert_eq!(stuck.status, Status::Inconsistent);
    assert!(!stuck.is_trustworthy());
    assert!(stuck.inconsistency.unwrap().is_due_to_covariance);
    Ok(())
}

#[test]
fn an_uncertain_equation_can_be_the_suspect() -> Outcome {
    // Three equations give one value, and the last is off by 30.
    let thrice = Problem::new(matrix(mat![[1.0], [1.0], [1.0]]), &[0.0, 0.0, 30.0]);
    let problem = thrice.b_sigma(&[1.0]).options(Options::new().statistics(true));
    let found = problem.project(&[0.0])?.report.statistics.unwrap();
    let score = 7.5 / 0.75_f64.sqrt();
    assert_near(&found.scores, &[score]);
    assert_near(&sizes(&found.equation_scores), &[score, score, 3.0 * score]);
    assert_eq!(found.suspect_equations(), [2_usize]);
    assert!(found.suspects().is_empty());
    Ok(())
}

#[test]
fn gradients_pass_through_the_free_values() -> Outcome {
    let _ = is_plain_data::<Gradients>;
    let simplex =
        Problem::new(matrix(mat![[1.0, 1.0, 1.0]]), &[1.0]).bounds(&[0.0], &[INF]).prepare()?;
    let solution = simplex.project(&[0.8, 0.6, -1.0])?;
    let found: Gradients = simplex.vjp(&solution, &[1.0, 0.0, 0.0])?;
    assert_near(&found.for_x0, &[0.5, -0.5, 0.0]);
    assert_near(&found.for_b, &[0.5]);
    assert!(found == found.clone());
    Ok(())
}

#[test]
fn two_kinds_of_weight_are_refused_together() {
    let _ = is_plain_data::<Refusal>;
    let covariance = matrix(mat![[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    let error = junction().sigma(&[2.0]).covariance(covariance).project(&READINGS).unwrap_err();
    let Error::Refused { feature, beside, advice, .. } = error else { panic!("{error:?}") };
    let pair = [feature, beside];
    assert!(pair.contains(&Feature::Sigma) && pair.contains(&Feature::Covariance));
    let table: &[Refusal] = REFUSALS;
    let row = table.iter().find(|row| row.beside == beside && row.features.contains(&feature));
    assert_eq!(row.unwrap().advice, advice);
}

#[test]
fn every_feature_has_a_description_of_its_own() {
    let _ = is_small_value::<Feature>;
    let features = [
        Feature::NamedMethod,
        Feature::Blocks,
        Feature::Rank,
        Feature::LeastSquares,
        Feature::Statistics,
        Feature::Multipliers,
        Feature::Sigma,
        Feature::Unmeasured,
        Feature::Covariance,
        Feature::UncertainRows,
        Feature::Fixed,
        Feature::Bounds,
        Feature::CurvedSets,
        Feature::Entropy,
        Feature::ChiSquare,
        Feature::LargeOperator,
        Feature::SharedRows,
        Feature::Gradients,
    ];
    let descriptions: HashSet<String> = features.iter().map(Feature::to_string).collect();
    assert_eq!(descriptions.len(), features.len());
}

#[test]
fn new_strategies_keep_their_names() {
    assert_eq!(Strategy::Elimination.name(), "elimination");
    assert_eq!(Strategy::Admm.name(), "admm");
    assert_eq!(Strategy::Scaling.name(), "scaling");
}

/// No small problem is sure to cause either, so only their variants and fields are held.
#[test]
fn a_sound_solve_misses_no_row_and_bad_input_lacks_no_memory() -> Outcome {
    let missed = |warning: &Warning| -> Option<f64> {
        match warning {
            Warning::SmallRowMissed { share, .. } => Some(*share),
            _ => None,
        }
    };
    assert_eq!(junction().project(&READINGS)?.report.warnings.iter().find_map(missed), None);
    let lacking: Option<usize> = match junction().project(&[1.0]).unwrap_err() {
        Error::OutOfMemory { bytes, .. } => Some(bytes),
        _ => None,
    };
    assert_eq!(lacking, None);
    Ok(())
}
