//! The generators' claims about their problems.

use pcrm_bench_cli::{coherent, divergence_free, prescribed_angle, tomography};
use pcrm_solvers::{Options, Status, analyze, project};

#[test]
fn each_stated_solution_is_the_projection() {
    for problem in [
        coherent(60, 20, 0.2, 1),
        coherent(20, 60, 0.1, 1),
        prescribed_angle(5, 0.1, 1),
        divergence_free(&[9, 7], 1),
        divergence_free(&[24, 23, 22], 1),
    ] {
        let x = project(problem.matrix(), problem.b(), problem.start()).unwrap().x;
        assert!(
            problem.error_of(&x).unwrap() < 1e-9
                && problem.error_of(problem.start()).unwrap() > 0.1
        );
    }
}

#[test]
fn a_closed_grid_has_one_dependent_equation() {
    assert_eq!(
        analyze(divergence_free(&[4, 3, 5], 1).matrix(), &Options::new().blocks(1)).unwrap().rank,
        Some(59)
    );
}

#[test]
fn the_blocks_meet_at_the_prescribed_angle() {
    let analysis =
        analyze(prescribed_angle(6, 0.03, 1).matrix(), &Options::new().blocks(2)).unwrap();
    assert!((analysis.narrowest_pairs(1)[0].2 - 0.03).abs() < 1e-12);
}

#[test]
fn every_view_of_a_scan_sees_the_pictures_whole_mass() {
    let (scan, mass) =
        (tomography(32, 12), std::f64::consts::PI * 256.0 * (0.7225 - 0.054 + 0.032 + 0.01728));
    assert!(
        scan.b()
            .chunks(scan.b().len() / 12)
            .all(|view| (view.iter().sum::<f64>() / mass - 1.0).abs() < 0.03)
    );
    assert_eq!(
        project(scan.matrix(), scan.b(), scan.start()).unwrap().report.status,
        Status::Converged
    );
}
