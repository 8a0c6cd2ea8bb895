//! Splits vectors with an orthonormal basis of the rows' span.

use super::{Split, equilibrated};
use crate::system::sparse::{self, row_length};
use faer::{Accum, Mat};
use pcrm_factors::ScaledCholesky;
use pcrm_geom::linalg::{
    add_own_products, add_scaled, independent_columns, multiply, norm, orthonormal_basis,
};
use pcrm_kernels::internal::Csr;

/// An equilibrated row this near the others' span is dependent, with room for the reduction's rounding.
const DEPENDENT: f64 = 1e-12;
/// A part of a unit vector that is no longer than this is rounding.
const NEGLIGIBLE_PART: f64 = 16.0 * f64::EPSILON;
/// Below this, a squared length taken as a difference from 1 has lost too many digits.
const CANCELLING: f64 = 1e-3;
/// The most vectors in one product.
const PANEL: usize = 64;

/// Above this eigenvalue of their Gram matrix, its factor makes unit rows orthonormal to 13 digits. Above the
/// second, their span keeps as many, and a second factor does it.
const WELL_CONDITIONED: f64 = 1e-3;
const WELL_SPANNED: f64 = 1e-6;

/// Orthonormal rows with the span of `rows`.
pub(super) fn basis_if_well_conditioned(mut rows: Mat<f64>) -> Option<Mat<f64>> {
    for _ in 0..2 {
        let mut gram = Mat::zeros(rows.nrows(), rows.nrows());
        add_own_products(gram.as_mut(), rows.as_ref());
        let factor = ScaledCholesky::new(gram.as_ref(), 0.0)
            .filter(|factor| factor.rank() == rows.nrows())?;
        let least = Some(factor.least_eigenvalue()).filter(|&least| least >= WELL_SPANNED)?;
        factor.forward(&mut rows);
        if least >= WELL_CONDITIONED {
            return Some(rows);
        }
    }
    None
}

/// The same for any rows, from reflections.
fn basis_by_reflections(rows: &Csr, cutoff: Option<f64>) -> Mat<f64> {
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
    let sorted =
        orthonormal_basis(sparse::to_dense(&chosen.transposed().select(order.iter().copied())));
    Mat::from_fn(sorted.ncols(), rows.ncols, |i, j| sorted[(places[j], i)])
}

/// The rank of `rows`, and the split of each of the `probes`.
pub(super) fn split(rows: &Csr, probes: &Csr, cutoff: Option<f64>) -> (usize, Vec<Split>) {
    let may_be_independent = cutoff.is_none() && rows.nrows() <= rows.ncols;
    let basis =
        may_be_independent.then(|| basis_if_well_conditioned(sparse::to_dense(rows))).flatten();
    let basis = basis.unwrap_or_else(|| basis_by_reflections(rows, cutoff));

    let write_inside = |probe: usize, inside: &mut [f64]| {
        inside.fill(0.0);
        probes.row(probe).for_each(|(j, value)| add_scaled(inside, value, basis.col_as_slice(j)));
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
            probes.row(probe).for_each(|(j, value)| outsides[(j, k)] = value);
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
    (basis.nrows(), splits)
}
