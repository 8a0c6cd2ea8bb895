//! Products with a model's rows as the caller gave them.

use super::Model;
use crate::interface::Form;
use crate::operator::{Checked, Survey};
use crate::{Error, LinearOperator};
use pcrm_geom::linalg::add_scaled;
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Csr;

impl Form<'_> {
    /// b − A x, summed in twice the precision where the entries are known.
    pub(crate) fn residual(&self, pool: &ThreadPool<'_>, b: &[f64], x: &[f64]) -> Vec<f64> {
        match self {
            _ if x.iter().all(|&value| value == 0.0) => b.to_vec(),
            Self::Entries(a) => a.precise_residual(pool, b, x),
            Self::Products(a) => {
                let mut product = vec![0.0; b.len()];
                a.apply(x, &mut product);
                b.iter().zip(product).map(|(b, product)| b - product).collect()
            }
        }
    }

    /// A x, as exactly.
    pub(crate) fn times(&self, pool: &ThreadPool<'_>, x: &[f64]) -> Vec<f64> {
        self.residual(pool, &vec![0.0; self.shape().0], x)
            .into_iter()
            .map(|value| 0.0 - value)
            .collect()
    }
}

impl Model<'_> {
    /// What a fit multiplies each row by: 1 / `b_sigma`, and 0 for a row that is exact or left out.
    pub(crate) fn row_weights(&self) -> Vec<f64> {
        let weight = |sigma: f64| if super::is_measured(sigma) { sigma.recip() } else { 0.0 };
        (0..self.nrows()).map(|i| weight(self.b_sigma_of(i))).collect()
    }

    /// The diagonal of Σ⁻¹, with 0 for a value that is fixed or unmeasured. A fit has none.
    pub(crate) fn precisions(&self) -> Vec<f64> {
        let precision = |j| {
            Some(self.sigma_of(j))
                .filter(|&sigma| super::is_measured(sigma))
                .map_or(0.0, |sigma| sigma.powi(-2))
        };
        (0..if self.is_fit { 0 } else { self.ncols() }).map(precision).collect()
    }

    /// The entries of G, which may have no rows.
    pub(crate) fn inequality_rows(&self) -> Result<Csr, Error> {
        let mut rows = Csr::empty(self.ncols(), 0);
        self.g.iter().try_for_each(|g| g.append_to(&mut rows).map_err(Error::Inequalities))?;
        Ok(rows)
    }

    /// G x.
    pub(crate) fn inequality_values(&self, pool: &ThreadPool<'_>, x: &[f64]) -> Vec<f64> {
        self.g.as_ref().map_or(Vec::new(), |g| Form::Entries(g.clone()).times(pool, x))
    }

    /// The length of each equation's row, or 1 for a row of zeros. An operator's are estimates.
    pub(crate) fn row_lengths(&self, pool: &ThreadPool<'_>) -> Result<Vec<f64>, Error> {
        let mut lengths = match (&self.a, self.margins) {
            (_, Some(margins)) => margins.lengths(),
            (Form::Entries(a), None) => a.row_lengths(pool)?,
            (Form::Products(a), None) => {
                Survey::new(&Checked::new(&**a, a.shape()))?.unit_rows.divisors
            }
        };
        lengths.iter_mut().filter(|length| **length == 0.0).for_each(|length| *length = 1.0);
        Ok(lengths)
    }
}

/// Products in plain precision, on the calling thread.
impl Model<'_> {
    /// b − A x.
    pub(crate) fn residuals(&self, b: &[f64], x: &[f64]) -> Vec<f64> {
        let mut values = match &self.a {
            Form::Entries(a) => a.times(x),
            Form::Products(a) => {
                let mut product = vec![0.0; b.len()];
                a.apply(x, &mut product);
                product
            }
        };
        values.iter_mut().zip(b).for_each(|(value, b)| *value = b - *value);
        values
    }

    /// Fails if an operator has spoilt this product with Aᵀ.
    pub(crate) fn check_product(&self, product: &[f64]) -> Result<(), Error> {
        match product.iter().position(|value| !value.is_finite()) {
            Some(index) if !self.has_entries() && self.margins.is_none() => {
                Err(crate::operator::spoilt("Aᵀ y", index))
            }
            _ => Ok(()),
        }
    }

    /// Aᵀy + Gᵀz.
    pub(crate) fn transpose_times(&self, y: &[f64], z: &[f64]) -> Vec<f64> {
        let mut sums = match &self.a {
            Form::Entries(a) => a.transpose_times(y),
            Form::Products(a) => {
                let mut product = vec![0.0; self.ncols()];
                a.apply_transpose(y, &mut product);
                product
            }
        };
        if let Some(g) = &self.g {
            add_scaled(&mut sums, 1.0, &g.transpose_times(z));
        }
        sums
    }

    /// |A|ᵀ|y| + |G|ᵀ|z|, which sets the rounding of that sum. A large operator's part is unknown.
    pub(crate) fn column_terms(&self, y: &[f64], z: &[f64]) -> Vec<f64> {
        let mut terms = vec![0.0; self.ncols()];
        match (&self.a, self.margins) {
            _ if y.iter().all(|&y| y == 0.0) => {}
            (Form::Entries(a), _) => a.add_column_terms(y, &mut terms),
            (_, Some(margins)) => {
                let magnitudes: Vec<f64> = y.iter().map(|y| y.abs()).collect();
                margins.apply_transpose(&magnitudes, &mut terms);
            }
            (Form::Products(_), None) => {}
        }
        if let Some(g) = &self.g {
            g.add_column_terms(z, &mut terms);
        }
        terms
    }

    /// The squared length of each column of A, with the rows multiplied by `scales`. An operator's are estimates.
    pub(crate) fn column_squares(&self, scales: &[f64]) -> Vec<f64> {
        match &self.a {
            Form::Entries(a) => a.column_squares(scales),
            Form::Products(a) => crate::operator::column_squares(&**a, scales),
        }
    }

    /// |A| `magnitudes`, unless A is a large operator.
    pub(crate) fn row_terms(&self, magnitudes: &[f64]) -> Option<Vec<f64>> {
        if self.has_entries() {
            return Some(self.entries().term_sizes(magnitudes));
        }
        let mut terms = vec![0.0; self.nrows()];
        self.margins?.apply(magnitudes, &mut terms);
        Some(terms)
    }
}
