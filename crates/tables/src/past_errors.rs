//! The covariance of past errors that may have gaps.

use crate::Error;
use crate::error::count;
use pcrm_solvers::faer::{Mat, MatRef};
use pcrm_solvers::{FactorCovariance, shrunk_covariance};

/// The [shrunk covariance](shrunk_covariance) of the times at which every series has an error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PastErrors {
    /// The estimate.
    pub covariance: FactorCovariance,
    /// Its λ.
    pub shrinkage: f64,
    /// What was left out, as a phrase for the user.
    pub note: Option<String>,
}

impl PastErrors {
    /// `errors` has a row for each time and a column for each series, with NaN for a gap.
    pub fn new(errors: MatRef<'_, f64>) -> Result<Self, Error> {
        let complete: Vec<usize> =
            (0..errors.nrows()).filter(|&time| !errors.row(time).has_nan()).collect();
        let left_out = errors.nrows() - complete.len();
        if left_out > 0 && complete.len() < 2 {
            return Err(Error::new(format!(
                "the past errors have {} without a gap, but a covariance needs two",
                count(complete.len(), "row")
            )));
        }
        let (covariance, shrinkage) = match left_out {
            0 => shrunk_covariance(errors)?,
            _ => shrunk_covariance(
                Mat::from_fn(complete.len(), errors.ncols(), |i, j| errors[(complete[i], j)])
                    .as_ref(),
            )?,
        };
        let note = (left_out > 0).then(|| {
            format!(
                "{left_out} of the {} rows of past errors had gaps, and were left out",
                errors.nrows()
            )
        });
        Ok(Self { covariance, shrinkage, note })
    }
}
