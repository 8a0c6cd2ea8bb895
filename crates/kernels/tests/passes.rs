//! The threaded passes against plain loops.

use faer::Mat;
use pcrm_geom::{AffineSet, AffineSubspace};
use pcrm_kernels::internal::{Extended, Rows};
use pcrm_kernels::{Matrix, Team, ThreadPool, split_evenly};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

fn entry(i: usize, j: usize) -> f64 {
    if (i + 2 * j).is_multiple_of(3) { ((i * 31 + j * 17) as f64).sin() } else { 0.0 }
}

#[test]
fn residuals_and_gradients_match_plain_loops_and_do_not_depend_on_threads() {
    for (m, n) in [(1, 1), (7, 13), (5003, 301), (203, 9001)] {
        let (by_columns, transpose) =
            (Mat::from_fn(m, n, entry), Mat::from_fn(n, m, |j, i| entry(i, j)));
        let sparse = Matrix::from_triplets(
            m,
            n,
            (0..m).flat_map(|i| (0..n).map(move |j| (i, j, entry(i, j)))),
        )
        .unwrap();
        let (x, rhs): (Vec<f64>, Vec<f64>) = (
            (0..n).map(|j| (j as f64).cos()).collect(),
            (0..m).map(|i| (i as f64).sin()).collect(),
        );
        let lengths: Vec<f64> = (0..m)
            .map(|i| (0..n).map(|j| entry(i, j).powi(2)).sum::<f64>().sqrt().max(1e-300))
            .collect();
        let residual: Vec<f64> = (0..m)
            .map(|i| rhs[i] - (0..n).map(|j| entry(i, j) / lengths[i] * x[j]).sum::<f64>())
            .collect();
        let gradient =
            (0..n).map(|j| (0..m).map(|i| entry(i, j) / lengths[i] * residual[i]).sum::<f64>());
        let expected: Vec<f64> = residual.iter().copied().chain(gradient).collect();
        for matrix in [(&by_columns).into(), transpose.transpose().into(), sparse] {
            let [one, five] = [1, 5].map(|threads| {
                ThreadPool::with_threads(threads, |pool| {
                    let mut found = vec![f64::NAN; m + n];
                    let (residual, gradient) = found.split_at_mut(m);
                    Rows::new(&matrix, pool)
                        .unwrap()
                        .residual_and_gradient(pool, &x, &rhs, residual, gradient);
                    found
                })
            });
            assert!(
                one == five
                    && one
                        .iter()
                        .zip(&expected)
                        .all(|(found, expected)| (found - expected).abs() < 1e-10),
                "{m} × {n}"
            );
        }
    }
}

#[test]
fn offsets_add_up_in_groups_with_their_reach() {
    let planes = [0, 1, 2].map(|axis| {
        AffineSubspace::hyperplane(&[0, 1, 2].map(|k| f64::from(k == axis)), f64::from(axis + 1))
            .unwrap()
    });
    let (sets, pool) =
        (planes.each_ref().map(|plane| plane as &dyn AffineSet), ThreadPool::alone());
    let mut team = Team::new(&sets, 3, &pool);
    let grouped = team.offsets(&[0.0; 3], 2);
    assert_eq!([grouped.direction(0), grouped.direction(1)], [[1.0, 2.0, 0.0], [0.0, 0.0, 3.0]]);
    let halved = team.weighted_offset(&[0.0; 3], Some(&[0.5; 3]));
    assert!(halved.direction(0) == [0.5, 1.0, 1.5] && (halved.reach(0) - 2.0).abs() < 1e-14);
}

#[test]
fn a_panic_on_a_worker_reaches_the_caller_and_leaves_the_pool_usable() {
    ThreadPool::with_threads(3, |pool| {
        let has_panicked = AtomicBool::new(false);
        let task = |_, worker| {
            if worker > 0 {
                has_panicked.store(true, Ordering::Release);
                panic!("on a worker");
            }
            while !has_panicked.load(Ordering::Acquire) {
                std::thread::yield_now();
            }
        };
        let panic =
            catch_unwind(AssertUnwindSafe(|| pool.for_each(usize::MAX, 0..8, task))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"on a worker"));
        let mut squares = [0; 8];
        pool.for_each(usize::MAX, squares.iter_mut().zip(0..), |(square, k), _| *square = k * k);
        assert_eq!(squares, [0, 1, 4, 9, 16, 25, 36, 49]);
    });
}

#[test]
fn the_larger_parts_come_first() {
    assert_eq!([0, 1, 2, 3].map(|index| split_evenly(10, 4, index)), [0..3, 3..6, 6..8, 8..10]);
}

#[test]
fn scaled_columns_act_like_a_scaled_copy() {
    let (scales, x) = ([2.0, 0.0, 0.5, 3.0, 1.0], [1.0, -2.0, 3.0, 0.25, 7.0]);
    let a = Mat::from_fn(7, 5, |i, j| if (i + j) % 3 == 0 { (1 + i * j) as f64 } else { 0.0 });
    let (copy, by_rows) =
        (Mat::from_fn(7, 5, |i, j| a[(i, j)] * scales[j]), a.transpose().to_owned());
    let entries: Vec<_> = (0..35).map(|k| (k / 5, k % 5, a[(k / 5, k % 5)])).collect();
    let pool = ThreadPool::alone();
    let products = |matrix: &Matrix<'_>| {
        let (rows, product) = Rows::with_product(matrix, &x, &pool).unwrap();
        let (mut image, mut back) = (vec![0.0; 7], vec![0.0; 5]);
        rows.apply_normal(&pool, &x, &mut image, &mut back);
        let precise = rows.precise_product(&pool, true, Extended::new(&image)).rounded();
        [product, image, back, precise].concat()
    };
    for matrix in
        [(&a).into(), by_rows.transpose().into(), Matrix::from_triplets(7, 5, entries).unwrap()]
    {
        let (found, expected) =
            (products(&matrix.with_column_scales(&scales)), products(&(&copy).into()));
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-13)
        );
    }
}

#[test]
fn a_precise_product_keeps_what_cancellation_takes_from_a_plain_one() {
    // (1 + 2⁻⁴⁰)(1 − 2⁻⁴⁰) − 1 = −2⁻⁸⁰, once for each pair of columns.
    let (tiny, pool) = (0.5_f64.powi(40), ThreadPool::alone());
    for (height, pairs) in [(2, 6), (2, 300), (5000, 6)] {
        let a = Mat::from_fn(height, 2 * pairs, |_, j| if j % 2 == 0 { 1.0 + tiny } else { -1.0 });
        let x = [1.0 - tiny, 1.0].repeat(pairs);
        for matrix in [a.as_ref(), a.transpose().to_owned().transpose()] {
            let (rows, last) = (Rows::new(&matrix.into(), &pool).unwrap(), height - 1);
            let product = rows.precise_product(&pool, false, Extended::new(&x)).rounded();
            let each = product[last] * rows.divisor(last) / (tiny * tiny) / pairs as f64;
            assert!((each + 1.0).abs() < 1e-15);
        }
    }
}
