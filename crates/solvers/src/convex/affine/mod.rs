//! The stages for affine sets that are known only by their projections.

mod gap;

use super::distances::Distances;
use crate::Error;
use crate::driver::Call;
use crate::methods::{self, Method, Projecting, ResidualNorm, Sets, Watched};
use crate::plan::{self, Goal, Sequence};
use crate::prepared::Answer;
use pcrm_geom::linalg::norm;

/// The method pauses once it is slow, so that a gap is looked for before it goes on.
pub(super) fn solve(
    method: &mut dyn Method,
    watched: &[Watched<'_>],
    x0: &[f64],
    call: &mut Call<'_>,
) -> Result<Answer, Error> {
    let pool = call.context.pool;
    let sets = || Sets::new(watched, x0.len(), pool);
    let data_size = Distances::new(None).residual(&sets(), &vec![0.0; x0.len()]).max(norm(x0));
    Watched::check(watched)?;
    let iteration = Projecting::new(method, sets().at_scale(data_size), Distances::new(None));
    plan::drive(call, x0, 1.0, data_size, |driver| {
        let mut stages = Sequence::new(driver, Goal::Solve);
        stages.then(|driver, _| methods::run_method(driver, iteration))?;
        Watched::check(watched)?;
        if !stages.evidence.meets_tolerance() {
            stages
                .then(|driver, evidence| gap::run(sets().at_scale(data_size), driver, evidence))?;
        }
        stages.resume()?;
        Ok(stages.evidence)
    })
}
