//! `Problem`, with weights, statistics, bounds and inequalities.

use super::{BALANCED, CAPPED, CORRELATED, EVENED, INF, Outcome, READINGS, WEIGHTED};
use crate::{assert_near, is_plain_data};
use pcrm_solvers::faer::{Mat, mat};
use pcrm_solvers::{
    Alone, Error, Inconsistency, Matrix, MatrixError, Multipliers, Options, Problem, Solution,
    Statistics, Status, Unobserved,
};

fn matrix(rows: Mat<f64>) -> Matrix<'static> {
    Matrix::from(&rows).into_owned()
}

fn junction() -> Problem<'static> {
    Problem::new(matrix(mat![[1.0, -1.0, -1.0]]), &[0.0])
}

fn tested(problem: Problem<'_>, x0: &[f64]) -> Result<Statistics, Error> {
    let solution = problem.project_with(x0, &Options::new().statistics(true), &mut Unobserved)?;
    Ok(solution.report.statistics.unwrap())
}

#[test]
fn every_kind_of_problem_is_solved_once_and_by_a_projector() -> Outcome {
    let _ = is_plain_data::<Problem<'static>>;
    let covariance = mat![[4.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]];
    let (lead, options) = (mat![[0.0, 1.0, -1.0]], Options::new());
    for (problem, expected) in [
        (junction(), BALANCED),
        (junction().sigma(&[5.0]), BALANCED),
        (junction().sigma(&[2.0, 1.0, 1.0]), WEIGHTED),
        (junction().sigma(&[0.0, 1.0, 1.0]), [100.0, 61.5, 38.5]),
        (junction().sigma(&[1.0, 1.0, INF]), [100.0, 60.0, 40.0]),
        (junction().covariance(&covariance), CORRELATED),
        (junction().b_sigma(&[3.0]), [99.75, 60.25, 37.25]),
        (junction().b_sigma(&[INF]), READINGS),
        (junction().bounds(&[0.0], &[INF, INF, 37.5]), CAPPED),
        (junction().sigma(&[2.0, 1.0, 1.0]).bounds(&[-INF], &[INF, INF, 37.0]), [97.6, 60.6, 37.0]),
        (junction().inequalities(&lead, &[-INF], &[21.0]), EVENED),
        (Problem::without_equations(3).bounds(&[40.0], &[90.0]), [90.0, 60.0, 40.0]),
    ] {
        assert_near(&problem.project(&READINGS)?.x, &expected);
        assert_near(&problem.project_with(&READINGS, &options, &mut Unobserved)?.x, &expected);
        let projector = problem.clone().projector(&options, &mut Unobserved)?;
        assert_near(&projector.project(&READINGS)?.x, &expected);
    }
    let weighted = junction().sigma(&[2.0, 1.0, 1.0]);
    let found = weighted.project_distributed(1, &READINGS, &options, &Alone, &mut Unobserved)?;
    assert_near(&found.x, &WEIGHTED);
    assert_near(&[found.report.distance], &[1.5_f64.sqrt()]);

    let mean = Problem::new(matrix(mat![[1.0], [1.0]]), &[1.0, 6.0]).b_sigma(&[1.0, 2.0]);
    assert_near(
        &mean.project_with(&[9.0], &options.least_squares(true), &mut Unobserved)?.x,
        &[2.0],
    );
    Ok(())
}

