//! Proofs that there is no solution. Only a check makes one.

use crate::driver::{Measurement, SUSPECT_GROWTH};
use crate::system::split_norm;
use crate::{Exchange, Inconsistency};
use pcrm_geom::linalg::dot;
use pcrm_kernels::internal::gather;

/// The most rows that a report names.
const SHOWN: usize = 5;
/// A row with less than this of the worst row's share is not named.
const MINOR_SHARE: f64 = 1e-3;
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
pub(crate) struct Claim<'a> {
    pub(crate) measurement: Measurement,
    /// This process's part of r, which begins at `first_row`.
    pub(crate) residuals: &'a [f64],
    pub(crate) first_row: usize,
    pub(crate) stationarity: Stationarity,
    /// The relative misfit that rounding could explain.
    pub(crate) rounding: f64,
}

#[derive(Clone)]
pub(crate) struct Certificate(pub(crate) Inconsistency);

impl Certificate {
    /// `None` unless the claim proves that no point comes within `tolerance`.
    pub(crate) fn check(
        claim: &Claim<'_>,
        tolerance: f64,
        exchange: &dyn Exchange,
    ) -> Option<Self> {
        let Claim { measurement, stationarity, rounding, .. } = *claim;
        let misfit = measurement.residual();
        let is_least = match stationarity {
            Stationarity::Unknown => false,
            // A point that grew much has rounding errors that could pass for a small misfit.
            Stationarity::ToRounding => {
                measurement.size <= SUSPECT_GROWTH * measurement.data_size || misfit > PLAIN_MISFIT
            }
            Stationarity::Precise => true,
        };
        (is_least && misfit > rounding && !measurement.meets(tolerance))
            .then(|| Self(Inconsistency::of_rows(misfit, worst_rows(claim, exchange))))
    }

    /// Adds the gap, where the residuals were `distances` to convex sets, in multiples of `unit`.
    ///
    /// The offsets d_i cancel, so any point s has Σ ‖d_i‖ · dist(s, set i) ≥ Σ ‖d_i‖².
    pub(crate) fn between_sets(self, distances: &[f64], unit: f64) -> Self {
        let mean = dot(distances, distances) / distances.iter().sum::<f64>();
        Self(Inconsistency { gap: Some(2.0 * mean * unit), ..self.0 })
    }
}

/// The rows most involved, with their shares of the misfit's square.
fn worst_rows(claim: &Claim<'_>, exchange: &dyn Exchange) -> Vec<(usize, f64)> {
    fn worst(rows: impl Iterator<Item = [f64; 2]>) -> [[f64; 2]; SHOWN] {
        rows.fold([[0.0; 2]; SHOWN], |mut worst, row| {
            if let Some(place) = worst.iter().position(|other| row[1] > other[1]) {
                worst[place..].rotate_right(1);
                worst[place] = row;
            }
            worst
        })
    }
    let own = worst(
        (claim.first_row..).zip(claim.residuals).map(|(row, value)| [row as f64, value.abs()]),
    );
    let all = worst(gather(exchange, own.as_flattened()).as_chunks().0.iter().copied());
    let whole = split_norm(exchange, claim.residuals);
    let shares = all.map(|[row, residual]| (row as usize, (residual / whole).powi(2)));
    shares.into_iter().filter(|row| row.1 > MINOR_SHARE * shares[0].1).collect()
}

/// The places with the largest `shares`, worst first, as many as a report names.
pub(crate) fn heaviest(shares: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
    /// A weight below 1e-7 of the whole is what a method left of a constraint that takes no part.
    const LEFT_OVER: f64 = 1e-14;
    let mut shares: Vec<(usize, f64)> = shares.filter(|share| share.1 > LEFT_OVER).collect();
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    // In a short proof every constraint is needed, however little it weighs.
    let least = if shares.len() > SHOWN { MINOR_SHARE * shares[0].1 } else { 0.0 };
    shares.into_iter().take(SHOWN).filter(|share| share.1 > least).collect()
}

/// Names the constraints that weigh most in a proof, whose `weights` are for rows of unit length.
pub(crate) fn named_by_weight(misfit: f64, weights: &crate::Multipliers) -> Inconsistency {
    let lists = [&weights.equations, &weights.inequalities, &weights.bounds];
    let whole = pcrm_geom::linalg::norm(&lists.map(|list| pcrm_geom::linalg::norm(list)));
    let [rows, inequalities, bounds] =
        lists.map(|list| heaviest(list.iter().map(|weight| (weight / whole).powi(2)).enumerate()));
    Inconsistency { inequalities, bounds, ..Inconsistency::of_rows(misfit, rows) }
}
