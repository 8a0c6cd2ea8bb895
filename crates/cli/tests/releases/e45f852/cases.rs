//! Many cases in one call, with their statistics and faults.

use super::{BALANCED, EVENED, HELD, INF, Outcome, READINGS, WEIGHTED, junction, matrix, sizes};
use crate::{assert_near, is_plain_data};
use pcrm_solvers::faer::{Mat, mat};
use pcrm_solvers::{
    Alone, CaseReports, CaseStatistics, Cases, Error, Fault, Observer, Options, Problem, Progress,
    Report, Status, Unobserved,
};
use std::ops::ControlFlow;

/// Keeps the last count of cases that it was told.
struct Counter(Option<(usize, usize)>);

impl Observer for Counter {
    fn after_sweep(&mut self, _progress: &Progress<'_>) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn after_cases(&mut self, done: usize, total: usize) {
        self.0 = Some((done, total));
    }
}

fn readings_twice() -> Mat<f64> {
    Mat::from_fn(3, 2, |j, _| READINGS[j])
}

#[track_caller]
fn assert_cases(x: &Mat<f64>, expected: [[f64; 3]; 2]) {
    assert_near(x.col_as_slice(0), &expected[0]);
    assert_near(x.col_as_slice(1), &expected[1]);
}

#[test]
fn each_case_may_have_its_own_parts() -> Outcome {
    let _ = is_plain_data::<Cases<'static>>;
    let points = readings_twice();
    let gaps = mat![[100.0, 100.0], [60.0, 60.0], [37.0, f64::NAN]];
    let b = mat![[0.0, 6.0]];
    let sigma = mat![[2.0, 0.0], [1.0, 1.0], [1.0, 1.0]];
    let b_sigma = mat![[0.0, 3.0]];
    let lower = mat![[0.0, 100.0], [0.0, 0.0], [0.0, 0.0]];
    let upper = mat![[INF, INF], [INF, INF], [INF, 37.5]];
    let at_least = mat![[0.0, 25.0]];
    let at_most = mat![[INF, 21.0]];
    let bounded = junction().bounds(&[-INF], &[INF]);
    let limited = junction().inequalities(matrix(mat![[0.0, 1.0, -1.0]]), &[-INF], &[INF]);
    let cases = || Cases::new(points.as_ref());
    for (problem, cases, expected) in [
        (junction(), cases(), [BALANCED; 2]),
        (junction(), cases().b(b.as_ref()), [BALANCED, [101.0, 59.0, 36.0]]),
        (junction(), cases().sigma(sigma.as_ref()), [WEIGHTED, HELD]),
        (
            junction().sigma(&[0.02, 1.0, 1.0]),
            cases().relative_sigma(&[true, false, false]),
            [WEIGHTED; 2],
        ),
        (junction(), cases().b_sigma(b_sigma.as_ref()), [BALANCED, [99.75, 60.25, 37.25]]),
        (bounded.clone(), cases().lower(lower.as_ref()), [BALANCED, HELD]),
        (bounded, cases().upper(upper.as_ref()), [BALANCED, [98.75, 61.25, 37.5]]),
        (limited.clone(), cases().at_least(at_least.as_ref()), [BALANCED, [99.0, 62.0, 37.0]]),
        (limited, cases().at_most(at_most.as_ref()), [BALANCED, EVENED]),
        (
            junction(),
            Cases::new(gaps.as_ref()).missing_as_unmeasured(),
            [BALANCED, [100.0, 60.0, 40.0]],
        ),
    ] {
        let mut x = Mat::zeros(3, 2);
        let reports: CaseReports = problem.project_cases(&cases, x.as_mut())?;
        assert_cases(&x, expected);
        assert_eq!(reports.status(1), Status::Converged);

        let mut x = Mat::zeros(3, 2);
        let reports = problem.prepare()?.project_cases(&cases, x.as_mut(), &mut Unobserved)?;
        assert_cases(&x, expected);
        assert_eq!(reports.status(1), Status::Converged);
    }
    Ok(())
}

