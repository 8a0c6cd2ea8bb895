//! The best point so far, and how its error seems to relate to its residual.

use super::{Convergence, Driver, Iteration, Measurement, Point};
use pcrm_geom::linalg::{distance, norm};
use pcrm_kernels::internal as vectors;

/// A gain below this share of a point's growth is rounding: it went where A cannot see.
const BLIND: f64 = 1e-15;
/// A new landmark is set when the residual has fallen to this share of the last one's.
const LANDMARK_SPACING: f64 = 1e-2;
/// From this share on, the best point is near enough to the answer to stand for it.
const FAR_PAST_LANDMARK: f64 = 0.1;
/// The latest errors lean further towards the weak directions than those already seen.
const WEAKER_LATER: f64 = 10.0;
/// A point that has grown by more than this is suspected of diverging.
pub(crate) const SUSPECT_GROWTH: f64 = 1e6;

impl Driver<'_> {
    pub(super) fn accept(&mut self, new: Measurement) {
        self.measurement = Some(new);
        let best = self.best.measurement;
        let gain = best.absolute - new.absolute;
        let is_better = gain > 0.0 && gain >= BLIND * (new.size - 2.0 * best.size);
        if !(new.is_finite() && (is_better || self.convergence == Convergence::Descent)) {
            return;
        }
        let pool = self.context.pool;
        vectors::copy(pool, &mut self.best.x, &self.point);
        self.best.measurement = new;
        if self.convergence != Convergence::Direct
            && self
                .landmark
                .as_ref()
                .is_none_or(|landmark| new.absolute < LANDMARK_SPACING * landmark.1)
        {
            self.amplification = self.amplification_since_landmark();
            let landmark = self.landmark.get_or_insert_with(|| (vec![0.0; self.point.len()], 0.0));
            vectors::copy(pool, &mut landmark.0, &self.point);
            landmark.1 = new.absolute;
        }
    }

    fn amplification_since_landmark(&self) -> Option<f64> {
        let (earlier, residual) = self.landmark.as_ref()?;
        let seen = (self.best.measurement.absolute < FAR_PAST_LANDMARK * residual)
            .then(|| distance(earlier, &self.best.x) / residual);
        [seen, self.amplification].into_iter().flatten().reduce(f64::max)
    }

    /// The ratio of error to residual that the run suggests, with the best point for the answer.
    pub(crate) fn amplification(&self) -> Option<f64> {
        self.amplification_since_landmark().map(|seen| WEAKER_LATER * seen)
    }

    pub(crate) fn best(&self) -> &Point {
        &self.best
    }

    /// The point that the last step reached, unless it is unusable.
    pub(crate) fn latest(&self) -> Option<Point> {
        let measurement = self.measurement.filter(Measurement::is_finite)?;
        Some(Point { x: self.point.clone(), measurement })
    }

    /// Whether the best point's residual is within the tolerance.
    pub(crate) fn meets_tolerance(&self) -> bool {
        self.best.measurement.meets(self.context.options.tolerance)
    }

    pub(crate) fn go_to_best(&mut self) {
        self.point.copy_from_slice(&self.best.x);
        self.measurement = Some(self.best.measurement).filter(Measurement::is_finite);
    }

    /// The best points of the runs that were given up for a new start.
    pub(crate) fn take_abandoned(&mut self) -> Vec<Vec<f64>> {
        std::mem::take(&mut self.abandoned)
    }

    /// Keeps the best point for a limit that comes before a new start has caught up with it.
    pub(crate) fn abandon_best(&mut self) {
        if self.context.options.least_squares && self.best.x != self.start {
            self.abandoned.push(self.best.x.clone());
        }
    }

    pub(crate) fn go_to_start(&mut self) {
        self.abandon_best();
        self.point.copy_from_slice(self.start);
        self.measurement = None;
    }

    /// Makes `point` the one to return.
    pub(crate) fn keep(&mut self, point: Point) {
        self.best = point;
        self.go_to_best();
    }

    /// After a limit: the latest point may have a larger residual only because it has rightly grown.
    pub(crate) fn keep_latest_if_ahead(&mut self) {
        let (best, is_met) = (self.best.measurement, self.meets_tolerance());
        if let Some(latest) = self.latest().filter(|Point { measurement, .. }| {
            !is_met
                && measurement.residual() < best.residual()
                && measurement.size < SUSPECT_GROWTH * self.data_size
        }) {
            self.keep(latest);
        }
    }

    pub(crate) fn measure(&self, x: Vec<f64>, iteration: &mut dyn Iteration) -> Point {
        let (absolute, size) = (iteration.residual(&x), norm(&x));
        Point { x, measurement: Measurement { absolute, size, data_size: self.data_size } }
    }

    /// Measures the best point by `iteration`'s residual.
    pub(crate) fn remeasure(&mut self, iteration: &mut dyn Iteration) {
        self.go_to_best();
        self.best.measurement = Measurement::NONE;
        self.take_measurement(iteration);
    }

    /// Goes over to another definition of the residual, and forgets what was learnt about the old.
    pub(crate) fn change_residual(&mut self, data_size: f64) {
        (self.data_size, self.landmark, self.amplification) = (data_size, None, None);
        self.convergence = Convergence::Monotone;
        self.best.measurement = Measurement::NONE;
        self.go_to_best();
    }
}
