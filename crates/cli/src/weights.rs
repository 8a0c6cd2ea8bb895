//! `--sigma`, `--covariance` and `--b-sigma`: reading them, and checking them against the readings.

use crate::axis::Axis;
use crate::failure::Failure;
use crate::files::{Empty, Files};
use crate::source::{Source, Values};
use crate::stored::Stored;
use clap::Args;
use clap::builder::{PathBufValueParser, TypedValueParser};
use pcrm_formats::Array;
use pcrm_solvers::Problem;
use pcrm_solvers::faer::Mat;
use std::ops::Range;
use std::path::PathBuf;

#[derive(Args)]
#[command(next_help_heading = "Weights")]
pub(crate) struct WeightArgs {
    /// The point's standard deviations: one number, a share of each reading such as 2%, or a file; 0 fixes a value, and inf marks an unmeasured one
    #[arg(long, value_name = "VALUES", value_parser = PathBufValueParser::new().try_map(Sigma::new))]
    sigma: Option<Sigma>,
    /// The point's full covariance, dense or sparse, and perhaps singular
    #[arg(long, value_name = "FILE", conflicts_with = "sigma")]
    covariance: Option<Source>,
    /// The standard deviations of b, as one number or a file; 0 is an exact equation. With --least-squares the rows' weights are their reciprocals
    #[arg(long, value_name = "VALUES")]
    b_sigma: Option<Values>,
    /// Find each result's standard deviation and z-score, and test for a faulty reading
    #[arg(long)]
    pub(crate) statistics: bool,
}

#[derive(Clone)]
enum Sigma {
    Values(Values),
    /// Of each reading.
    Share(f64),
}

impl Sigma {
    fn new(argument: PathBuf) -> Result<Self, &'static str> {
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
        let sigma =
            if let Some(Sigma::Values(values)) = &self.sigma { values.source() } else { None };
        [sigma, self.covariance.as_ref(), self.b_sigma.as_ref().and_then(Values::source)]
            .into_iter()
            .flatten()
    }

    /// Whether they say anything about the readings, so that some may be missing.
    pub(crate) fn weigh_readings(&self) -> bool {
        self.sigma.is_some() || self.covariance.is_some()
    }

    pub(crate) fn are_given(&self) -> bool {
        self.weigh_readings() || self.b_sigma.is_some() || self.statistics
    }
}

pub(crate) struct Weights {
    /// The readings' own standard deviations: none, one list for all solves, or one for each.
    sigma: Vec<Vec<f64>>,
    covariance: Option<Stored>,
    /// Of this process's rows.
    b_sigma: Option<Vec<f64>>,
}

/// An item of `axis`, for a message.
fn place(axis: &Axis, index: usize) -> String {
    axis.labels()
        .get(index)
        .map_or_else(|| format!("row {}", index + 1), |label| format!("the row {label:?}"))
}

fn deviations(
    files: &mut Files,
    (flag, values): (&str, &Values),
    axis: &mut Axis,
    empty: Empty,
) -> Result<Vec<f64>, Failure> {
    let found = files.values(values, axis, empty)?;
    let Some(index) = found.iter().position(|&value| value < 0.0) else { return Ok(found) };
    let at = values
        .source()
        .map_or(String::new(), |source| format!(" in {} of {source}", place(axis, index)));
    Err(Failure::new(format!(
        "{flag} is {}{at}, but a standard deviation must be 0 or more",
        found[index]
    )))
}

/// An empty standard deviation beside an empty reading says that the value was not measured.
fn filled(mut sigma: Vec<f64>, points: &Mat<f64>, unknowns: &Axis) -> Result<Vec<f64>, Failure> {
    for (j, value) in sigma.iter_mut().enumerate().filter(|value| value.1.is_nan()) {
        if !points.row(j).iter().all(|reading| reading.is_nan()) {
            return Err(Failure::new(format!(
                "--sigma is empty in {}, which has a reading",
                place(unknowns, j)
            ))
            .hint("write its standard deviation, 0 to keep the reading, or inf to ignore it"));
        }
        *value = f64::INFINITY;
    }
    Ok(sigma)
}