#[test]
fn each_case_has_a_report_and_statistics() -> Outcome {
    let _ = is_plain_data::<(CaseReports, CaseStatistics)>;
    let points = mat![[100.0, 80.0], [60.0, 50.0], [37.0, 30.0]];
    let cases = Cases::new(points.as_ref());
    let problem = junction().sigma(&[2.0, 1.0, 1.0]);
    let options = Options::new().statistics(true);
    let mut x = Mat::zeros(3, 2);
    let mut counter = Counter(None);
    let reports = problem.project_cases_with(&cases, x.as_mut(), &options, &Alone, &mut counter)?;
    assert_cases(&x, [WEIGHTED, [80.0, 50.0, 30.0]]);
    assert_eq!(counter.0, Some((2, 2)));
    assert_eq!(reports.len(), 2);
    assert!(!reports.is_empty());
    assert!(reports.is_trustworthy(0));
    assert!(reports.error(0).is_none());
    assert!(reports.faults().is_empty());

    let brief: Report = reports.brief(0);
    assert_near(&[brief.distance], &[1.5_f64.sqrt()]);
    assert_near(&[reports.report(0).statistics.unwrap().chi_square], &[1.5]);

    let all: &CaseStatistics = reports.statistics().unwrap();
    assert_near(&all.sigma, &[4.0 / 3.0, 5.0 / 6.0, 5.0 / 6.0].map(f64::sqrt).repeat(2));
    assert_near(&all.z, &[-1.0, 1.0, 1.0, 0.0, 0.0, 0.0].map(|sign| sign * 1.5_f64.sqrt()));
    assert_near(&all.chi_square, &[1.5, 0.0]);
    assert_near(&[all.p_value(0)], &[0.2206713619198]);
    assert_eq!(all.degrees_of_freedom, [1_u32, 1]);
    assert!(CaseStatistics::default().chi_square.is_empty());
    Ok(())
}

#[test]
fn cases_have_scores_for_correlated_readings_and_uncertain_equations() -> Outcome {
    let points = readings_twice();
    let covariance = matrix(mat![[5.0, 2.0, 0.0], [2.0, 2.0, 0.0], [0.0, 0.0, 1.0]]);
    let options = Options::new().statistics(true);
    let problem = junction().covariance(covariance).b_sigma(&[5.0_f64.sqrt()]).options(options);
    let mut x = Mat::zeros(3, 2);
    let reports = problem.project_cases(&Cases::new(points.as_ref()), x.as_mut())?;
    // The misfit of 3 has the variance 4 + 5.
    let all = reports.statistics().unwrap();
    assert_near(&all.scores, &[-1.0, 1.0, 1.0].repeat(2));
    assert_near(&sizes(&all.equation_scores), &[1.0; 2]);
    Ok(())
}

#[test]
fn a_case_that_fails_loses_no_other() -> Outcome {
    let points = Mat::from_fn(3, 3, |j, _| READINGS[j]);
    // The second case's total cannot be its parts' sum, and the third's bounds cross.
    let upper = mat![[INF, 15.0, 5.0], [INF, INF, INF], [INF, INF, INF]];
    let cases = Cases::new(points.as_ref()).upper(upper.as_ref());
    let mut x = Mat::zeros(3, 3);
    let reports = junction().bounds(&[10.0], &[INF]).project_cases(&cases, x.as_mut())?;
    assert_near(x.col_as_slice(0), &BALANCED);
    assert_eq!(reports.status(1), Status::Inconsistent);
    assert!(!reports.is_trustworthy(1) && !reports.is_trustworthy(2));
    assert!(matches!(reports.error(2), Some(Error::Sides { index: 0, .. })));
    assert_near(x.col_as_slice(2), &READINGS);
    Ok(())
}

#[test]
fn bad_input_names_its_case() {
    let points = mat![[100.0, 100.0], [60.0, 60.0], [37.0, f64::NAN]];
    let mut x = Mat::zeros(3, 2);
    let error = junction().project_cases(&Cases::new(points.as_ref()), x.as_mut()).unwrap_err();
    let Error::Case { case, source, .. } = error else { panic!("{error:?}") };
    let source: Box<Error> = source;
    assert_eq!(case, 1_usize);
    assert!(!source.to_string().is_empty());
}

#[test]
fn a_lasting_bias_is_a_fault() -> Outcome {
    let _ = is_plain_data::<Fault>;
    let line = matrix(mat![[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]]);
    let problem =
        Problem::new(line, &[0.0; 2]).sigma(&[2.0]).options(Options::new().statistics(true));
    let reading =
        |j: usize, hour: usize| if j == 1 && (4..8).contains(&hour) { 112.0 } else { 100.0 };
    let points = Mat::from_fn(3, 12, reading);
    let mut x = Mat::zeros(3, 12);
    let reports = problem.project_cases(&Cases::new(points.as_ref()).find_faults(), x.as_mut())?;
    let [fault] = reports.faults() else { panic!("{:?}", reports.faults()) };
    assert_eq!(fault.value, 1_usize);
    assert_eq!(fault.cases, 4_usize..8);
    assert_eq!(fault.alike, Vec::<usize>::new());
    assert_near(&[fault.bias, fault.bias_in_sigmas], &[12.0, 6.0]);
    // Each of the four hours has the score √24.
    assert!((fault.score - 96.0_f64.sqrt()).abs() < 1e-5);
    assert_eq!(reports.faults().to_vec(), reports.faults());
    Ok(())
}
