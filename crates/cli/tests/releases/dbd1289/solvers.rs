//! All of pcrm-solvers.

use super::geom::Diagonal;
use super::{NEAREST, Outcome};
use crate::{assert_near, is_error, is_plain_data, is_small_value};
use pcrm_solvers::faer::{Mat, mat};
use pcrm_solvers::{
    AffineSet, AffineSubspace, Alone, Analysis, Error, Exchange, Inconsistency, Matrix,
    MatrixError, Method, Observer, Options, Progress, Projector, Record, Report, Solution, Stage,
    Status, StopRule, Strategy, Unobserved, Weights, analyze, geom, project, project_distributed,
    project_onto_sets, project_with, row_share,
};
use std::ops::ControlFlow;
use std::time::Duration;

const B: [f64; 2] = [2.0, 4.0];
const X0: [f64; 3] = [1.0; 3];

fn a() -> Mat<f64> {
    mat![[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]]
}

fn cimmino() -> Options {
    Options::new().method(Method::Cimmino).blocks(2)
}

/// An observer with every method.
struct Counter(usize);

impl Observer for Counter {
    fn after_sweep(&mut self, progress: &Progress<'_>) -> ControlFlow<()> {
        let Progress { iteration, projections, residual, point, .. } = *progress;
        assert!(projections >= iteration && residual >= 0.0 && point.len() == 3);
        self.0 += 1;
        ControlFlow::Continue(())
    }

    fn wants_sweeps(&self) -> bool {
        true
    }

    fn is_cancelled(&mut self) -> bool {
        false
    }