fn roots_of_diagonal(covariance: &Array) -> Vec<f64> {
    let dense = covariance.as_dense();
    let mut variances: Vec<f64> =
        (0..covariance.nrows()).map(|j| dense.map_or(0.0, |dense| dense[(j, j)])).collect();
    let diagonal = covariance.as_sparse().into_iter().flatten().filter(|entry| entry.0 == entry.1);
    diagonal.for_each(|(j, _, value)| variances[j] += value);
    variances.into_iter().map(f64::sqrt).collect()
}

impl Weights {
    /// `points` came from `point`, and NaN stands for a missing reading in them.
    pub(crate) fn read(
        files: &mut Files,
        args: &WeightArgs,
        (point, points): (Option<&Source>, &Mat<f64>),
        (rows, own_rows): (&mut Axis, Range<usize>),
        unknowns: &mut Axis,
    ) -> Result<Self, Failure> {
        let b_sigma = args
            .b_sigma
            .as_ref()
            .map(|values| deviations(files, ("--b-sigma", values), rows, Empty::Refused));
        let b_sigma = b_sigma.transpose()?.map(|all| all[own_rows].to_vec());
        let covariance =
            args.covariance.as_ref().map(|source| files.square(source, unknowns)).transpose()?;
        let sigma = match &args.sigma {
            Some(Sigma::Share(_)) if point.is_none() => {
                return Err(Failure::new("--sigma is a share of the readings, but there are none")
                    .hint("give them as --point"));
            }
            Some(Sigma::Share(share)) => {
                let of = |reading: &f64| {
                    if reading.is_nan() { f64::INFINITY } else { share * reading.abs() }
                };
                points.col_iter().map(|point| point.iter().map(of).collect()).collect()
            }
            Some(Sigma::Values(values)) => {
                let given =
                    deviations(files, ("--sigma", values), unknowns, Empty::Means(f64::NAN))?;
                vec![filled(given, points, unknowns)?]
            }
            None => covariance.iter().map(roots_of_diagonal).collect(),
        };
        let weights = Self { sigma, covariance: covariance.map(Stored::new).transpose()?, b_sigma };
        for case in 0..points.ncols() {
            if let Some((source, sigma)) = point.zip(weights.sigma(case))
                && let Some(j) = (0..sigma.len())
                    .find(|&j| points[(j, case)].is_nan() && sigma[j] != f64::INFINITY)
            {
                return Err(Failure::new(format!(
                    "{source} has no reading in {}",
                    place(unknowns, j)
                ))
                .hint("if it was not measured, give it a standard deviation of inf"));
            }
        }
        Ok(weights)
    }

    /// The standard deviation of each reading in a solve.
    pub(crate) fn sigma(&self, case: usize) -> Option<&[f64]> {
        self.sigma.get(case).or(self.sigma.first()).map(Vec::as_slice)
    }

    /// Whether all solves can share one factor.
    pub(crate) fn are_shared(&self) -> bool {
        self.sigma.windows(2).all(|pair| pair[0] == pair[1])
    }

    /// `problem` with the weights of a solve.
    pub(crate) fn applied<'a>(&'a self, problem: Problem<'a>, case: usize) -> Problem<'a> {
        let problem = match (&self.covariance, self.sigma(case)) {
            (Some(covariance), _) => problem.covariance(covariance.matrix()),
            (_, Some(sigma)) => problem.sigma(sigma),
            _ => problem,
        };
        match &self.b_sigma {
            Some(b_sigma) => problem.b_sigma(b_sigma),
            None => problem,
        }
    }

    /// The weighted distance of the first solve's unfinished `x`, if there are weights. With a
    /// covariance only the solver knows it, so it is NaN.
    pub(crate) fn distance(&self, x: &[f64], x0: &[f64]) -> Option<f64> {
        let sigma = self.sigma(0)?;
        let counted = (0..x.len()).filter(|&j| sigma[j] > 0.0 && sigma[j].is_finite());
        let length = counted.fold(0.0, |length: f64, j| length.hypot((x[j] - x0[j]) / sigma[j]));
        Some(if self.covariance.is_some() { f64::NAN } else { length })
    }
}
