//! The model's Hessian H = Σ⁻¹ + Σ λ_i K_i, and a root T of its inverse.
//!
//! H is a diagonal plus a low rank. Where that rank is far below the number of unknowns, only its own
//! span is factored. T need not be exact: its error multiplies only the step, which tends to zero.

use faer::{Accum, Mat, MatMut, MatRef};
use pcrm_geom::internal::{Curvature, Eigen};
use pcrm_geom::linalg::{
    Cholesky, add_own_products, add_scaled, divide, dot, multiply, norm, product,
    substitute_backward,
};
use pcrm_kernels::internal::columns_of;
use std::collections::HashMap;

/// With more unknowns than this for each direction, their span is quicker to factor than all of H.
const UNKNOWNS_PER_DIRECTION: usize = 6;
/// A set with more directions than this keeps their sum of outer products from sweep to sweep.
const MANY_DIRECTIONS: usize = 32;
/// Eigenvalues of the directions' Gram matrix below this share of the largest would give a skewed basis.
const GRAM_CUTOFF: f64 = 1e-10;

/// Adds `curvature` times (`point` − `anchor`) to `sum`.
pub(super) fn add_curved(
    sum: &mut [f64],
    curvature: &Curvature<'_>,
    point: &[f64],
    anchor: &[f64],
) {
    let offset: Vec<f64> = point.iter().zip(anchor).map(|(point, anchor)| point - anchor).collect();
    add_scaled(sum, curvature.isotropic, &offset);
    for (j, value) in curvature.values.iter().enumerate() {
        match curvature.directions {
            Some(directions) => {
                add_scaled(sum, value * dot(column(directions, j), &offset), column(directions, j))
            }
            None => sum[j] += value * offset[j],
        }
    }
}

fn column(matrix: MatRef<'_, f64>, j: usize) -> &[f64] {
    matrix.col(j).try_as_col_major().expect("directions are stored by columns").as_slice()
}

/// The outer products of some columns with themselves, less those of others.
#[derive(Default)]
struct LowRank {
    added: Vec<f64>,
    subtracted: Vec<f64>,
}

impl LowRank {
    fn extend(&mut self, directions: MatRef<'_, f64>, values: &[f64]) {
        for (j, value) in values.iter().enumerate() {
            let columns = if *value < 0.0 { &mut self.subtracted } else { &mut self.added };
            let root = value.abs().sqrt();
            columns.extend(column(directions, j).iter().map(|entry| root * entry));
        }
    }

    fn parts(&self, rows: usize) -> [MatRef<'_, f64>; 2] {
        [&self.added, &self.subtracted]
            .map(|part| MatRef::from_column_major_slice(part, rows, part.len() / rows))
    }

    fn scale_rows(&mut self, scales: &[f64]) {
        for column in
            self.added.chunks_mut(scales.len()).chain(self.subtracted.chunks_mut(scales.len()))
        {
            column.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale);
        }
    }
}

