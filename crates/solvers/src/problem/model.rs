//! A checked problem, in two parts: what all its cases share, and what each has for itself.

use super::{Distance, Sides};
use crate::interface::Form;
use crate::operator::Margins;
use crate::system::sparse;
use crate::{Error, Matrix, Options};
use pcrm_kernels::internal::Csr;
use std::sync::Arc;

/// Correlated errors, as x − x0 = `columns` · w with independent coordinates w in the units of x.
#[derive(Clone)]
pub(crate) struct Root {
    pub(crate) columns: Csr,
    /// The standard deviation of each coordinate.
    pub(crate) sigma: Vec<f64>,
    /// Whether some combination of values that are not fixed cannot change.
    pub(crate) is_singular: bool,
}

impl Root {
    /// The root whose columns, each times its coordinate's standard deviation, are the rows of `transpose`.
    pub(crate) fn of_transpose(mut transpose: Csr, is_singular: bool) -> Root {
        let largest =
            |k: usize| transpose.row(k).fold(0.0, |largest, entry| entry.1.abs().max(largest));
        let sigma: Vec<f64> = (0..transpose.nrows()).map(largest).collect();
        for (k, &sigma) in sigma.iter().enumerate() {
            let span = transpose.span(k);
            transpose.values[span].iter_mut().for_each(|value| {
                *value = if value.abs() == sigma { value.signum() } else { *value / sigma }
            });
        }
        Root { columns: transpose.transposed(), sigma, is_singular }
    }
}

/// How often a prepared problem will be solved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reuse {
    Once,
    /// For any number of points, so factors are made ahead and are worth more.
    Often,
}

/// What does not depend on the case. Clones share their data.
#[derive(Clone)]
pub(crate) struct Model<'a> {
    /// An operator is known by its products only if it is too large to read off.
    pub(crate) a: Form<'a>,
    /// The table whose sums `a` takes, if it is one.
    pub(crate) margins: Option<Margins>,
    pub(crate) g: Option<Matrix<'a>>,
    /// Whether the cases have bounds and sides.
    pub(crate) is_bounded: bool,

    /// Each value's own standard deviation. `None` stands for ones.
    pub(crate) sigma: Option<Arc<[f64]>>,
    pub(crate) root: Option<Arc<Root>>,
    /// 0 marks an exact equation, in a fit too.
    pub(crate) b_sigma: Option<Arc<[f64]>>,
    pub(crate) distance: Distance,
    pub(crate) is_fit: bool,
    /// Whether it is a fit with the caller's own weights, whose statistics are those of b.
    pub(crate) is_regression: bool,
    pub(crate) has_statistics: bool,
    pub(crate) has_multipliers: bool,
    /// Whether a reduction computed the rows, so that dependent ones differ by its rounding.
    pub(crate) is_rounded: bool,
    /// The rows of A that other processes hold.
    pub(crate) rows_elsewhere: usize,
    pub(crate) reuse: Reuse,
}

/// One point with its right-hand sides, all checked. Without bounds, `bounds` and `sides` are empty.
#[derive(Clone, Copy, Default)]
pub(crate) struct Case<'c> {
    /// It has 0 where an unmeasured value has no reading.
    pub(crate) x0: &'c [f64],
    pub(crate) b: &'c [f64],
    pub(crate) bounds: Sides<&'c [f64]>,
    pub(crate) sides: Sides<&'c [f64]>,
    /// Standard deviations of this case alone, in place of the model's.
    pub(crate) sigma: Option<&'c [f64]>,
    pub(crate) b_sigma: Option<&'c [f64]>,
    /// The length of a point that a reduction has subtracted. The sides carry its rounding.
    pub(crate) shift: f64,
}

/// Whether a standard deviation is that of a reading, and not of a fixed or an unmeasured value.
pub(crate) fn is_measured(sigma: f64) -> bool {
    sigma > 0.0 && sigma.is_finite()
}

/// The least and the largest standard deviation of a reading, or 1 for both if there is none.
pub(crate) fn extremes(sigma: &[f64]) -> (f64, f64) {
    let measured = sigma.iter().copied().filter(|&sigma| is_measured(sigma));
    measured
        .map(|sigma| (sigma, sigma))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((1.0, 1.0))
}

impl<'a> Model<'a> {
    /// The plain equations with this matrix.
    pub(crate) fn plain(a: Form<'a>, reuse: Reuse) -> Self {
        Self {
            a,
            margins: None,
            g: None,
            is_bounded: false,

            sigma: None,
            root: None,
            b_sigma: None,
            distance: Distance::Euclidean,
            is_fit: false,
            is_regression: false,
            has_statistics: false,
            has_multipliers: false,
            is_rounded: false,
            rows_elsewhere: 0,
            reuse,
        }
    }

    pub(crate) fn nrows(&self) -> usize {
        self.a.shape().0
    }

