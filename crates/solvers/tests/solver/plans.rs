//! Each strategy of the automatic method is reached by the problems that need it, and is right.

use crate::common::{Draw, column, gap, list, range};
use crate::oracle::{Case, strategies};
use faer::Mat;
use pcrm_solvers::{Matrix, Options, Solution, Status, Strategy, Unobserved, project_with};

type Entries = Vec<(usize, usize, f64)>;

/// Solves a large sparse problem whose answer is known: the start leaves it along the rows alone.
fn solve_constructed(
    rows: usize,
    columns: usize,
    entries: &Entries,
    options: &Options,
    allowed: f64,
) -> Solution {
    let mut draw = Draw::new(7);
    let (answer, multipliers) = (draw.vector(columns), draw.vector(rows));
    let (mut b, mut x0) = (vec![0.0; rows], list(&answer));
    for &(i, j, value) in entries {
        b[i] += value * answer[j];
        x0[j] += value * multipliers[i];
    }
    let solution = project_with(
        Matrix::from_triplets(rows, columns, entries.iter().copied()).unwrap(),
        &b,
        &x0,
        options,
        &mut Unobserved,
    )
    .unwrap();
    let error = gap(&column(&solution.x), &answer) / answer.norm_l2();
    assert!(
        solution.report.status == Status::Converged && error <= allowed,
        "error {error:e}: {:?}",
        solution.report
    );
    solution
}

/// Rows that each apply `stencil` one column further on.
fn banded(rows: usize, stencil: &[f64]) -> Entries {
    (0..rows)
        .flat_map(|i| stencil.iter().enumerate().map(move |(k, &value)| (i, i + k, value)))
        .collect()
}

#[test]
fn a_tall_system_is_solved_from_a_sample_whatever_its_rank() {
    let draw = &mut Draw::new(1);
    let mut parallel_at_first = draw.matrix(1500, 30);
    (1..400).for_each(|i| {
        (0..30).for_each(|j| {
            parallel_at_first[(i, j)] = parallel_at_first[(0, j)] + 1e-9 * parallel_at_first[(i, j)]
        })
    });
    let mut rare_columns = draw.matrix(1500, 30);
    (0..1500).for_each(|i| {
        (0..3).filter(|&j| i != 500 + 7 * j).for_each(|j| rare_columns[(i, j)] = 0.0)
    });
    for case in [
        Case::dense(1500, 30, 30, 10.0, draw),
        Case::dense(1500, 30, 11, 10.0, draw),
        Case::consistent(parallel_at_first, draw),
        Case::consistent(rare_columns, draw),
    ] {
        let solution = case.solve(&Options::new());
        case.assert_solved_by(&solution);
        assert_eq!(strategies(&solution), [Strategy::SampledRows]);
    }
}

#[test]
fn one_bad_row_outside_the_sample_is_not_missed() {
    let mut case = Case::dense(1500, 30, 30, 10.0, &mut Draw::new(2));
    case.b[777] += 1e-6;
    assert_eq!(case.solve(&Options::new()).report.inconsistency.unwrap().rows[0].0, 777);
}

#[test]
fn a_well_conditioned_sparse_system_is_never_factored() {
    let solution =
        solve_constructed(3000, 3002, &banded(3000, &[1.0, 8.0, 1.0]), &Options::new(), 1e-10);
    assert_eq!(strategies(&solution), [Strategy::Unfactored]);
}

#[test]
fn slow_sweeps_give_way_to_a_factor() {
    let solution =
        solve_constructed(3000, 3002, &banded(3000, &[1.0, -2.0, 1.0]), &Options::new(), 1e-8);
    assert_eq!(strategies(&solution), [Strategy::Unfactored, Strategy::Cholesky]);
    assert!(solution.report.iterations < 100);
}

#[test]
fn dense_rows_and_columns_cause_no_dense_fill() {
    let mut entries = banded(4000, &[1.0, -2.0, 1.01]);
    entries
        .extend((0..4000).flat_map(|k| [(k, 4002, (k as f64).sin()), (4000, k, (k as f64).cos())]));
    // A dense Gram matrix would take 128 MB.
    let solution =
        solve_constructed(4001, 4003, &entries, &Options::new().memory_budget(4 << 20), 1e-8);
    assert_eq!(strategies(&solution).last(), Some(&Strategy::Cholesky));
}

