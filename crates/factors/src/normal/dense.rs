//! Dense factors of the normal equations, on the side of the rows or of the columns.

use super::Scaled;
use crate::gram::Triangle;
use faer::MatRef;
use pcrm_geom::linalg::{add_scaled, dot};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;

pub(super) struct DenseFactor {
    triangle: Triangle,
    /// The scaled rows of C Θ^½ over the columns that can move.
    panel: Vec<f64>,
    /// On the columns' side, what each row of the panel was multiplied by.
    row_factors: Option<Vec<f64>>,
}

fn buffers(old: Option<DenseFactor>, order: usize) -> (Triangle, Vec<f64>) {
    let (triangle, mut panel) = old.map(|old| (old.triangle, old.panel)).unwrap_or_default();
    panel.clear();
    (triangle.zeroed(order), panel)
}

impl DenseFactor {
    /// The factor for a dense C, on the columns' side if it `is_tall`.
    pub(super) fn of_dense(
        is_tall: bool,
        matrix: &Scaled<'_>,
        shift: f64,
        pool: &ThreadPool<'_>,
        old: Option<Self>,
    ) -> Option<Self> {
        let (nrows, ncols) = (matrix.rows.nrows(), matrix.rows.ncols);
        let free: Vec<usize> = (0..ncols).filter(|&j| matrix.theta[j] > 0.0).collect();
        let roots: Vec<f64> = free.iter().map(|&j| matrix.theta[j].sqrt()).collect();
        let row_factor = |i| (matrix.diagonal(i) + shift).sqrt().recip();
        let row_factors = is_tall.then(|| (0..nrows).map(row_factor).collect::<Vec<_>>());
        let (mut gram, mut panel) = buffers(old, if is_tall { free.len() } else { nrows });
        let mut scattered = Vec::new();
        for i in 0..nrows {
            let mut row = &matrix.rows.values[matrix.rows.span(i)];
            if row.len() < ncols {
                scattered.clear();
                scattered.resize(ncols, 0.0);
                matrix.rows.row(i).for_each(|(j, value)| scattered[j] = value);
                row = &scattered;
            }
            let scale = matrix.scales[i] * row_factors.as_ref().map_or(1.0, |factors| factors[i]);
            if free.len() == ncols {
                panel.extend(row.iter().zip(&roots).map(|(value, root)| scale * root * value));
            } else {
                panel.extend(free.iter().zip(&roots).map(|(&j, root)| scale * root * row[j]));
            }
        }
        let view = MatRef::from_row_major_slice(&panel, nrows, free.len());
        if !panel.is_empty() {
            gram.add_products(pool, if is_tall { view.transpose() } else { view });
        }
        let diagonal = gram.diagonal().into_iter();
        let diagonal = diagonal.map(|entry| if is_tall { entry + 1.0 } else { 1.0 + shift });
        let triangle = gram.cholesky(diagonal, pool.threads())?;
        Some(Self { triangle, panel, row_factors })
    }

    /// The factor for a sparse C with no border.
    pub(super) fn assemble(
        across: &Csr,
        matrix: &Scaled<'_>,
        shift: f64,
        pool: &ThreadPool<'_>,
        old: Option<Self>,
    ) -> Option<Self> {
        let (mut gram, panel) = buffers(old, across.ncols);
        gram.add_sparse(pool, matrix.rows, across, |j| matrix.theta[j]);
        for (i, column) in gram.columns_mut().enumerate() {
            column[i..]
                .iter_mut()
                .zip(&matrix.scales[i..])
                .for_each(|(sum, scale)| *sum *= scale * matrix.scales[i]);
        }
        let triangle = gram.cholesky(std::iter::repeat(1.0 + shift), pool.threads())?;
        Some(Self { triangle, panel, row_factors: None })
    }

    pub(super) fn solve(&self, values: &mut [f64]) {
        let Some(factors) = &self.row_factors else { return self.triangle.solve(values) };
        // (I + P Pᵀ)⁻¹ = I − P (I + Pᵀ P)⁻¹ Pᵀ.
        let mut across = vec![0.0; self.panel.len() / factors.len()];
        let rows = self.panel.chunks_exact(across.len().max(1));
        values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        rows.clone().zip(&*values).for_each(|(row, &value)| add_scaled(&mut across, value, row));
        self.triangle.solve(&mut across);
        rows.zip(&mut *values).for_each(|(row, value)| *value -= dot(row, &across));
        values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
    }
}
