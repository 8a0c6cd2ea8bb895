//! Brings b and x0 to a size whose squares are safe. A power of two changes no digit.

use crate::system::{ORDINARY_SIZES, System, scaled_rhs, split_norm};
use crate::{Error, Exchange};
use pcrm_geom::linalg::{divide, norm};
use std::borrow::Cow;

/// Below this, the digits that a solution needs would underflow.
const SMALLEST: f64 = 1e-295;

/// D b and x0, in multiples of `unit`.
pub(crate) struct Scaled<'a> {
    pub(crate) rhs: Vec<f64>,
    pub(crate) start: Cow<'a, [f64]>,
    pub(crate) unit: f64,
    /// The longer one's length.
    pub(crate) data_size: f64,
}

impl<'a> Scaled<'a> {
    pub(crate) fn new(
        system: System<'_>,
        b: &[f64],
        x0: &'a [f64],
        least_squares: bool,
    ) -> Result<Self, Error> {
        Self::of_rhs(
            scaled_rhs(system.rows, b, least_squares),
            (b, x0),
            least_squares,
            system.exchange,
        )
    }

    /// Like [`Self::new`], where `rhs` is D b already.
    pub(crate) fn of_rhs(
        mut rhs: Vec<f64>,
        (b, x0): (&[f64], &'a [f64]),
        least_squares: bool,
        exchange: &dyn Exchange,
    ) -> Result<Self, Error> {
        let rhs_size = split_norm(exchange, &rhs);
        let size = rhs_size.max(norm(x0));
        let is_lost =
            size < SMALLEST && (size > 0.0 || (!least_squares && split_norm(exchange, b) > 0.0));
        if is_lost || !rhs_size.is_finite() {
            return Err(Error::OutOfRange);
        }
        let (mut start, mut unit) = (Cow::Borrowed(x0), 1.0);
        if size != 0.0 && !ORDINARY_SIZES.contains(&size) {
            unit = 2.0_f64.powi(size.log2().floor().min(1023.0) as i32);
            divide(&mut rhs, unit);
            divide(start.to_mut(), unit);
        }
        Ok(Self { rhs, start, unit, data_size: size / unit })
    }
}
