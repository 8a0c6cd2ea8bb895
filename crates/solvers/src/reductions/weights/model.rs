//! What the caller says about the errors of x0 and b, and its checked form.

use super::{covariance, sparse};
use crate::interface::check_vector;
use crate::{Error, Matrix, Options};
use pcrm_kernels::internal::Csr;
use std::borrow::Cow;

/// The arguments as they were given.
#[derive(Clone, Debug, Default)]
pub(crate) struct Uncertainty<'a> {
    pub(crate) sigma: Option<Vec<f64>>,
    pub(crate) covariance: Option<Matrix<'a>>,
    pub(crate) b_sigma: Option<Vec<f64>>,
}

/// The L of x = x0 + L u, where L Lᵀ is the covariance. An unmeasured value has a unit column.
pub(crate) enum Root {
    Diagonal(Vec<f64>),
    /// Its columns are independent, so ‖u‖ is the weighted norm of x − x0.
    Factor(Csr),
}

pub(crate) struct Model {
    pub(crate) root: Root,
    /// For each coordinate of u, whether it is an unmeasured value's.
    pub(crate) unmeasured: Vec<bool>,
    /// Each value's own standard deviation.
    pub(crate) sigma: Vec<f64>,
    pub(crate) b_sigma: Option<Vec<f64>>,
}

impl Uncertainty<'_> {
    /// Whether the problem is any other than the plain one. Statistics assume deviations of 1.
    pub(crate) fn matters(&self, options: &Options) -> bool {
        options.statistics
            || self.sigma.is_some()
            || self.covariance.is_some()
            || self.b_sigma.is_some()
    }

    /// The bytes that the reduction may take. It holds dense matrices in a sparse form for a while.
    pub(crate) fn budget(&self, a: &Matrix<'_>, options: &Options) -> usize {
        const COPIES: usize = 8;
        let stored = a.stored().saturating_add(self.covariance.as_ref().map_or(0, Matrix::stored));
        options.budget(stored.saturating_mul(COPIES).min(usize::MAX / 8))
    }

    /// The model for the equations `a`.
    pub(crate) fn checked(&self, a: &Matrix<'_>, options: &Options) -> Result<Model, Error> {
        let (rows, columns, budget) = (a.nrows(), a.ncols(), self.budget(a, options));
        let b_sigma = self.b_sigma.as_deref().map(|given| deviations("b_sigma", given, rows));
        let b_sigma = b_sigma.transpose()?;
        match (&self.sigma, &self.covariance) {
            (Some(_), Some(_)) => Err(Error::Option(
                "give sigma or a covariance, not both: the covariance's diagonal is sigma squared"
                    .into(),
            )),
            (_, Some(covariance)) => {
                let covariance::Factor { root, sigma, unmeasured } =
                    covariance::factor(covariance, columns, budget)?;
                Ok(Model { root: Root::Factor(root), unmeasured, sigma, b_sigma })
            }
            (sigma, None) => {
                let sigma = deviations("sigma", sigma.as_deref().unwrap_or(&[1.0]), columns)?;
                let scales = sigma.iter().map(|&value| if value.is_finite() { value } else { 1.0 });
                let unmeasured = sigma.iter().map(|value| value.is_infinite()).collect();
                Ok(Model { root: Root::Diagonal(scales.collect()), unmeasured, sigma, b_sigma })
            }
        }
    }
}

/// `count` standard deviations, from that many or from one.
fn deviations(what: &'static str, given: &[f64], count: usize) -> Result<Vec<f64>, Error> {
    if given.len() != 1 && given.len() != count {
        return Err(Error::Size { what, expected: count, found: given.len() });
    }
    if let Some(index) = given.iter().position(|value| value.is_nan() || *value < 0.0) {
        return Err(Error::Deviation { what, index, value: given[index] });
    }
    Ok(if given.len() == count { given.to_vec() } else { vec![given[0]; count] })
}

impl Model {
    pub(crate) fn has_unmeasured(&self) -> bool {
        self.unmeasured.contains(&true)
    }

    /// The ratio of the largest standard deviation to the smallest, if they are all that weighs on
    /// the problem and are so alike that they magnify no rounding error by much.
    pub(crate) fn even_spread(&self) -> Option<f64> {
        const EVEN: f64 = 1e3;
        let least =
            self.sigma.iter().copied().filter(|&sigma| sigma > 0.0).fold(f64::INFINITY, f64::min);
        let is_alone = matches!(self.root, Root::Diagonal(_))
            && self.b_sigma.is_none()
            && !self.has_unmeasured();
        Some(self.largest_sigma() / least).filter(|&spread| is_alone && spread <= EVEN)
    }

    /// About the most that x moves for a unit step in u.
    pub(crate) fn largest_sigma(&self) -> f64 {
        self.sigma.iter().copied().filter(|sigma| sigma.is_finite()).fold(0.0, f64::max)
    }

    /// Checks `x0`, and puts 0 where an unmeasured value has no reading.
    pub(crate) fn start<'x>(&self, x0: &'x [f64]) -> Result<Cow<'x, [f64]>, Error> {
        let mut start = Cow::Borrowed(x0);
        if self.has_unmeasured() {
            for (value, sigma) in start.to_mut().iter_mut().zip(&self.sigma) {
                if value.is_nan() && sigma.is_infinite() {
                    *value = 0.0;
                }
            }
        }
        check_vector("x0", self.sigma.len(), &start)?;
        Ok(start)
    }

    /// `x` + L `u`. A value that does not move keeps its bits, even the sign of a zero.
    pub(crate) fn moved(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        let add = |from: f64, step: f64| if step == 0.0 { from } else { from + step };
        match &self.root {
            Root::Diagonal(scales) => x
                .iter()
                .zip(scales.iter().zip(u))
                .map(|(&from, (scale, u))| add(from, scale * u))
                .collect(),
            Root::Factor(root) => {
                (0..x.len()).map(|j| add(x[j], sparse::row_times(root, j, u))).collect()
            }
        }
    }

    /// L as a matrix.
    pub(super) fn root_entries(&self) -> Cow<'_, Csr> {
        match &self.root {
            Root::Diagonal(scales) => Cow::Owned(sparse::from_rows(
                scales.len(),
                scales.iter().copied().enumerate().map(|entry| [entry]),
            )),
            Root::Factor(root) => Cow::Borrowed(root),
        }
    }
}
