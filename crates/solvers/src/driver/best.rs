//! The best point so far, and what is known about its error.

use super::{Driver, Iteration, Measure, ROUNDING, UNMEASURED};
use pcrm_geom::internal::distance;
use pcrm_kernels::internal as vectors;

impl Driver<'_> {
    pub(super) fn accept(&mut self, measure: Measure) {
        self.measure = Some(measure);
        // A point that moved far for a tiny gain went along a direction that A cannot see.
        let gain = self.best_measure.absolute - measure.absolute;
        let better = gain > 0.0 && gain >= 1e-15 * (measure.size - 2.0 * self.best_measure.size);
        if !(measure.absolute.is_finite()
            && measure.size.is_finite()
            && (better || self.latest_is_best))
        {
            return;
        }
        vectors::copy(self.setting.crew, &mut self.best, &self.point);
        self.best_measure = measure;
        if self.weakest.is_none()
            && self.landmark.as_ref().is_none_or(|landmark| measure.absolute < 1e-2 * landmark.1)
        {
            self.amplification = self.amplification_since_landmark();
            let landmark = self.landmark.get_or_insert_with(|| (vec![0.0; self.point.len()], 0.0));
            vectors::copy(self.setting.crew, &mut landmark.0, &self.point);
            landmark.1 = measure.absolute;
        }
    }

    /// The largest ratio of error to residual seen so far, with the best point for the solution.
    fn amplification_since_landmark(&self) -> Option<f64> {
        let (earlier, residual) = self.landmark.as_ref()?;
        let seen = (self.best_measure.absolute < 0.1 * residual)
            .then(|| distance(earlier, &self.best) / residual);
        [seen, self.amplification].into_iter().flatten().reduce(f64::max)
    }

    /// Forgets what was learnt about the residual, whose definition is about to change.
    pub(crate) fn change_measure(&mut self, data_size: f64) {
        self.setting.data_size = data_size;
        (self.landmark, self.amplification, self.weakest) = (None, None, None);
    }

    pub(super) fn relative(&self, measure: Measure) -> f64 {
        if measure.absolute == 0.0 {
            0.0
        } else {
            measure.absolute / measure.size.max(self.setting.data_size)
        }
    }

    /// The denominator of the best point's residual.
    pub(crate) fn scale(&self) -> f64 {
        self.best_measure.size.max(self.setting.data_size)
    }

    pub(crate) fn latest(&self) -> &[f64] {
        &self.point
    }

    pub(crate) fn best(&self) -> &[f64] {
        &self.best
    }

    pub(crate) fn best_residual(&self) -> f64 {
        self.relative(self.best_measure)
    }

    /// Whether the best point's residual is at most `goal`, and not just because x is huge.
    pub(crate) fn meets(&self, goal: f64) -> bool {
        self.best_residual() <= goal
            && self.best_measure.absolute <= (1e3 * goal).max(1e-3) * self.setting.data_size
    }

    pub(crate) fn go_to_best(&mut self) {
        self.point.copy_from_slice(&self.best);
        self.measure = Some(self.best_measure).filter(|measure| measure.absolute.is_finite());
    }

    pub(crate) fn go_to_start(&mut self) {
        self.point.copy_from_slice(self.setting.start);
        self.measure = None;
    }

    /// Makes the latest point the one to return, unless it is unusable.
    pub(crate) fn keep_latest(&mut self) {
        if let Some(measure) =
            self.measure.filter(|measure| measure.absolute.is_finite() && measure.size.is_finite())
        {
            self.best.copy_from_slice(&self.point);
            self.best_measure = measure;
        }
    }

    /// Makes `point` the one to return, and measures it by `iteration`'s residual from now on.
    pub(crate) fn remeasure(&mut self, point: Option<&[f64]>, iteration: &mut dyn Iteration) {
        self.point.copy_from_slice(point.unwrap_or(&self.best));
        self.best_measure = UNMEASURED;
        self.take_measure(iteration);
    }

    /// The absolute error that the best point probably has.
    pub(crate) fn estimated_error(&self) -> Option<f64> {
        let residual = self.best_measure.absolute + ROUNDING * self.scale();
        // The latest errors lean further towards the weak directions than those already seen.
        let amplification = self
            .weakest
            .map(f64::recip)
            .or(self.amplification_since_landmark().map(|seen| 10.0 * seen));
        self.error.or(amplification.map(|amplification| amplification * residual))
    }
}