#[test]
fn statistics_have_their_closed_forms() -> Outcome {
    let _ = is_plain_data::<Statistics>;
    let found = tested(junction().sigma(&[2.0, 1.0, 1.0]), &READINGS)?;
    assert!(found.suspects().is_empty() && found == found.clone());
    let Statistics { sigma, z, chi_square, degrees_of_freedom, p_value, undetermined, .. } = found;
    assert_near(&sigma, &[4.0 / 3.0, 5.0 / 6.0, 5.0 / 6.0].map(f64::sqrt));
    assert_near(&z, &[-1.0, 1.0, 1.0].map(|sign| sign * 1.5_f64.sqrt()));
    assert_near(&[chi_square, p_value, Statistics::SIGNIFICANCE], &[1.5, 0.2206713619198, 0.05]);
    assert_eq!((degrees_of_freedom, undetermined), (1_usize, Vec::<usize>::new()));

    let alike = Problem::new(matrix(mat![[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]]), &[0.0; 2]);
    assert_eq!(tested(alike, &[100.0, 110.0, 100.0])?.suspects(), [1_usize]);
    let open = tested(junction().sigma(&[1.0, INF, INF]), &[100.0, f64::NAN, f64::NAN])?;
    assert!(open.undetermined == [1, 2] && open.sigma[1] == INF && open.z[1].is_nan());
    Ok(())
}

#[test]
fn multipliers_keep_their_signs_and_prove_a_set_empty() -> Outcome {
    let _ = is_plain_data::<Multipliers>;
    let capped = junction().bounds(&[0.0], &[INF, INF, 37.5]).project(&READINGS)?;
    assert_eq!(capped.x[2], 37.5);
    let found: Multipliers = capped.report.multipliers.unwrap();
    assert!(found == found.clone() && found.inequalities.is_empty());
    assert_near(&[found.equations, found.bounds].concat(), &[-1.25, 0.0, 0.0, -0.75]);
    let evened = junction().inequalities(matrix(mat![[0.0, 1.0, -1.0]]), &[0.0], &[21.0]);
    assert_near(&evened.project(&READINGS)?.report.multipliers.unwrap().inequalities, &[-1.0]);

    // The total is at most 90, while its parts add up to at least 95.
    let empty = junction().inequalities(matrix(mat![[0.0, 1.0, 1.0]]), &[95.0], &[INF]);
    let Solution { report, .. } = empty.bounds(&[-INF], &[90.0, INF, INF]).project(&READINGS)?;
    assert_eq!(report.status, Status::Inconsistent);
    let Multipliers { equations, inequalities, bounds, .. } = report.multipliers.unwrap();
    assert!(inequalities[0] > 0.0);
    assert_near(&[equations[0] / inequalities[0], bounds[0] / inequalities[0]], &[1.0, -1.0]);
    let Inconsistency { rows, inequalities, bounds, .. } = report.inconsistency.unwrap();
    for (place, share) in [rows[0], inequalities[0], bounds[0]] {
        assert!(place == 0 && share > 0.0);
    }
    Ok(())
}

#[test]
fn errors_keep_their_variants() {
    let fault = |problem: Problem<'_>| problem.project(&READINGS).unwrap_err();
    assert!(matches!(
        fault(junction().sigma(&[1.0, -2.0, 1.0])),
        Error::Deviation { what: "sigma", index: 1, value: -2.0, .. }
    ));
    assert!(matches!(
        fault(junction().b_sigma(&[-1.0])),
        Error::Deviation { what: "b_sigma", index: 0, .. }
    ));
    assert!(matches!(
        fault(junction().bounds(&[0.0, 3.0, 0.0], &[2.0])),
        Error::Sides { what: "bound", index: 1, lower: 3.0, upper: 2.0, .. }
    ));
    assert!(matches!(
        fault(junction().inequalities(&mat![[1.0, 1.0, 1.0]], &[1.0], &[0.0])),
        Error::Sides { what: "inequality", index: 0, .. }
    ));
    assert!(matches!(
        fault(junction().inequalities(&mat![[1.0, f64::NAN, 1.0]], &[0.0], &[1.0])),
        Error::Inequalities(MatrixError::NotFinite { row: 0, column: 1, .. })
    ));
    let lopsided = mat![[1.0, 0.5, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    assert!(matches!(
        fault(junction().covariance(&lopsided)),
        Error::Covariance { row, column, fault, .. } if row + column == 1 && !fault.is_empty()
    ));
}