/// The lower triangle of `added` `added`ᵀ − `subtracted` `subtracted`ᵀ.
fn outer_products([added, subtracted]: [MatRef<'_, f64>; 2]) -> Mat<f64> {
    let mut sum = Mat::zeros(added.nrows(), added.nrows());
    if subtracted.ncols() > 0 {
        add_own_products(sum.as_mut(), subtracted);
        sum *= -1.0;
    }
    add_own_products(sum.as_mut(), added);
    sum
}

/// A nearly orthonormal basis of the span of `columns`.
fn span_of(columns: &LowRank, rows: usize) -> Option<Mat<f64>> {
    let mut units = [&columns.added[..], &columns.subtracted].concat();
    for column in units.chunks_mut(rows) {
        let length = norm(column).max(f64::MIN_POSITIVE);
        divide(column, length);
    }
    let units = MatRef::from_column_major_slice(&units, rows, units.len() / rows);
    let Eigen { values, vectors } = Eigen::new(product(units.transpose(), units).as_ref()).ok()?;
    let first = values.partition_point(|&value| value <= GRAM_CUTOFF * values[values.len() - 1]);
    let mixing = Mat::from_fn(values.len(), values.len() - first, |i, j| {
        vectors[(i, first + j)] / values[first + j].sqrt()
    });
    Some(product(units, mixing.as_ref()))
}

#[derive(Default)]
pub(super) struct Hessian {
    /// For each set of many directions, its K over its first value. A formula changes K only by a factor.
    shapes: HashMap<usize, Mat<f64>>,
}

impl Hessian {
    /// `curvatures` are the λ_i K_i with their sets. `None` if rounding has made H indefinite.
    pub(super) fn factor(
        &mut self,
        sigma: &[f64],
        curvatures: &[(usize, Curvature<'_>)],
    ) -> Option<Root> {
        let n = sigma.len();
        let direction_count =
            |curvature: &Curvature<'_>| curvature.directions.map_or(0, |all| all.ncols());
        let rank: usize = curvatures.iter().map(|(_, curvature)| direction_count(curvature)).sum();
        let is_low = rank * UNKNOWNS_PER_DIRECTION <= n;

        let mut diagonal =
            vec![curvatures.iter().map(|(_, curvature)| curvature.isotropic).sum::<f64>(); n];
        let (mut low_rank, mut whole) = (LowRank::default(), Vec::new());
        for (set, curvature) in curvatures {
            let values = &curvature.values;
            match curvature.directions {
                None => diagonal.iter_mut().zip(values).for_each(|(sum, value)| *sum += value),
                Some(directions) if is_low || values.len() <= MANY_DIRECTIONS => {
                    low_rank.extend(directions, values)
                }
                Some(directions) => {
                    self.shapes.entry(*set).or_insert_with(|| {
                        let mut own = LowRank::default();
                        own.extend(
                            directions,
                            &values.iter().map(|value| value / values[0]).collect::<Vec<_>>(),
                        );
                        outer_products(own.parts(n))
                    });
                    whole.push((*set, values[0]));
                }
            }
        }
        let scales: Vec<f64> = sigma
            .iter()
            .zip(&diagonal)
            .map(|(sigma, curvature)| sigma / (1.0 + sigma * sigma * curvature).sqrt())
            .collect();
        low_rank.scale_rows(&scales);

        let basis = if is_low { Some(span_of(&low_rank, n)?) } else { None };
        let mut core = match &basis {
            Some(basis) => {
                let [added, subtracted] =
                    low_rank.parts(n).map(|part| product(basis.transpose(), part));
                outer_products([added.as_ref(), subtracted.as_ref()])
            }
            None => outer_products(low_rank.parts(n)),
        };
        for (set, factor) in whole {
            for j in 0..n {
                let entries = self.shapes[&set].col_as_slice(j)[j..].iter().zip(&scales[j..]);
                for (sum, (entry, scale)) in core.col_as_slice_mut(j)[j..].iter_mut().zip(entries) {
                    *sum += factor * scales[j] * scale * entry;
                }
            }
        }
        (0..core.nrows()).for_each(|j| core[(j, j)] += 1.0);
        Some(Root { scales, basis, factor: Cholesky::new(core)? })
    }
}

/// T, with T Tᵀ = H⁻¹. It is the `scales` times L⁻ᵀ, where that acts only within the `basis`, if there is one.
pub(super) struct Root {
    scales: Vec<f64>,
    basis: Option<Mat<f64>>,
    factor: Cholesky,
}

impl Root {
    /// Multiplies `columns` by Tᵀ.
    pub(super) fn whiten(&self, columns: &mut [f64]) {
        let n = self.scales.len();
        for column in columns.chunks_mut(n) {
            column.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
        }
        self.within_basis(columns, |inside| self.factor.forward(inside));
    }

    /// Multiplies `vector` by T.
    pub(super) fn colour(&self, vector: &mut [f64]) {
        self.within_basis(vector, |inside| {
            for values in columns_of(inside) {
                substitute_backward(|j| column(self.factor.lower(), j), values);
            }
        });
        vector.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
    }

    /// Applies `map` to the coordinates of `columns` in the basis, and leaves their other parts alone.
    fn within_basis(&self, columns: &mut [f64], map: impl Fn(MatMut<'_, f64>)) {
        let (n, len) = (self.scales.len(), columns.len());
        let columns = MatMut::from_column_major_slice_mut(columns, n, len / n);
        let Some(basis) = &self.basis else { return map(columns) };
        let before = product(basis.transpose(), columns.as_ref());
        let mut change = before.clone();
        map(change.as_mut());
        change -= &before;
        multiply(columns, Accum::Add, basis.as_ref(), change.as_ref(), 1.0);
    }
}
