//! The flags that say how distance is measured.

use crate::failure::Failure;
use crate::source::{Source, Values};
use clap::Args;
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use pcrm_solvers::Distance;
use std::path::PathBuf;

pub(crate) fn distance_parser() -> impl TypedValueParser<Value = Distance> {
    PossibleValuesParser::new(["euclidean", "entropy", "chi-square"])
        .try_map(|name| name.parse::<Distance>())
}

#[derive(Args)]
#[command(next_help_heading = "Weights and statistics")]
pub(crate) struct WeightArgs {
    /// The point's standard deviations: one number, a share of each reading such as 2%, or a file; 0 fixes a value, and inf marks an unmeasured one
    #[arg(long, value_name = "VALUES", value_parser = PathBufValueParser::new().try_map(Sigma::new))]
    pub(crate) sigma: Option<Sigma>,
    /// The point's full covariance, dense or sparse, and perhaps singular
    #[arg(long, value_name = "FILE", conflicts_with = "sigma")]
    pub(crate) covariance: Option<Source>,
    /// Past errors of the point, with time in the rows or as a long table. The covariance is their shrinkage estimate, as in MinT
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sigma", "covariance"])]
    pub(crate) residuals: Option<Source>,
    /// What an empty reading is: an error, or unmeasured in its own case
    #[arg(long, default_value = "error", value_parser = ["error", "unmeasured"])]
    pub(crate) missing: String,
    /// entropy is raking's distance, which keeps zeros and signs; chi-square is the linear calibration's
    #[arg(long, default_value = "euclidean", value_parser = distance_parser())]
    pub(crate) distance: Distance,
    /// The standard deviations of b, as one number or a file; 0 is an exact equation. With --least-squares the rows' weights are their reciprocals
    #[arg(long, value_name = "VALUES")]
    pub(crate) b_sigma: Option<Values>,
    /// Find each result's standard deviation and z-score, and test for a faulty reading
    #[arg(long)]
    pub(crate) statistics: bool,
}

#[derive(Clone)]
pub(crate) enum Sigma {
    Values(Values),
    /// Of each reading.
    Share(f64),
}

impl Sigma {
    pub(crate) fn source(&self) -> Option<&Source> {
        if let Self::Values(values) = self { values.source() } else { None }
    }

    pub(super) fn new(argument: PathBuf) -> Result<Self, &'static str> {
        let percent =
            argument.to_str().and_then(|text| text.strip_suffix('%')?.trim().parse::<f64>().ok());
        match percent.filter(|_| !argument.is_file()) {
            Some(percent) if percent >= 0.0 && percent.is_finite() => {
                Ok(Self::Share(percent / 100.0))
            }
            Some(_) => Err("a percentage must be a finite number, 0 or more"),
            None => Ok(Self::Values(Values::new(argument))),
        }
    }
}

impl WeightArgs {
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        [
            self.sigma.as_ref().and_then(Sigma::source),
            self.covariance.as_ref(),
            self.residuals.as_ref(),
            self.b_sigma.as_ref().and_then(Values::source),
        ]
        .into_iter()
        .flatten()
    }

    /// Whether they say anything about the readings, so that some may be missing.
    pub(crate) fn weigh_readings(&self) -> bool {
        self.may_hold_values() || self.residuals.is_some() || self.missing != "error"
    }

    /// Whether they may keep some values from moving.
    pub(crate) fn may_hold_values(&self) -> bool {
        self.sigma.is_some() || self.covariance.is_some()
    }

    /// Fails if the distance scales a point that was not given.
    pub(crate) fn check_point(&self, has_point: bool) -> Result<(), Failure> {
        if !has_point && self.distance != Distance::Euclidean {
            return Err(Failure::new("this distance scales the starting values, so it needs them")
                .hint("give them with --point FILE"));
        }
        Ok(())
    }

    pub(crate) fn are_given(&self) -> bool {
        self.weigh_readings()
            || self.b_sigma.is_some()
            || self.statistics
            || self.distance != Distance::Euclidean
    }
}