    pub(crate) fn ncols(&self) -> usize {
        self.a.shape().1
    }

    pub(crate) fn inequalities(&self) -> usize {
        self.g.as_ref().map_or(0, Matrix::nrows)
    }

    /// A, for a feature that the table of refusals keeps from a large operator.
    pub(crate) fn entries(&self) -> &Matrix<'a> {
        match &self.a {
            Form::Entries(matrix) => matrix,
            Form::Products(_) => {
                unreachable!("what needs entries is refused with a large operator")
            }
        }
    }

    pub(crate) fn has_entries(&self) -> bool {
        matches!(self.a, Form::Entries(_))
    }

    pub(crate) fn sigma_of(&self, j: usize) -> f64 {
        self.sigma.as_ref().map_or(1.0, |sigma| sigma[j])
    }

    pub(crate) fn sigmas(&self) -> Vec<f64> {
        (0..self.ncols()).map(|j| self.sigma_of(j)).collect()
    }

    /// The standard deviation of equation `i`. Unless one is given, a fit has 1 and others have 0.
    pub(crate) fn b_sigma_of(&self, i: usize) -> f64 {
        self.b_sigma.as_ref().map_or(f64::from(self.is_fit), |b_sigma| b_sigma[i])
    }

    /// The number of equations that may be missed at a price.
    pub(crate) fn uncertain_rows(&self) -> usize {
        match &self.b_sigma {
            Some(b_sigma) => b_sigma.iter().filter(|&&sigma| is_measured(sigma)).count(),
            None => usize::from(self.is_fit) * self.nrows(),
        }
    }

    pub(crate) fn is_weighted(&self) -> bool {
        self.sigma.is_some() || self.b_sigma.is_some()
    }

    pub(crate) fn has_unmeasured(&self) -> bool {
        self.sigma.as_ref().is_some_and(|sigma| sigma.contains(&f64::INFINITY))
    }

    /// The ratio of the largest standard deviation of a reading to the smallest.
    pub(crate) fn spread(&self) -> f64 {
        let (least, most) = extremes(self.sigma.as_deref().unwrap_or(&[]));
        most / least
    }

    /// Σ `vector`, in which unmeasured values have no part.
    pub(crate) fn covariance_times(&self, vector: &[f64]) -> Vec<f64> {
        let weighed =
            |value: f64, sigma: f64| if sigma.is_finite() { sigma * (sigma * value) } else { 0.0 };
        let Some(root) = &self.root else {
            return (0..vector.len()).map(|j| weighed(vector[j], self.sigma_of(j))).collect();
        };
        let across = sparse::transpose_times(&root.columns, vector).into_iter().zip(&root.sigma);
        sparse::times(
            &root.columns,
            &across.map(|(value, &sigma)| weighed(value, sigma)).collect::<Vec<_>>(),
        )
    }

    /// The model with the caller's standard deviations of b. A fit that weighs no row weighs its exact rows alike.
    pub(crate) fn with_b_sigma(self, given: Option<&[f64]>) -> Self {
        let Some(given) = given else { return self };
        let is_regression = self.is_fit && given.iter().any(|&sigma| is_measured(sigma));
        let of_zero = f64::from(self.is_fit && !is_regression);
        let b_sigma = given.iter().map(|&sigma| if sigma == 0.0 { of_zero } else { sigma });
        Self { b_sigma: Some(b_sigma.collect()), is_regression, ..self }
    }

    pub(crate) fn has_exact_rows_in_fit(&self) -> bool {
        self.is_fit && self.b_sigma.as_ref().is_some_and(|b_sigma| b_sigma.contains(&0.0))
    }

    pub(crate) fn has_singular_covariance(&self) -> bool {
        self.root.as_ref().is_some_and(|root| root.is_singular)
    }

    /// The same model, with a matrix for a table's sums.
    pub(crate) fn with_entries(&self) -> Result<Self, Error> {
        match self.margins {
            Some(margins) if !self.has_entries() => {
                Ok(Self { a: Form::Entries(margins.matrix()?), ..self.clone() })
            }
            _ => Ok(self.clone()),
        }
    }

    /// The model with these equations, which are its own and then some exact ones.
    pub(crate) fn with_rows(&self, rows: &Csr) -> Result<Self, Error> {
        let b_sigma =
            (0..rows.nrows()).map(|i| if i < self.nrows() { self.b_sigma_of(i) } else { 0.0 });
        let b_sigma = (self.is_fit || self.b_sigma.is_some()).then(|| b_sigma.collect());
        Ok(Self {
            a: Form::Entries(sparse::to_matrix(rows)?),
            margins: None,
            b_sigma,
            ..self.clone()
        })
    }

    /// The hard constraints alone, in which every value that can move has a standard deviation of 1.
    pub(crate) fn unweighted(&self) -> Self {
        let is_soft = |i: usize| self.b_sigma_of(i) > 0.0;
        let b_sigma = (0..self.nrows()).map(|i| if is_soft(i) { f64::INFINITY } else { 0.0 });
        let evened = |all: &Arc<[f64]>| all.iter().map(|&sigma| f64::from(sigma > 0.0)).collect();
        Self {
            sigma: self.sigma.as_ref().map(evened),
            root: None,
            b_sigma: (0..self.nrows()).any(is_soft).then(|| b_sigma.collect()),
            is_fit: false,
            is_regression: false,
            has_statistics: false,
            ..self.clone()
        }
    }

    /// The values that x_j may take: its bounds, and what the distance allows. They may cross.
    pub(crate) fn range_of(&self, case: &Case<'_>, j: usize) -> (f64, f64) {
        let start = case.x0[j];
        let is_entropy = self.distance == Distance::Entropy;
        let (lower, upper) = if self.sigma_of(j) == 0.0 || (is_entropy && start == 0.0) {
            (start, start)
        } else if !is_entropy {
            (f64::NEG_INFINITY, f64::INFINITY)
        } else if start > 0.0 {
            (0.0, f64::INFINITY)
        } else {
            (f64::NEG_INFINITY, 0.0)
        };
        if case.bounds.is_empty() {
            return (lower, upper);
        }
        (lower.max(case.bounds.lower[j]), upper.min(case.bounds.upper[j]))
    }

    /// The same problem in which x moves for free wherever it can move at all, and a fit's rows are
    /// uncertain equations. Its answer is a best fit.
    pub(crate) fn with_free_values(&self) -> Self {
        let freed = |&sigma: &f64| if sigma == 0.0 { 0.0 } else { f64::INFINITY };
        let root = self.root.as_deref().filter(|root| root.is_singular);
        Self {
            sigma: Some(self.sigmas().iter().map(freed).collect()),
            root: root.map(|root| {
                Root { sigma: root.sigma.iter().map(freed).collect(), ..root.clone() }.into()
            }),
            b_sigma: Some((0..self.nrows()).map(|i| self.b_sigma_of(i)).collect()),
            is_fit: false,
            is_regression: false,
            ..self.clone()
        }
    }

    /// The same problem with every equation exact, unless it is left out.
    pub(crate) fn with_exact_rows(&self) -> Self {
        let left_out = self.b_sigma.as_deref().filter(|b_sigma| b_sigma.contains(&f64::INFINITY));
        let exact = |&sigma: &f64| if sigma.is_finite() { 0.0 } else { sigma };
        Self {
            b_sigma: left_out.map(|all| all.iter().map(exact).collect()),
            is_fit: false,
            is_regression: false,
            ..self.clone()
        }
    }

    /// The bytes that a reduction may take. It holds dense matrices in a sparse form for a while.
    pub(crate) fn budget(&self, options: &Options) -> usize {
        const COPIES: usize = 8;
        let own = if self.has_entries() { self.entries().stored() } else { 0 };
        let stored =
            own.saturating_add(self.root.as_ref().map_or(0, |root| root.columns.values.len()));
        options.budget(stored.saturating_mul(COPIES).min(usize::MAX / 8))
    }
}

