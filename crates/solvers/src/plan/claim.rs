//! When a search for the least residual has found something worth offering as a certificate.

use crate::driver::{Measurement, SUSPECT_GROWTH};

/// A relative misfit above this is no rounding error, however much the point has grown.
const PLAIN_MISFIT: f64 = 1e-8;

/// How well Āᵀr = 0 is known.
#[derive(Clone, Copy)]
pub(crate) enum Stationarity {
    Unknown,
    ToRounding,
    /// Column by column and in twice the precision, so the point's growth cannot hide a better one.
    Precise,
}

impl From<bool> for Stationarity {
    fn from(holds_to_rounding: bool) -> Self {
        if holds_to_rounding { Self::ToRounding } else { Self::Unknown }
    }
}

/// The claim that a point's residual r is the least of any point, because Āᵀr = 0.
pub(crate) struct Claim {
    pub(crate) measurement: Measurement,
    pub(crate) stationarity: Stationarity,
    /// The relative misfit that rounding could explain.
    pub(crate) rounding: f64,
}

impl Claim {
    /// Whether it would show that no point comes within `tolerance`.
    pub(crate) fn rules_out(&self, tolerance: f64) -> bool {
        let Self { measurement, stationarity, rounding } = *self;
        let misfit = measurement.residual();
        let is_least = match stationarity {
            Stationarity::Unknown => false,
            // A point that grew much has rounding errors that could pass for a small misfit.
            Stationarity::ToRounding => {
                measurement.size <= SUSPECT_GROWTH * measurement.data_size || misfit > PLAIN_MISFIT
            }
            Stationarity::Precise => true,
        };
        is_least && misfit > rounding && !measurement.meets(tolerance)
    }
}
