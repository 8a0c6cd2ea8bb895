//! A point's residual, with the sizes that give it meaning.

/// The relative residual that rounding may hide.
pub(crate) const ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    /// The residual's length.
    pub(crate) absolute: f64,
    /// The point's length.
    pub(crate) size: f64,
    /// max(‖x0‖, ‖Db‖).
    pub(crate) data_size: f64,
}

impl Measurement {
    pub(crate) const NONE: Self = Self { absolute: f64::INFINITY, size: 0.0, data_size: 0.0 };

    /// The denominator of the relative residual.
    pub(crate) fn scale(&self) -> f64 {
        self.size.max(self.data_size)
    }

    pub(crate) fn residual(&self) -> f64 {
        if self.absolute == 0.0 { 0.0 } else { self.absolute / self.scale() }
    }

    /// Whether the residual is at most `goal`, and not just because the point is huge.
    pub(crate) fn meets(&self, goal: f64) -> bool {
        // However long the point, it must explain the data to three digits, or nearly to the goal.
        const MARGIN: f64 = 1e3;
        self.residual() <= goal
            && self.absolute <= (MARGIN * goal).max(1.0 / MARGIN) * self.data_size
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.absolute.is_finite() && self.size.is_finite()
    }
}

/// A measured point.
pub(crate) struct Point {
    pub(crate) x: Vec<f64>,
    pub(crate) measurement: Measurement,
}
