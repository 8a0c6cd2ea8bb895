//! The release at commit efada44: what is new since dbd1289.

mod command;
mod formats;
mod problem;
mod sets;
mod solvers;

const RELEASE: &str = "efada44";
const INF: f64 = f64::INFINITY;
/// Readings of total = north + south, which miss it by 3.
const READINGS: [f64; 3] = [100.0, 60.0, 37.0];
/// The nearest values that balance.
const BALANCED: [f64; 3] = [99.0, 61.0, 38.0];
/// The same with the standard deviations 2, 1 and 1.
const WEIGHTED: [f64; 3] = [98.0, 60.5, 37.5];
/// The same with the variances 4, 1 and 1, and a covariance of 1/2 between the first two.
const CORRELATED: [f64; 3] = [97.9, 60.3, 37.6];
/// Without weights, and with south ≤ 37.5.
const CAPPED: [f64; 3] = [98.75, 61.25, 37.5];
/// Without weights, and with north − south ≤ 21.
const EVENED: [f64; 3] = [99.0, 60.0, 39.0];

type Outcome = Result<(), Box<dyn std::error::Error>>;