impl Model<'_> {
    /// How far `x` is from `x0`, where there is no covariance.
    pub(crate) fn separable_distance(&self, x: &[f64], x0: &[f64]) -> f64 {
        if self.distance == Distance::Entropy {
            return entropy(x, x0);
        }
        let Some(sigma) = &self.sigma else { return pcrm_geom::linalg::distance(x, x0) };
        let measured = (0..x.len()).filter(|&j| is_measured(sigma[j]));
        pcrm_geom::linalg::careful_norm(measured.map(|j| (x[j] - x0[j]) / sigma[j]))
    }

    /// Whether the caller wants multipliers that weighted residuals cannot give. Where a column of the uncertain
    /// rows weighs `weight_ratio` times as much as its value's reading, the rounding of x shows that much in Σ Aᵀy.
    pub(crate) fn drowns_multipliers(&self, weight_ratio: f64) -> bool {
        /// This leaves them nine digits.
        const HEAVY: f64 = 1e6;
        self.has_multipliers && weight_ratio > HEAVY
    }
}

/// Σ |x0| (z log z − z + 1), with z = x / x0.
pub(crate) fn entropy(x: &[f64], x0: &[f64]) -> f64 {
    let term = |(x, x0): (&f64, &f64)| match (x.abs(), x0.abs()) {
        (_, 0.0) => 0.0,
        (0.0, x0) => x0,
        (x, x0) if (x / x0).is_normal() => x * (x / x0).ln() - (x - x0),
        (x, x0) => x * (x.ln() - x0.ln()) - (x - x0),
    };
    x.iter().zip(x0).map(term).sum::<f64>().max(0.0)
}
