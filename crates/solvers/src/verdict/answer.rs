//! What a prepared problem returns. Reductions map it back; only the verdict makes a status of it.

use super::{Evidence, Goal};
use crate::interface::worrying_error;
use crate::{Error, Inconsistency, Multipliers, Statistics, Status, Warning};

#[derive(Clone, Default)]
pub(crate) struct Answer {
    pub(crate) x: Vec<f64>,
    /// The weighted norm of x − x0.
    pub(crate) distance: f64,
    /// The weighted norm of what the uncertain equations miss.
    pub(crate) misfit: f64,
    /// The change of each independent coordinate over its standard deviation, and 0 for one that is
    /// unmeasured. It is free of the cancellation in x − x0, and empty where no solver kept it.
    pub(crate) whitened: Vec<f64>,
    pub(crate) multipliers: Option<Multipliers>,
    pub(crate) statistics: Option<Statistics>,
    pub(crate) grounds: Grounds,
}

/// What the rounding of a reduced problem's entries may have done to the answer.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Rounding {
    #[default]
    Harmless,
    /// Corrections with the caller's own rows will measure and remove it.
    Curable,
    /// It has turned the null space, in which no correction lies.
    Permanent,
}

/// All that the verdict needs to know about a point.
#[derive(Clone, Default)]
pub(crate) struct Grounds {
    pub(crate) residual: f64,
    /// Whether that is within the tolerance.
    pub(crate) is_met: bool,
    pub(crate) is_fit: bool,
    pub(crate) limit: Option<Status>,
    /// A checked proof that there is no solution.
    pub(crate) proof: Option<Box<Inconsistency>>,
    /// max(‖x‖, ‖x0‖), and the error relative to it.
    pub(crate) size: f64,
    pub(crate) error: Option<f64>,
    pub(crate) rank: Option<usize>,
    /// An estimate of the smallest singular value that counts.
    pub(crate) weakest: Option<f64>,
    /// Each becomes a warning if it bears on the status.
    pub(crate) doubts: Vec<Warning>,
    pub(crate) rounding: Rounding,
}

impl Grounds {
    /// Only the point's own residual makes a solve converged, however the stages ended.
    pub(crate) fn status(&self) -> Status {
        match self.limit {
            // An unfinished fit can look optimal long before it is.
            Some(limit) if self.is_fit && limit != Status::RuleMet => limit,
            _ if self.proof.is_some() => Status::Inconsistent,
            _ if self.is_met => Status::Converged,
            limit => limit.unwrap_or(Status::Stalled),
        }
    }

    pub(crate) fn is_converged(&self) -> bool {
        self.status() == Status::Converged
    }

    /// Whether the point is converged, and needs no warning of any kind.
    pub(crate) fn is_trustworthy(&self, tolerance: f64) -> bool {
        self.is_converged()
            && self.doubts.is_empty()
            && self.error.is_none_or(|error| error <= worrying_error(tolerance))
    }

    pub(crate) fn error_estimate(&self) -> Option<f64> {
        // An unfinished run has not yet met the weak directions, unless a factor revealed them.
        let has_basis = match self.status() {
            Status::Converged => true,
            Status::Inconsistent => false,
            _ => self.weakest.is_some() || self.rank.is_some(),
        };
        self.error.filter(|error| error.is_finite() && has_basis)
    }

    /// Makes the error relative to another size. It was `reach` times as large in those terms.
    pub(crate) fn resize(&mut self, size: f64, reach: f64) {
        let absolute = self.error.map(|error| error * self.size * reach);
        self.error = absolute.map(|error| if error == 0.0 { 0.0 } else { error / size });
        self.size = size;
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        let (status, mut warnings) = (self.status(), Vec::<Warning>::new());
        for &doubt in &self.doubts {
            let bears = match doubt {
                Warning::RoundedEntries { .. } | Warning::NoiseColumn => true,
                Warning::ConsistencyUnknown => status == Status::Stalled && !self.is_fit,
                _ => status == Status::Converged,
            };
            if bears && warnings.iter().all(|known| known.name() != doubt.name()) {
                warnings.push(doubt);
            }
        }
        warnings
    }
}

impl Answer {
    pub(crate) fn check_range(&self) -> Result<(), Error> {
        let figures = [self.distance, self.grounds.size, self.grounds.residual];
        let lists = self
            .multipliers
            .iter()
            .flat_map(|each| [&each.equations, &each.inequalities, &each.bounds]);
        let is_finite = |values: &[f64]| {
            pcrm_geom::linalg::dot(values, values).is_finite()
                || values.iter().all(|value| value.is_finite())
        };
        if is_finite(&figures) && lists.into_iter().all(|list| is_finite(list)) {
            Ok(())
        } else {
            Err(Error::OutOfRange)
        }
    }
}

impl Evidence {
    /// The grounds for the best point, whose values are in multiples of `unit`.
    pub(crate) fn grounds(&self, unit: f64) -> Grounds {
        let size = self.measurement.size.max(self.start_size);
        Grounds {
            residual: self.measurement.residual(),
            is_met: self.meets_tolerance(),
            is_fit: self.goal == Goal::Fit,
            limit: self.limit,
            proof: self.found.certificate.clone().map(|certificate| certificate.0.into()),
            size: size * unit,
            error: self.error().map(|error| if error == 0.0 { 0.0 } else { error / size }),
            rank: self.found.rank,
            weakest: self.found.weakest,
            doubts: self.doubts(),
            rounding: Rounding::Harmless,
        }
    }

    pub(crate) fn status(&self) -> Status {
        self.grounds(1.0).status()
    }
}
