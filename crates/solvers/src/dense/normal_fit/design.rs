//! A tall matrix with weights on its rows, and the passes over it that its normal equations need.

use crate::dense::rows::Rows;
use crate::problem::{Case, Model};
use faer::{Accum, Mat, MatRef};
use pcrm_geom::linalg::{careful_norm, dot, multiply, root_or, symmetric, vectorized};
use pcrm_kernels::ThreadPool;
use std::ops::Range;

/// So many rows of a block of cases stay in a core's cache between their two products.
const STRIP: usize = 256;

/// W^½ A, without a copy of A.
pub(crate) struct Design<'a> {
    pub(super) rows: Rows<'a>,
    /// W^½, with 0 for a row that is exact or left out.
    pub(super) weights: Vec<f64>,
    /// The diagonal of Σ⁻¹, where x0 counts beside the rows. A fit has none.
    pub(super) precisions: Vec<f64>,
}

/// What a pass is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Transposed,
    Residuals,
}

/// What a pass finds for each case, with r = b − A x.
pub(super) struct Pass {
    /// Aᵀ W r, in columns.
    pub(super) transposed: Mat<f64>,
    pub(super) residuals: Vec<Vec<f64>>,
    /// ‖W^½ r‖.
    pub(super) misfits: Vec<f64>,
}

impl<'a> Design<'a> {
    /// `None` if A has column scales, or could not be converted.
    pub(crate) fn new(model: &Model<'a>) -> Option<Self> {
        Some(Self {
            rows: Rows::new(model.entries().clone())?,
            weights: model.row_weights(),
            precisions: model.precisions(),
        })
    }

    /// H = Aᵀ W A + Σ⁻¹.
    pub(crate) fn normal_matrix(&self, pool: &ThreadPool<'_>) -> Mat<f64> {
        let mut normal = symmetric(self.rows.gram_of_columns(pool, &self.weights));
        self.precisions.iter().enumerate().for_each(|(j, precision)| normal[(j, j)] += precision);
        normal
    }

