//! Names the constraints that weigh most in a proof.

use crate::system::split_norm;
use crate::{Exchange, Inconsistency, Multipliers};
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::gather;

/// The most rows that a report names.
const SHOWN: usize = 5;
/// A row with less than this of the worst row's share is not named.
const MINOR_SHARE: f64 = 1e-3;
/// A weight below 1e-7 of the whole is what a method left of a constraint that takes no part.
const LEFT_OVER: f64 = 1e-14;

/// The rows with the largest `weights` among all processes, with their shares of the weights' square.
pub(super) fn worst_rows(
    weights: &[f64],
    first_row: usize,
    exchange: &dyn Exchange,
) -> Vec<(usize, f64)> {
    fn worst(rows: impl Iterator<Item = [f64; 2]>) -> [[f64; 2]; SHOWN] {
        rows.fold([[0.0; 2]; SHOWN], |mut worst, row| {
            if let Some(place) = worst.iter().position(|other| row[1] > other[1]) {
                worst[place..].rotate_right(1);
                worst[place] = row;
            }
            worst
        })
    }
    let own = worst((first_row..).zip(weights).map(|(row, value)| [row as f64, value.abs()]));
    let all = worst(gather(exchange, own.as_flattened()).as_chunks().0.iter().copied());
    let whole = split_norm(exchange, weights);
    let shares = all.map(|[row, weight]| (row as usize, (weight / whole).powi(2)));
    shares.into_iter().filter(|row| row.1 > MINOR_SHARE * shares[0].1).collect()
}

/// The places with the largest `shares`, worst first, as many as a report names.
pub(crate) fn heaviest(shares: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
    let mut shares: Vec<(usize, f64)> = shares.filter(|share| share.1 > LEFT_OVER).collect();
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    // In a short proof every constraint is needed, however little it weighs.
    let least = if shares.len() > SHOWN { MINOR_SHARE * shares[0].1 } else { 0.0 };
    shares.into_iter().take(SHOWN).filter(|share| share.1 > least).collect()
}

/// Names the constraints of each kind, whose `weights` are for rows of unit length.
pub(super) fn named_by_weight(misfit: f64, weights: &Multipliers) -> Inconsistency {
    let lists = [&weights.equations, &weights.inequalities, &weights.bounds];
    let whole = norm(&lists.map(|list| norm(list)));
    let [rows, inequalities, bounds] =
        lists.map(|list| heaviest(list.iter().map(|weight| (weight / whole).powi(2)).enumerate()));
    Inconsistency { inequalities, bounds, ..Inconsistency::of_rows(misfit, rows) }
}