#[test]
fn a_large_network_with_uneven_pipes_uses_multigrid() {
    let (side, mut draw) = (110, Draw::new(3));
    let links = (0..side * side)
        .flat_map(|node| [(node, node + 1), (node, node + side)])
        .filter(|&(from, to)| to < side * side && (to - from == side || to % side > 0));
    let pipe = |(pipe, (from, to)): (usize, (usize, usize))| {
        let width = draw.between(0.3, 3.0);
        [(from, pipe, width), (to, pipe, -width)]
    };
    let entries: Entries = links.enumerate().flat_map(pipe).collect();
    let solution =
        solve_constructed(side * side, entries.len() / 2, &entries, &Options::new(), 1e-9);
    assert_eq!(strategies(&solution), [Strategy::Multigrid]);
    assert!(solution.report.iterations < 80);
}

#[test]
fn a_condition_number_of_1e10_is_solved_and_flagged() {
    let case = Case::dense(40, 60, 40, 1e10, &mut Draw::new(4));
    let solution = case.solve(&Options::new());
    assert!(case.error_of(&solution.x).0 < 1e-3);
    assert!(
        solution.report.status == Status::Converged && solution.report.is_ill_conditioned(1e-12)
    );
}

#[test]
fn a_sparse_system_too_hard_for_its_gram_matrix_gets_an_lu_factor() {
    // Third differences over 9000 points have a condition number of about 2e10.
    let a = Matrix::from_triplets(9000, 9003, banded(9000, &[1.0, -3.0, 3.0, -1.0])).unwrap();
    // They vanish on parabolas, so the projection of any point is its best parabola.
    let x0 = Draw::new(5).vector(9003);
    let parabolas =
        range(&Mat::from_fn(9003, 3, |i, power| (i as f64 / 4501.0 - 1.0).powi(power as i32)), 0.0)
            .0;
    let solution = pcrm_solvers::project(a, &[0.0; 9000], &list(&x0)).unwrap();
    assert_eq!(
        (solution.report.status, strategies(&solution).pop()),
        (Status::Converged, Some(Strategy::AugmentedLu))
    );
    assert!(
        gap(&column(&solution.x), &(&parabolas * (parabolas.transpose() * &x0)))
            < 1e-5 * x0.norm_l2()
    );
}

#[test]
fn without_room_for_any_factor_the_answer_and_the_diagnosis_still_come() {
    let (draw, options) = (&mut Draw::new(6), Options::new().memory_budget(2000));
    let case = Case::consistent(
        Mat::from_fn(300, 200, |i, j| draw.between(-1.0, 1.0) + f64::from(i == j)),
        draw,
    );
    case.assert_solved_by(&case.solve(&options));
    let noisy = case.with_noise(1e-3, draw);
    assert_eq!(noisy.solve(&options).report.status, Status::Inconsistent);
    noisy.assert_solved_by(&noisy.solve(&options.least_squares(true)));
}

#[test]
fn a_closed_networks_net_inflow_is_a_contradiction_found_at_once() {
    let (nodes, mut b) = (12_000, vec![0.0; 12_000]);
    let ring = Matrix::from_triplets(
        nodes,
        nodes,
        (0..nodes).flat_map(|pipe| [(pipe, pipe, 1.0), ((pipe + 1) % nodes, pipe, -1.0)]),
    )
    .unwrap();
    b[0] = 1.0;
    let solution = pcrm_solvers::project(ring, &b, &vec![0.0; nodes]).unwrap();
    assert!(
        solution.report.status == Status::Inconsistent && solution.report.iterations < 100,
        "{:?}",
        solution.report
    );
    // The best fit loses an equal share at every node.
    assert!((solution.x[5] - solution.x[4] + 1.0 / nodes as f64).abs() < 1e-10);
}

#[test]
fn a_large_rank_deficient_regression_is_diagnosed_and_fitted_by_its_factor() {
    let (groups, rows) = (1200, 6000);
    let design = Matrix::from_triplets(
        rows,
        groups + 1,
        (0..rows).flat_map(|i| [(i, i / 5, 1.0), (i, groups, 1.0)]),
    )
    .unwrap();
    let (b, x0) = (list(&Draw::new(8).vector(rows)), vec![0.0; groups + 1]);
    let solve = |options| {
        pcrm_solvers::Projector::with_options(&design, &b, &options, &mut Unobserved)
            .unwrap()
            .project(&x0)
            .unwrap()
    };
    assert_eq!(solve(Options::new()).report.status, Status::Inconsistent);
    let fit = solve(Options::new().least_squares(true));
    assert_eq!(
        (fit.report.status, strategies(&fit)),
        (Status::Converged, vec![Strategy::Cholesky])
    );
    // Each group gets its mean, and the shortest such fit gives the intercept the sum of the others.
    assert!(
        b.chunks(5).zip(&fit.x).all(|(group, own)| (group.iter().sum::<f64>() / 5.0
            - own
            - fit.x[groups])
            .abs()
            < 1e-9)
    );
    assert!((fit.x[..groups].iter().sum::<f64>() - fit.x[groups]).abs() < 1e-8);
}