    /// A pass for each case at its column of `points`, or at zero. A block is padded to this `width`.
    pub(super) fn pass(
        &self,
        cases: &[Case<'_>],
        points: Option<&Mat<f64>>,
        width: usize,
        wanted: Wanted,
        pool: &ThreadPool<'_>,
    ) -> Pass {
        if width > 1 {
            let mut pass = match self.rows.dense() {
                Some(dense) => self.dense_pass(dense, cases, points, width, wanted),
                None => self.sparse_pass(cases, points, width, wanted),
            };
            // Squares that have underflowed must not pass for a right-hand side of zeros.
            for (misfit, case) in
                pass.misfits.iter_mut().zip(cases).filter(|each| *each.0 == 0.0 && points.is_none())
            {
                *misfit = self.misfit(case.b);
            }
            return pass;
        }
        let (a, b, weights) = (&self.rows.matrix, cases[0].b, &self.weights);
        let mut transposed =
            Mat::zeros(if wanted == Wanted::Transposed { a.ncols() } else { 0 }, 1);
        let mut residuals = vec![0.0; b.len()];
        let misfit = match (points, wanted) {
            (Some(x), Wanted::Transposed) => self.there_and_back(
                b,
                x.col_as_slice(0),
                &mut residuals,
                transposed.col_as_slice_mut(0),
                pool,
            ),
            (Some(x), Wanted::Residuals) => {
                a.multiply(pool, false, x.col_as_slice(0), &mut residuals);
                residuals.iter_mut().zip(b).for_each(|(value, b)| *value = b - *value);
                self.misfit(&residuals)
            }
            (None, _) => {
                for (value, (b, weight)) in residuals.iter_mut().zip(b.iter().zip(weights)) {
                    *value = b * weight * weight;
                }
                a.multiply(pool, true, &residuals, transposed.col_as_slice_mut(0));
                self.misfit(b)
            }
        };
        Pass { transposed, residuals: vec![residuals], misfits: vec![misfit] }
    }

    /// Writes r and Aᵀ W r for one point, and returns ‖W^½ r‖.
    pub(super) fn there_and_back(
        &self,
        b: &[f64],
        x: &[f64],
        residuals: &mut [f64],
        transposed: &mut [f64],
        pool: &ThreadPool<'_>,
    ) -> f64 {
        let row = |i: usize, value: f64| {
            let residual = b[i] - value;
            (residual, residual * self.weights[i] * self.weights[i])
        };
        self.rows.matrix.there_and_back(pool, x, row, residuals, transposed);
        self.misfit(residuals)
    }

    fn misfit(&self, residuals: &[f64]) -> f64 {
        let weighted = residuals.iter().zip(&self.weights).map(|(value, weight)| value * weight);
        root_or(weighted.clone().map(|value| value * value).sum(), || careful_norm(weighted))
    }

    fn dense_pass(
        &self,
        dense: MatRef<'_, f64>,
        cases: &[Case<'_>],
        points: Option<&Mat<f64>>,
        width: usize,
        wanted: Wanted,
    ) -> Pass {
        let (m, n) = dense.shape();
        let mut transposed = Mat::zeros(if wanted == Wanted::Transposed { n } else { 0 }, width);
        let mut residuals = room_for_residuals(cases.len(), m, wanted);
        let (mut squares, mut strip) = (vec![0.0; cases.len()], Mat::zeros(STRIP.min(m), width));
        for first in (0..m).step_by(STRIP) {
            let length = STRIP.min(m - first);
            let (part, weights) =
                (dense.subrows(first, length), &self.weights[first..first + length]);
            for (k, case) in cases.iter().enumerate() {
                strip.col_as_slice_mut(k)[..length].copy_from_slice(&case.b[first..first + length]);
            }
            if let Some(points) = points {
                multiply(strip.subrows_mut(0, length), Accum::Add, part, points.as_ref(), -1.0);
            }
            for (k, sum) in squares.iter_mut().enumerate() {
                let values = &mut strip.col_as_slice_mut(k)[..length];
                residuals.get_mut(k).into_iter().for_each(|kept| kept.extend_from_slice(values));
                let weigh = |values: &mut [f64]| {
                    values.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight)
                };
                weigh(values);
                *sum += dot(values, values);
                weigh(values);
            }
            if wanted == Wanted::Transposed {
                multiply(
                    transposed.as_mut(),
                    Accum::Add,
                    part.transpose(),
                    strip.subrows(0, length),
                    1.0,
                );
            }
        }
        Pass { transposed, residuals, misfits: squares.into_iter().map(f64::sqrt).collect() }
    }

    /// The cases lie side by side here, so that an entry of A serves all of them at once.
    fn sparse_pass(
        &self,
        cases: &[Case<'_>],
        points: Option<&Mat<f64>>,
        width: usize,
        wanted: Wanted,
    ) -> Pass {
        let (m, n) = (self.weights.len(), self.rows.matrix.ncols());
        let points = points.map(|points| points.transpose().to_owned());
        let mut transposed: Mat<f64> =
            Mat::zeros(width, if wanted == Wanted::Transposed { n } else { 0 });
        let mut residuals = room_for_residuals(cases.len(), m, wanted);
        let (mut squares, mut buffer) = (vec![0.0; width], vec![0.0; width * STRIP.min(m)]);
        for first in (0..m).step_by(STRIP) {
            let rows = first..m.min(first + STRIP);
            let strip = &mut buffer[..width * rows.len()];
            for (k, case) in cases.iter().enumerate() {
                let places = strip[k..].iter_mut().step_by(width);
                places.zip(&case.b[rows.clone()]).for_each(|(value, b)| *value = *b);
            }
            if let Some(points) = &points {
                self.for_sparse_entries(rows.clone(), |row, j, entry| {
                    let values = strip[row * width..][..width].iter_mut();
                    values.zip(points.col_as_slice(j)).for_each(|(value, x)| *value -= entry * x);
                });
            }
            for (k, residuals) in residuals.iter_mut().enumerate() {
                residuals.extend(strip[k..].iter().step_by(width));
            }
            vectorized(
                #[inline(always)]
                || {
                    for (row, weight) in strip.chunks_mut(width).zip(&self.weights[rows.clone()]) {
                        for (value, sum) in row.iter_mut().zip(&mut squares) {
                            *sum += (*value * weight).powi(2);
                            *value = *value * weight * weight;
                        }
                    }
                },
            );
            if wanted == Wanted::Transposed {
                self.for_sparse_entries(rows, |row, j, entry| {
                    let sums = transposed.col_as_slice_mut(j).iter_mut();
                    sums.zip(&strip[row * width..]).for_each(|(sum, value)| *sum += entry * value);
                });
            }
        }
        let misfits = squares[..cases.len()].iter().map(|sum: &f64| sum.sqrt()).collect();
        Pass { transposed: transposed.transpose().to_owned(), residuals, misfits }
    }

    /// Calls `visit` with each entry's place among the `rows`, its column and its value.
    #[inline(always)]
    fn for_sparse_entries(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        let Some(entries) = self.rows.matrix.as_sparse() else { return };
        vectorized(
            #[inline(always)]
            || {
                for (row, i) in rows.enumerate() {
                    for (j, entry) in entries.row(i) {
                        visit(row, j, entry);
                    }
                }
            },
        );
    }
}

fn room_for_residuals(cases: usize, rows: usize, wanted: Wanted) -> Vec<Vec<f64>> {
    let kept = if wanted == Wanted::Residuals { cases } else { 0 };
    (0..kept).map(|_| Vec::with_capacity(rows)).collect()
}
