//! Lazy factoring: in a tall consistent system a few more rows than columns decide the answer.
//!
//! The nearest solution of some rows is the nearest solution of all, if it satisfies them all.
//! The pass that checks and scales the matrix shows this too, so the first sample comes before it.

use super::{Equations, Shape, Task};
use crate::driver::{Abort, Context, Convergence, Driver};
use crate::factors::Sample;
use crate::plan::{Candidate, Outcome};
use crate::verdict::{Evidence, Findings};
use crate::{Matrix, Stage, Strategy};
use pcrm_geom::linalg::norm;

/// Rows are taken in runs, so that a matrix stored by columns gives whole cache lines.
const RUN: usize = 8;
/// How often the worst violated rows are added. If that does not do, the rows probably disagree.
const EXTENSIONS: usize = 2;
/// With more columns than √(this · rows), unfactored sweeps cost less than the sample's factor.
const BREAK_EVEN: usize = 400;

pub(crate) const STAGE: Candidate<Equations> =
    Candidate { name: "sampled-rows", cost, prepare: None, run: Some(run) };

/// The rows beyond n, which keep a random sample's condition number near 20.
fn spare(columns: usize) -> usize {
    (columns / 4).max(32)
}

fn cost(shape: &Shape, _: &Evidence) -> Option<f64> {
    let (m, n) = (shape.size.rows, shape.size.columns);
    (shape.may_sample
        && shape.size.is_dense
        && n > 0
        && m >= 2 * (n + spare(n))
        && n * n <= BREAK_EVEN * m)
        .then_some(0.0)
}

/// Solves evenly spread rows, of which each process gives its share.
pub(crate) fn first_sample(
    a: &Matrix<'_>,
    b: &[f64],
    x0: &[f64],
    context: Context<'_>,
) -> Option<Sample> {
    let Context { options, pool, exchange, .. } = context;
    let (m, n) = (a.nrows(), a.ncols());
    let runs = (n + spare(n)).div_ceil(RUN * exchange.size()).max(2);
    let mut objections = [f64::from(m < runs * RUN || context.is_out_of_time())];
    exchange.sum(&mut objections);
    if objections[0] > 0.0 {
        return None;
    }
    let chosen = (0..runs * RUN).map(|k| k / RUN * (m - RUN) / (runs - 1) + k % RUN).collect();
    Sample::solve((a, b, x0), chosen, options, pool, exchange)
}

fn run<'t>(
    task: &'t Task<'t>,
    driver: &mut Driver<'_>,
    evidence: &Evidence,
) -> Result<Outcome<'t>, Abort> {
    let Some((first, product)) = task.sample.filter(|_| driver.unit() == 1.0) else {
        return Ok(Outcome::default());
    };
    let (system, a, mut extended) = (task.system, task.system.rows.source(), None);
    let mut residuals: Vec<f64> =
        task.rhs.iter().zip(product).map(|(rhs, product)| rhs - product).collect();
    let mut length = system.norm_of_rows(&residuals);
    for round in 0..=EXTENSIONS {
        let sample: &Sample = extended.as_ref().unwrap_or(first);
        if length <= evidence.tolerance * norm(&sample.point).max(driver.data_size()) {
            driver.begin(Stage::new(Strategy::SampledRows, 1, 0), Convergence::Direct);
            driver.adopt(&sample.point, length)?;
            let found = match sample.condition {
                Some(condition) => Findings {
                    weakest: sample.weakest,
                    ..Findings::of_known_rank(a.ncols(), condition)
                },
                None => task.findings_without_factor(),
            };
            return Ok(Outcome::new(None, found));
        }
        if round == EXTENSIONS {
            break;
        }
        driver.check_limits(false)?;
        let count = spare(a.ncols()).div_ceil(system.exchange.size()).min(residuals.len() - 1);
        let mut rows: Vec<usize> = (0..residuals.len()).collect();
        rows.select_nth_unstable_by(count, |&i, &j| {
            residuals[j].abs().total_cmp(&residuals[i].abs())
        });
        let chosen = [&sample.chosen, &rows[..count]].concat();
        extended = Sample::solve(
            (&a, task.b, driver.start()),
            chosen,
            driver.options(),
            system.pool,
            system.exchange,
        );
        let Some(sample) = &extended else { break };
        length = system.residual(&sample.point, task.rhs, &mut residuals);
    }
    Ok(Outcome::default())
}
