//! Convex sets and the entropy, where x0 is made from a chosen answer and its optimality conditions.

use super::Tally;
use super::draw::{Dice, INF, sparse, times};
use crate::generated::seeds;
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_solvers::sets::Ball;
use pcrm_solvers::{Distance, Options, Problem};
use std::sync::Arc;

/// Equations and bounds that hold at `x`, and Aᵀy + w for multipliers with the right signs.
fn linear_part(dice: &mut Dice, x: &[f64], rows: usize) -> (Problem<'static>, Vec<f64>) {
    let (n, a) = (x.len(), dice.rows(rows, x.len()));
    let (b, mut pull): (Vec<f64>, _) = (a.iter().map(|row| times(row, x)).collect(), vec![0.0; n]);
    a.iter().for_each(|row| add_scaled(&mut pull, 0.3 * dice.real(), row));
    let mut problem = Problem::new(sparse(&a, n), &b).options(Options::new().threads(1));
    if dice.one_in(2) {
        let lower: Vec<f64> = x
            .iter()
            .map(|&value| if dice.one_in(4) { value } else { value - value.abs() / 2.0 })
            .collect();
        (0..n).filter(|&j| lower[j] == x[j]).for_each(|j| pull[j] += dice.real().max(0.0));
        problem = problem.bounds(&lower, &[INF]);
    }
    (problem, pull)
}

#[test]
fn generated_entropy_problems_get_no_false_verdict() {
    let mut tally = Tally::default();
    for seed in seeds(1_500).step_by(5) {
        let dice = &mut Dice::new(seed);
        let (n, scale, rows) = (
            2 + dice.below(12),
            (140.0 * dice.real() * f64::from(seed % 3 == 0)).exp2().powi(3),
            dice.below(6),
        );
        let x: Vec<f64> = (0..n)
            .map(|_| {
                scale * (3.0 * dice.real()).exp() * [0.0, -1.0, 1.0, 1.0, 1.0, 1.0][dice.below(6)]
            })
            .collect();
        let (problem, pull) = linear_part(dice, &x, rows);
        let x0: Vec<f64> = x
            .iter()
            .zip(pull)
            .map(|(value, pull)| value * (-value.signum() * pull).exp())
            .collect();
        tally.add(
            &format!("seed {seed}"),
            &x0,
            Some(&x),
            &problem.distance(Distance::Entropy).project(&x0).unwrap(),
        );
    }
    tally.check("entropy problems", 99);
}

#[test]
fn generated_weighted_sets_get_no_false_verdict() {
    let mut tally = Tally::default();
    for seed in seeds(1_500).step_by(25) {
        let dice = &mut Dice::new(seed);
        let (n, rows) = (6 + dice.below(8), dice.below(3));
        let (x, sigma): (Vec<f64>, Vec<f64>) =
            (0..n).map(|_| (5.0 * dice.real(), (2.0 * dice.real()).exp())).unzip();
        let (mut problem, mut pull) = linear_part(dice, &x, rows);
        for _ in 0..=dice.below(2) {
            let (inward, mut center): (Vec<f64>, _) =
                ((0..n).map(|_| 0.3 + dice.real()).collect(), x.clone());
            add_scaled(&mut center, 1.0, &inward);
            add_scaled(&mut pull, dice.real().abs(), &inward);
            problem = problem.set(Arc::new(Ball::new(&center, norm(&inward)).unwrap()));
        }
        let x0: Vec<f64> = (0..n).map(|j| x[j] - sigma[j] * sigma[j] * pull[j]).collect();
        tally.add(
            &format!("seed {seed}"),
            &x0,
            Some(&x),
            &problem.sigma(&sigma).project(&x0).unwrap(),
        );
    }
    tally.check("problems with weights and balls", 99);
}
