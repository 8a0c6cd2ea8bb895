//! What the stages that refine in twice the precision make of their result.

use super::Task;
use crate::driver::{Abort, Driver, Iteration, ROUNDING};
use crate::equations::methods::{PreciseRefinement, Refined};
use crate::plan::Outcome;
use crate::plan::{Findings, Goal, Stationarity};
use crate::prepared::Sensitivity;
use pcrm_geom::linalg::norm;

/// A certificate's product with a column, as a share of their lengths, that rounding explains.
pub(super) const ORTHOGONAL: f64 = 1e-12;

/// The least residual of a tall system, as refinement found it.
pub(super) struct LeastResidual {
    pub(super) values: Vec<f64>,
    /// Whether it is orthogonal to every column of A.
    pub(super) is_orthogonal: bool,
    /// How far x is left open by it, if it is only the rounding of b.
    pub(super) ambiguity: f64,
}

impl LeastResidual {
    /// `allowed` is the cosine with a column that counts as zero. A fit needs none of this.
    pub(super) fn new(
        task: &Task<'_>,
        refinement: &PreciseRefinement<'_>,
        refined: &Refined,
        allowed: f64,
    ) -> Option<Self> {
        let system = refinement.system;
        (task.goal == Goal::Solve && refinement.factor.is_tall()).then(|| {
            let residual = refined.companion.rounded();
            let products = system.precise_product(true, refined.companion.clone()).rounded();
            let limit = allowed * system.norm_of_rows(&residual);
            let is_orthogonal = refined.is_converged
                && products
                    .iter()
                    .zip(system.column_lengths())
                    .all(|(product, length)| product.abs() <= limit * length);
            let ambiguity = refinement.ambiguity(&residual, task.has_callers_b);
            // The refinement's rows may be scaled otherwise than the task's.
            let rescaled = |(i, value): (usize, &f64)| {
                value * (task.system.rows.divisor(i) / system.rows.divisor(i))
            };
            Self {
                values: residual.iter().enumerate().map(rescaled).collect(),
                is_orthogonal,
                ambiguity,
            }
        })
    }
}

impl Task<'_> {
    /// Counts `refined` as a sweep of the open stage, and adds its evidence to `found`, which has
    /// the factor's. `optimality` replaces the measured one of a fit.
    pub(super) fn conclude<'t>(
        &self,
        driver: &mut Driver<'_>,
        refined: &Refined,
        least: Option<LeastResidual>,
        mut found: Findings,
        optimality: Option<f64>,
    ) -> Result<Outcome<'t>, Abort> {
        let Refined { x, error, is_converged, .. } = refined;
        let absolute = match self.goal {
            Goal::Solve => self.residual().residual(x),
            Goal::Fit => optimality.unwrap_or_else(|| self.optimality().residual(x)),
        };
        // A factor that failed to converge has no claim on the point, unless it is the last word.
        if !(*is_converged || found.is_rank_revealing) || !error.is_finite() {
            return Ok(Outcome::default());
        }
        driver.adopt(x, absolute)?;
        let Some(point) = driver.latest() else { return Ok(Outcome::default()) };
        let of_entries = found.condition.unwrap_or(1.0) * norm(x).max(norm(driver.start()));
        let of_b = least.as_ref().map_or(0.0, |least| least.ambiguity / f64::EPSILON);
        found.sensitivity = Some(Sensitivity {
            to_rounding: of_entries + of_b,
            ..Sensitivity::of_correction(*error)
        });
        (found.is_refined, found.is_stationary) = (Some(*is_converged), Some(*is_converged));
        if let Some(least) = least.filter(|least| least.is_orthogonal) {
            // Dependent columns may hold a direction that was lost to rounding.
            let has_full_rank = found.rank.is_none_or(|rank| rank == x.len());
            let stationarity =
                if has_full_rank { Stationarity::Precise } else { Stationarity::ToRounding };
            found.certificate = self.certificate(
                driver,
                &point,
                &least.values,
                stationarity,
                ROUNDING * (x.len() as f64).sqrt(),
            );
        }
        Ok(Outcome::new(Some(point), found))
    }
}