    fn before_factoring(&mut self, _best: &Progress<'_>) {}

    fn after_factoring(&mut self) {}
}

/// An exchange of the user's own.
struct OneProcess;

impl Exchange for OneProcess {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn sum(&self, _values: &mut [f64]) {}
}

#[test]
fn every_method_and_option_finds_the_nearest_point() -> Outcome {
    let unset = Options::default().blocks(None).memory(None).weights(None).max_iterations(None);
    let limited = Options::new().max_iterations(1000).time_limit(Duration::from_secs(600));
    for options in [
        unset.time_limit(None).threads(None).memory_budget(None).stop_rule(StopRule::Residual),
        limited.threads(1).memory_budget(1 << 30).tolerance(Options::DEFAULT_TOLERANCE),
        Options::new().method(Method::Auto).least_squares(true),
        Options::new().method(Method::Pcrm).blocks(2).memory(2),
        Options::new().method(Method::Crm).blocks(2),
        Options::new().method(Method::Fspm).weights(Weights::new(&[0.2, 0.5, 0.3])?),
        cimmino(),
    ] {
        options.check()?;
        let Solution { x, report, .. } = project_with(&a(), &B, &X0, &options, &mut Unobserved)?;
        assert_near(&x, &NEAREST);
        assert_eq!(report.method.name().parse::<Method>()?, report.method);
    }
    Ok(())
}

#[test]
fn a_report_keeps_its_fields() -> Outcome {
    let (options, mut counter) = (cimmino().history(true).solution(&NEAREST), Counter(0));
    let report: Report = project_with(&a(), &B, &X0, &options, &mut counter)?.report;
    let sweeps = counter.0;
    assert_eq!((report.status, report.blocks), (Status::Converged, 2));
    assert_eq!((report.iterations, report.projections), (sweeps, 2 * sweeps));
    assert_near(&[report.residual, report.distance], &[0.0, 24.0_f64.sqrt() / 3.0]);
    assert!(report.error_estimate.is_none_or(f64::is_finite) && !report.is_ill_conditioned(1e-12));
    assert!(report.setup_time + report.solve_time > Duration::ZERO);
    let Stage { strategy, least_squares, blocks, memory, iterations, .. } = report.plan[0];
    assert_eq!((strategy, least_squares), (Strategy::Projections, false));
    assert_eq!((blocks, memory, iterations), (2, 0, sweeps));
    let Record { iteration, residual, step, error, .. } = report.history[0];
    assert!(iteration == 1 && error.is_some());
    assert_near(&[residual, step], &[0.25, 0.5_f64.sqrt()]);

    let clash = project(&mat![[1.0], [1.0]], &B, &[0.0])?;
    let found: Inconsistency = clash.report.inconsistency.unwrap();
    assert!(clash.report.status == Status::Inconsistent && !found.is_rounding_sized());
    assert!(found.rows[0].0 < 2);
    assert_near(&[clash.x[0], found.misfit, found.rows[0].1], &[3.0, 0.1_f64.sqrt(), 0.5]);
    Ok(())
}

#[test]
fn statuses_and_strategies_keep_their_names() -> Outcome {
    let _ = is_small_value::<(Status, Strategy, Method, Stage, Record)>;
    let _ = is_plain_data::<(Solution, Options, StopRule, Analysis, Progress<'_>, Unobserved)>;
    let status = |options: Options| {
        project_with(&a(), &B, &X0, &options, &mut Unobserved).map(|found| found.report.status)
    };
    let mut stop = |_: &Progress<'_>| ControlFlow::Break(());
    let interrupted = project_with(&a(), &B, &X0, &cimmino(), &mut stop)?.report.status;
    for (found, expected, name) in [
        (status(cimmino())?, Status::Converged, "converged"),
        (status(cimmino().stop_rule(StopRule::Step(1e-2)))?, Status::RuleMet, "rule-met"),
        (
            status(cimmino().stop_rule(StopRule::Error(1e-2)).solution(&NEAREST))?,
            Status::RuleMet,
            "rule-met",
        ),
        (status(cimmino().max_iterations(1))?, Status::IterationLimit, "iteration-limit"),
        (status(cimmino().time_limit(Duration::ZERO))?, Status::TimeLimit, "time-limit"),
        (interrupted, Status::Interrupted, "interrupted"),
    ] {
        assert_eq!((found, found.name()), (expected, name));
    }
    assert_eq!(
        [Status::Inconsistent, Status::Stalled].map(Status::name),
        ["inconsistent", "stalled"]
    );
    for (strategy, name) in [
        (Strategy::Projections, "projections"),
        (Strategy::Unfactored, "unfactored"),
        (Strategy::Multigrid, "multigrid"),
        (Strategy::SampledRows, "sampled-rows"),
        (Strategy::FactoredBlocks, "factored-blocks"),
        (Strategy::Cholesky, "cholesky"),
        (Strategy::AugmentedLu, "augmented-lu"),
        (Strategy::Svd, "svd"),
    ] {
        assert_eq!(strategy.name(), name);
    }
    Ok(())
}

#[test]
fn a_projector_serves_points_and_right_hand_sides() -> Outcome {
    let _ = is_plain_data::<Projector<'static>>;
    let a = a();
    let projector = Projector::new(&a, &B)?.with_time_limit(Duration::MAX).with_time_limit(None);
    assert_eq!((projector.nrows(), projector.ncols()), (2, 3));
    assert_near(&projector.project(&X0)?.x, &NEAREST);
    let other = Projector::with_options(&a, &[0.0; 2], &cimmino(), &mut Unobserved)?;
    assert_near(&other.with_rhs(&B)?.project_observed(&X0, &mut Counter(0))?.x, &NEAREST);
    let (points, mut results) = (Mat::ones(3, 2), Mat::zeros(3, 2));
    let reports: Vec<Report> =
        projector.project_columns(points.as_ref(), results.as_mut(), &mut Unobserved)?;
    assert_eq!(reports.len(), 2);
    assert_near(results.col_as_slice(1), &NEAREST);
    Ok(())
}

#[test]
fn sets_processes_and_the_analysis_keep_their_entry_points() -> Outcome {
    let (a, options) = (a(), Options::new());
    let level = AffineSubspace::hyperplane(&[0.0, 1.0], 2.0)?;
    let sets: [&dyn AffineSet; 2] = [&level, &Diagonal];
    assert_near(&project_onto_sets(&sets, &[5.0, 0.0], &options, &mut Unobserved)?.x, &[2.0; 2]);

    for exchange in [&Alone as &dyn Exchange, &OneProcess] {
        assert_eq!(row_share((2, 3), &options, exchange)?, 0..2);
        let rows = Matrix::from(&a);
        let found = project_distributed(&rows, &B, 2, &X0, &options, exchange, &mut Unobserved)?;
        assert_near(&found.x, &NEAREST);
    }

    let analysis: Analysis = analyze(&a, &options.blocks(2))?;
    assert_eq!((analysis.blocks, analysis.rank), (2, Some(2)));
    let (first, second, angle) = analysis.narrowest_pairs(1)[0];
    assert_near(&[angle.cos(), analysis.spectrum.smallest], &[0.5, 0.25]);
    assert_near(&[analysis.friedrichs_angles.unwrap()[first][second]], &[angle]);
    assert_near(&[analysis.paper_bound.unwrap().value().powi(2)], &[1.0 + 4.0 / 0.75]);
    Ok(())
}

#[test]
fn errors_keep_their_variants() {
    let _ = is_error::<Error>;
    assert!(matches!(
        project(&a(), &[1.0], &X0),
        Err(Error::Size { what: "b", expected: 2, found: 1, .. })
    ));
    assert!(matches!(
        project(&a(), &B, &[0.0, f64::NAN, 0.0]),
        Err(Error::NotFinite { what: "x0", index: 1, .. })
    ));
    assert!(matches!(Options::new().tolerance(-1.0).check(), Err(Error::Option(_))));
    assert!(matches!(project(&mat![[1e-300]], &[1e300], &[0.0]), Err(Error::OutOfRange)));
    assert!(matches!(MatrixError::Malformed("").into(), Error::Matrix(_)));
    assert!(matches!(geom::Error::Empty.into(), Error::Geometry(_)));
    for error in [Error::TooLarge("memory".into()), Error::Projection(0), Error::OtherProcess(1)] {
        assert!(!error.to_string().is_empty());
    }
}
