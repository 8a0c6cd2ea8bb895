//! The rest of pcrm-solvers, and of pcrm-kernels.

use super::{BALANCED, Outcome, READINGS};
use crate::{assert_near, is_plain_data, is_small_value};
use pcrm_kernels::{Team, ThreadPool};
use pcrm_solvers::faer::mat;
use pcrm_solvers::{
    AffineSet, AffineSubspace, Error, LinearOperator, Operator, Options, Problem, Projector,
    Strategy, Unobserved, Warning, project, project_with,
};

/// The row (1, −1, −1), whose transpose is multiplied by the field.
struct Junction(f64);

impl LinearOperator for Junction {
    fn shape(&self) -> (usize, usize) {
        (1, 3)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        out[0] += x[0] - x[1] - x[2];
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[y[0], -y[0], -y[0]].map(|value| value * self.0));
    }
}

#[test]
fn an_operator_stands_for_a_matrix() -> Outcome {
    let _ = is_plain_data::<Operator<'static>>;
    let (junction, entries, options) = (Junction(1.0), mat![[1.0, -1.0, -1.0]], Options::new());
    let borrowed: &dyn LinearOperator = &junction;
    for a in [Operator::new(Junction(1.0)), Operator::new(borrowed), Operator::from(&entries)] {
        for solution in [
            project(a.clone(), &[0.0], &READINGS)?,
            project_with(a.clone(), &[0.0], &READINGS, &options, &mut Unobserved)?,
            Problem::new(a.clone(), &[0.0]).project(&READINGS)?,
            Projector::new(a.clone(), &[0.0])?.project(&READINGS)?,
            Projector::with_options(a, &[0.0], &options, &mut Unobserved)?.project(&READINGS)?,
        ] {
            assert_near(&solution.x, &BALANCED);
        }
    }
    let found = project(Operator::new(Junction(-1.0)), &[0.0], &READINGS);
    assert!(matches!(found, Err(Error::Operator(message)) if !message.is_empty()));
    Ok(())
}

#[test]
fn rounded_rows_are_warned_of_and_the_suggested_tolerance_drops_one() -> Outcome {
    let _ = is_small_value::<Warning>;
    let a = mat![[0.333333, 0.666667, 1.0], [0.142857, 0.285714, 0.428571]];
    let solve = |options: Options| {
        let options = options.least_squares(true).certify(true);
        project_with(&a, &[2.0 / 3.0, 2.0 / 7.0], &[0.0; 3], &options, &mut Unobserved)
    };
    let warnings: Vec<Warning> = solve(Options::new().rank_tolerance(None))?.report.warnings;
    let suggested = warnings.iter().find_map(|warning| match *warning {
        Warning::RoundedEntries { rank_tolerance, .. } => Some((rank_tolerance, warning.name())),
        Warning::DroppedDirection { strength, .. } => panic!("{strength:e} was dropped"),
        _ => None,
    });
    let (tolerance, name): (f64, &'static str) = suggested.unwrap();
    let found = solve(Options::new().rank_tolerance(tolerance))?;
    assert_eq!((name, found.report.rank), ("rounded-entries", Some(1_usize)));
    assert!((found.x[2] - 3.0 / 7.0).abs() < 1e-5);
    Ok(())
}

#[test]
fn warnings_and_strategies_keep_their_names() {
    for (warning, name) in [
        (Warning::NoiseColumn, "noise-column"),
        (Warning::ConsistencyUnknown, "consistency-unknown"),
        (Warning::UnseenDirections, "unseen-directions"),
    ] {
        assert!(warning.name() == name && !warning.to_string().is_empty());
    }
    for (strategy, name) in [
        (Strategy::PivotedQr, "pivoted-qr"),
        (Strategy::Equilibrated, "equilibrated"),
        (Strategy::Lu, "lu"),
        (Strategy::LowPrecision, "low-precision"),
        (Strategy::ApproximateCholesky, "approximate-cholesky"),
        (Strategy::GaussSeidel, "gauss-seidel"),
        (Strategy::Circumcenters, "circumcenters"),
        (Strategy::Tangents, "tangents"),
        (Strategy::Dykstra, "dykstra"),
        (Strategy::LeastDistance, "least-distance"),
        (Strategy::Newton, "newton"),
        (Strategy::InteriorPoint, "interior-point"),
        (Strategy::WorkingSet, "working-set"),
        (Strategy::ActiveSet, "active-set"),
    ] {
        assert_eq!(strategy.name(), name);
    }
}

#[test]
fn a_thread_pool_serves_a_team() -> Outcome {
    let vertical = AffineSubspace::hyperplane(&[1.0, 0.0], 3.0)?;
    let sets: [&dyn AffineSet; 1] = [&vertical];
    ThreadPool::with_threads(2, |pool: &ThreadPool<'_>| {
        assert_near(Team::new(&sets, 2, pool).offsets(&[0.0; 2], 1).direction(0), &[3.0, 0.0]);
    });
    assert_eq!(ThreadPool::alone().threads(), 1);
    Ok(())
}
