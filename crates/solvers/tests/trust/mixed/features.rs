//! Every pair of features gives the right answer, or the refusal that the table and the manual state.

use super::draw::{Draw, INF, sparse};
use super::exact;
use super::invariance::Products;
use pcrm_geom::linalg::distance;
use pcrm_solvers::Feature::{self, *};
use pcrm_solvers::sets::Ball;
use pcrm_solvers::{
    Distance, Error, Exchange, Method, Operator, Options, Problem, REFUSALS, Status, Unobserved,
};
use std::sync::{Arc, Barrier, Mutex};

const ALL: [Feature; 18] = [
    NamedMethod,
    Blocks,
    Rank,
    LeastSquares,
    Statistics,
    Multipliers,
    Sigma,
    Unmeasured,
    Covariance,
    UncertainRows,
    Fixed,
    Bounds,
    CurvedSets,
    Entropy,
    ChiSquare,
    LargeOperator,
    SharedRows,
    Gradients,
];

struct Thread<'a>(usize, &'a Barrier, &'a Mutex<[Vec<f64>; 2]>);

impl Exchange for Thread<'_> {
    fn rank(&self) -> usize {
        self.0
    }

    fn size(&self) -> usize {
        2
    }

    fn sum(&self, values: &mut [f64]) {
        self.2.lock().unwrap()[self.0] = values.to_vec();
        self.1.wait();
        let parts = self.2.lock().unwrap().clone();
        values.iter_mut().enumerate().for_each(|(k, value)| *value = parts[0][k] + parts[1][k]);
        self.1.wait();
    }
}

/// The problem with these features. The answer to the entropy or a ball needs other checks, so there
/// x0 and the ball are such that a quadratic problem has the same one.
fn draw_for(has: impl Fn(Feature) -> bool) -> Draw {
    let a = vec![vec![1.0, -1.0, -1.0, 0.0], vec![0.0, 0.0, 1.0, -1.0]];
    let x0 = if has(Entropy) { vec![16.0, 7.0, 9.0, 9.0] } else { vec![16.0, 4.0, 9.0, 1.0] };
    let mut draw = Draw { a, b: vec![0.0; 2], x0, is_fit: has(LeastSquares), ..Draw::default() };
    let third = if has(Unmeasured) { INF } else { 2.0 };
    if has(Covariance) {
        draw.covariance = Some(vec![
            vec![4.0, 1.0, 0.0, 0.0],
            vec![1.0, 2.0, 0.0, 0.0],
            vec![0.0, 0.0, third * third, 0.0],
            vec![0.0, 0.0, 0.0, 1.0],
        ]);
    }
    draw.sigma =
        (has(Sigma) || (has(Unmeasured) && !has(Covariance))).then(|| vec![1.0, 0.5, third, 1.0]);
    draw.b_sigma = has(UncertainRows).then(|| vec![0.5, 2.0]);
    draw.fixed = has(Fixed).then(|| vec![true, false, false, false]);
    draw.bounds = has(Bounds).then(|| vec![(0.0, INF), (0.0, INF), (0.0, INF), (7.5, INF)]);
    draw
}

fn solve(has: impl Fn(Feature) -> bool + Sync) -> Result<Vec<f64>, Error> {
    let draw = draw_for(&has);
    let options = Options::new()
        .method(if has(NamedMethod) { Method::Pcrm } else { Method::Auto })
        .blocks(has(Blocks).then_some(2))
        .certify(has(Rank));
    let options = options
        .least_squares(draw.is_fit)
        .statistics(has(Statistics))
        .multipliers(has(Multipliers))
        .memory_budget(has(LargeOperator).then_some(64));
    let problem = |rows: std::ops::Range<usize>| {
        let (a, b) = (&draw.a[rows.clone()], &draw.b[rows.clone()]);
        let own =
            Draw { b_sigma: draw.b_sigma.as_ref().map(|all| all[rows].to_vec()), ..draw.clone() };
        let problem = own.with_equations(Problem::new(
            if has(LargeOperator) {
                Operator::new(Products(a.to_vec(), 4))
            } else {
                sparse(a, 4).into()
            },
            b,
        ));
        let problem = problem.distance(if has(Entropy) {
            Distance::Entropy
        } else if has(ChiSquare) {
            Distance::ChiSquare
        } else {
            Distance::Euclidean
        });
        if has(CurvedSets) {
            problem.set(Arc::new(Ball::new(&[0.0; 4], 100.0).unwrap()))
        } else {
            problem
        }
        .options(options.clone())
    };
    let solution =
        if has(SharedRows) {
            let (barrier, parts) = (Barrier::new(2), Mutex::default());
            let of_rank =
                |rank: usize| {
                    let exchange = Thread(rank, &barrier, &parts);
                    problem(pcrm_solvers::row_share((2, 4), &options, &exchange)?)
                        .project_distributed(2, &draw.x0, &options, &exchange, &mut Unobserved)
                };
            std::thread::scope(|scope| (scope.spawn(|| of_rank(1)), of_rank(0)).1)?
        } else {
            problem(0..2).project(&draw.x0)?
        };
    assert_eq!(solution.report.status, Status::Converged);
    assert!(
        solution.report.statistics.is_some() == has(Statistics)
            && (solution.report.multipliers.is_some() || !has(Multipliers))
    );
    if has(Gradients) {
        problem(0..2).prepare()?.vjp(&solution, &[1.0; 4])?;
    }
    Ok(solution.x)
}

#[test]
fn every_pair_of_features_works_or_is_refused_by_the_table() {
    for (first, second) in (0..ALL.len()).flat_map(|i| (0..=i).map(move |j| (ALL[i], ALL[j]))) {
        let has = |feature| feature == first || feature == second;
        // A problem has one distance.
        if has(Entropy) && has(ChiSquare) {
            continue;
        }
        let is_listed = REFUSALS
            .iter()
            .any(|row| has(row.beside) && row.features.iter().any(|&feature| has(feature)));
        match solve(has) {
            Err(Error::Refused { advice, .. }) => {
                assert!(is_listed && !advice.is_empty(), "{first} with {second}")
            }
            found => {
                let mut draw = draw_for(has);
                draw.covariance.iter_mut().for_each(|all| all[2][2] = all[2][2].min(1e15));
                draw.sigma = if has(ChiSquare) {
                    Some(draw.x0.iter().map(|value| value.sqrt()).collect())
                } else {
                    draw.sigma
                };
                let x = found.unwrap_or_else(|error| panic!("{first} with {second}: {error}"));
                assert!(
                    !is_listed && distance(&x, &exact::solve(&draw).unwrap().x) < 1e-8,
                    "{first} with {second}: {x:?}"
                );
            }
        }
    }
}
