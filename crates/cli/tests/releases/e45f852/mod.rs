//! The release at commit e45f852: what is new since efada44.

mod cases;
mod command;
mod formats;
mod problem;
mod tables;

use pcrm_solvers::faer::{Mat, mat};
use pcrm_solvers::{Matrix, Problem};

const RELEASE: &str = "e45f852";
const INF: f64 = f64::INFINITY;
/// Readings of total = north + south, which miss it by 3.
const READINGS: [f64; 3] = [100.0, 60.0, 37.0];
/// The nearest values that balance.
const BALANCED: [f64; 3] = [99.0, 61.0, 38.0];
/// The same with the standard deviations 2, 1 and 1.
const WEIGHTED: [f64; 3] = [98.0, 60.5, 37.5];
/// Without weights, and with the total fixed.
const HELD: [f64; 3] = [100.0, 61.5, 38.5];
/// Without weights, and with north − south ≤ 21.
const EVENED: [f64; 3] = [99.0, 60.0, 39.0];
/// With the shrunk covariance of `errors.csv`: the variances 4, 1 and 1, and 2/3 between the first two.
const SHRUNK: [f64; 3] = [100.0 - 30.0 / 14.0, 60.0 + 3.0 / 14.0, 37.0 + 9.0 / 14.0];

/// The table (1, 2; 2, 4), brought to the row totals 4 and 6 and the column totals 5 and 5 by the entropy.
const RAKED: [f64; 4] = [2.0, 2.0, 3.0, 3.0];
/// The same by the chi-square distance.
const CALIBRATED: [f64; 4] = [17.0 / 9.0, 19.0 / 9.0, 28.0 / 9.0, 26.0 / 9.0];
/// The same by the Euclidean distance.
const SHIFTED: [f64; 4] = [2.25, 1.75, 2.75, 3.25];

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn matrix(rows: Mat<f64>) -> Matrix<'static> {
    Matrix::from(&rows).into_owned()
}

fn junction() -> Problem<'static> {
    Problem::new(matrix(mat![[1.0, -1.0, -1.0]]), &[0.0])
}

fn sizes(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.abs()).collect()
}

/// The correlations of three series, row after row: `near` between neighbours, and `far` between the ends.
fn correlations(near: f64, far: f64) -> [f64; 9] {
    [1.0, near, far, near, 1.0, near, far, near, 1.0]
}
