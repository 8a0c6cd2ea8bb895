//! Splits vectors with an orthonormal basis of the rows' span.

use super::{Split, equilibrated};
use crate::system::sparse::{self, row_length};
use faer::{Accum, Mat};
use pcrm_geom::linalg::{add_scaled, independent_columns, multiply, norm, orthonormal_basis};
use pcrm_kernels::internal::Csr;

/// An equilibrated row this near the others' span is dependent, with room for the reduction's rounding.
const DEPENDENT: f64 = 1e-12;
/// A part of a unit vector that is no longer than this is rounding.
const NEGLIGIBLE_PART: f64 = 16.0 * f64::EPSILON;
/// Below this, a squared length taken as a difference from 1 has lost too many digits.
const CANCELLING: f64 = 1e-3;
/// The most vectors in one product.
const PANEL: usize = 64;

/// The rank of `rows`, and the split of each of the `probes`.
pub(super) fn split(rows: &Csr, probes: &Csr, cutoff: Option<f64>) -> (usize, Vec<Split>) {
    let level = sparse::to_dense(&equilibrated(rows).transposed());
    let independent = independent_columns(level, cutoff.unwrap_or(DEPENDENT));
    let mut chosen = rows.select(independent.iter().copied());
    sparse::divide_rows(&mut chosen, row_length);

    // Reflections keep the digits of lightly weighted coordinates only if those come last.
    let sizes = sparse::column_sizes(&chosen);
    let mut order: Vec<usize> = (0..rows.ncols).collect();
    order.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
    let mut places = vec![0; rows.ncols];
    order.iter().enumerate().for_each(|(place, &j)| places[j] = place);
    let sorted = sparse::to_dense(&chosen.transposed().select(order.iter().copied()));
    let basis = orthonormal_basis(sorted).transpose().to_owned();

    let write_inside = |probe: usize, inside: &mut [f64]| {
        inside.fill(0.0);
        probes
            .row(probe)
            .for_each(|(j, value)| add_scaled(inside, value, basis.col_as_slice(places[j])));
    };
    let squared = |length: f64| if length > NEGLIGIBLE_PART { length * length } else { 0.0 };
    let mut inside = vec![0.0; basis.nrows()];
    let mut splits: Vec<Split> = (0..probes.nrows())
        .map(|probe| {
            write_inside(probe, &mut inside);
            let inside = squared(norm(&inside));
            Split { inside, outside: 1.0 - inside, terms: 0.0 }
        })
        .collect();

    let doubtful: Vec<usize> =
        (0..splits.len()).filter(|&probe| splits[probe].outside < CANCELLING).collect();
    for panel in doubtful.chunks(PANEL) {
        let (mut insides, mut outsides) =
            (Mat::zeros(basis.nrows(), panel.len()), Mat::zeros(rows.ncols, panel.len()));
        for (k, &probe) in panel.iter().enumerate() {
            probes.row(probe).for_each(|(j, value)| outsides[(places[j], k)] = value);
        }
        // The second round removes what rounding left of the first.
        for _ in 0..2 {
            multiply(insides.as_mut(), Accum::Replace, basis.as_ref(), outsides.as_ref(), 1.0);
            multiply(outsides.as_mut(), Accum::Add, basis.transpose(), insides.as_ref(), -1.0);
        }
        for (k, &probe) in panel.iter().enumerate() {
            splits[probe].outside = squared(norm(outsides.col_as_slice(k)));
        }
    }
    (independent.len(), splits)
}
