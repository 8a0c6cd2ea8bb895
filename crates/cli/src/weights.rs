//! How distance is measured: reading the standard deviations or the covariance, and checking them against the readings.

use crate::axis::Axis;
use crate::failure::Failure;
use crate::files::{Files, Reading, Vectors};
use crate::source::{Source, Values};
use crate::stored::Stored;
use clap::Args;
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use pcrm_formats::Reader;
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Cases, Distance, FactorCovariance, Problem, shrunk_covariance};
use std::ops::Range;
use std::path::PathBuf;

pub(crate) fn distance_parser() -> impl TypedValueParser<Value = Distance> {
    PossibleValuesParser::new(["euclidean", "entropy", "chi-square"])
        .try_map(|name| name.parse::<Distance>())
}

#[derive(Args)]
#[command(next_help_heading = "Weights")]
pub(crate) struct WeightArgs {
    /// The point's standard deviations: one number, a share of each reading such as 2%, or a file; 0 fixes a value, and inf marks an unmeasured one
    #[arg(long, value_name = "VALUES", value_parser = PathBufValueParser::new().try_map(Sigma::new))]
    sigma: Option<Sigma>,
    /// The point's full covariance, dense or sparse, and perhaps singular
    #[arg(long, value_name = "FILE", conflicts_with = "sigma")]
    covariance: Option<Source>,
    /// Past errors of the point, with time in the rows. The covariance is their shrinkage estimate, as in MinT
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sigma", "covariance"])]
    residuals: Option<Source>,
    /// What an empty reading is: an error, or unmeasured in its own case
    #[arg(long, default_value = "error", value_parser = ["error", "unmeasured"])]
    missing: String,
    /// entropy is raking's distance, which keeps zeros and signs; chi-square is the linear calibration's
    #[arg(long, default_value = "euclidean", value_parser = distance_parser())]
    distance: Distance,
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
        [
            sigma,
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

enum Covariance {
    Full(Stored),
    Factors(FactorCovariance),
}

pub(crate) struct Weights {
    /// The readings' own standard deviations, which beside a covariance are only for people.
    sigma: Option<Vectors>,
    covariance: Option<Covariance>,
    /// Of this process's rows.
    b_sigma: Option<Vectors>,
    distance: Distance,
    allows_gaps: bool,
    /// The λ of a covariance from past errors.
    pub(crate) shrinkage: Option<f64>,
}

fn deviations(
    files: &mut Files,
    (flag, values): (&str, &Values),
    [axis, cases]: [&mut Axis; 2],
    reading: Reading,
) -> Result<Vectors, Failure> {
    let found = files.values(values, axis, Some(cases), reading)?;
    let negative = found
        .values
        .col_iter()
        .flat_map(|case| case.iter().copied().enumerate())
        .find(|value| value.1 < 0.0);
    let Some((index, value)) = negative else { return Ok(found) };
    let at = values
        .source()
        .map_or(String::new(), |source| format!(" in {} of {source}", axis.place(index)));
    Err(Failure::new(format!("{flag} is {value}{at}, but a standard deviation must be 0 or more")))
}

/// An empty standard deviation beside an empty reading says that the value was not measured.
fn filled(mut sigma: Vectors, points: &Mat<f64>, unknowns: &Axis) -> Result<Vectors, Failure> {
    let count = sigma.values.ncols();
    for (j, case) in (0..unknowns.len).flat_map(|j| (0..count).map(move |case| (j, case))) {
        if sigma.values[(j, case)].is_nan() {
            let readings = if count == 1 { points.row(j) } else { points.row(j).subcols(case, 1) };
            if !readings.iter().all(|reading| reading.is_nan())
                && unknowns.optional.get(j) != Some(&true)
            {
                return Err(Failure::new(format!(
                    "--sigma is empty in {}, which has a reading",
                    unknowns.place(j)
                ))
                .hint("write its standard deviation, 0 to keep the reading, or inf to ignore it"));
            }
            sigma.values[(j, case)] =
                if readings.iter().all(|reading| reading.is_nan()) { f64::INFINITY } else { 1.0 };
        }
    }
    Ok(sigma)
}

impl Weights {
    /// NaN stands for a missing reading in `points`.
    pub(crate) fn read(
        files: &mut Files,
        args: &WeightArgs,
        points: &Mat<f64>,
        (rows, own_rows): (&mut Axis, Range<usize>),
        unknowns: &mut Axis,
        cases: &mut Axis,
    ) -> Result<Self, Failure> {
        let (distance, allows_gaps) = (
            args.distance,
            (args.missing != "error" || matches!(args.sigma, Some(Sigma::Share(_))))
                && points.has_nan(),
        );
        let mut weights = Self {
            sigma: None,
            covariance: None,
            b_sigma: None,
            distance,
            allows_gaps,
            shrinkage: None,
        };
        if let Some(values) = &args.b_sigma {
            let mut all = deviations(
                files,
                ("--b-sigma", values),
                [rows, cases],
                Reading { empty: None, ..Reading::with_gaps(0.0) },
            )?;
            all.values = all.values.get(own_rows, ..).to_owned();
            weights.b_sigma = Some(all);
        }
        match (&args.sigma, &args.covariance, &args.residuals) {
            (Some(Sigma::Share(share)), ..) => {
                weights.sigma = Some(Vectors {
                    is_share: vec![true; unknowns.len],
                    ..Vectors::single(unknowns.len, |_| *share)
                })
            }
            (Some(Sigma::Values(values)), ..) => {
                let given = deviations(
                    files,
                    ("--sigma", values),
                    [unknowns, cases],
                    Reading { empty: Some(f64::NAN), absent: 1.0, allows_shares: true },
                )?;
                weights.sigma = Some(filled(given, points, unknowns)?);
            }
            (_, Some(source), _) => {
                let (covariance, mut variances) =
                    (files.square(source, Reader::matrix(), unknowns)?, vec![0.0; unknowns.len]);
                covariance
                    .entries()
                    .filter(|entry| entry.0 == entry.1)
                    .for_each(|(j, _, value)| variances[j] += value);
                weights.sigma = Some(Vectors::single(unknowns.len, |j| variances[j].sqrt()));
                weights.covariance = Some(Covariance::Full(Stored::new(covariance)?));
            }
            (.., Some(source)) => {
                let mut file = files.read(source, Reader::vectors())?;
                // Without labels, time is in the rows.
                if !files.oriented(source, &mut file, unknowns)
                    && unknowns
                        .shared_with(&Axis::of_rows("", "", &file))
                        .is_none_or(|found| found.0 == 0)
                {
                    file.transpose();
                }
                let errors = files.arranged(source, (file, true), unknowns, 0.0)?.values;
                let (covariance, shrinkage) = shrunk_covariance(errors.transpose())?;
                weights.sigma = Some(Vectors::single(unknowns.len, |j| {
                    errors.row(j).norm_l2() / (errors.ncols() as f64).sqrt()
                }));
                (weights.covariance, weights.shrinkage) =
                    (Some(Covariance::Factors(covariance)), Some(shrinkage));
            }
            _ => {}
        }
        Ok(weights)
    }

    pub(crate) fn is_declared_unmeasured(&self, j: usize) -> bool {
        self.sigma
            .as_ref()
            .is_some_and(|sigma| sigma.values.row(j).iter().all(|&value| value == f64::INFINITY))
    }

    /// Refuses a gap that nothing excuses, and a share of no readings. `points` came from `source`.
    pub(crate) fn check_gaps(
        &self,
        source: Option<&Source>,
        points: &Mat<f64>,
        unknowns: &Axis,
        cases: &Axis,
    ) -> Result<(), Failure> {
        let Some(source) = source else {
            let is_share = self.sigma.as_ref().is_some_and(|sigma| !sigma.is_share.is_empty());
            return if is_share {
                Err(Failure::new("--sigma is a share of the readings, but there are none")
                    .hint("give them as --point"))
            } else {
                Ok(())
            };
        };
        let mut places = (0..points.ncols())
            .flat_map(|case| (0..points.nrows()).map(move |j| (j, case)))
            .filter(|_| !self.allows_gaps);
        let is_excused = |j: usize, case: usize| {
            self.sigma.as_ref().is_some_and(|sigma| sigma.case(case)[j] == f64::INFINITY)
        };
        let Some((j, case)) =
            places.find(|&(j, case)| points[(j, case)].is_nan() && !is_excused(j, case))
        else {
            return Ok(());
        };
        let which = if cases.len > 1 {
            format!(" for the case {}", crate::table::name_or_number(&cases.labels(), case))
        } else {
            String::new()
        };
        Err(Failure::new(format!("{source} has no reading in {}{which}", unknowns.place(j))).hint("if it was not measured, give it a standard deviation of inf, or add --missing unmeasured"))
    }

    /// The standard deviation of each reading in a case.
    pub(crate) fn sigma(&self, case: usize, points: &Mat<f64>) -> Option<Vec<f64>> {
        let readings = points.col_as_slice(case);
        let of = |j: usize| match &self.sigma {
            _ if readings[j].is_nan() => f64::INFINITY,
            Some(sigma)
                if sigma.is_share.get(j) == Some(&true) && sigma.case(case)[j].is_finite() =>
            {
                sigma.case(case)[j] * readings[j].abs()
            }
            Some(sigma) => sigma.case(case)[j],
            None => 1.0,
        };
        (self.sigma.is_some() || readings.iter().any(|reading| reading.is_nan()))
            .then(|| (0..readings.len()).map(of).collect())
    }

    /// Whether a covariance meets gaps, which only the solver of many cases can take.
    pub(crate) fn have_gaps_beside_covariance(&self) -> bool {
        self.covariance.is_some() && self.allows_gaps
    }

    /// `problem` with the weights of one `case`, or with what all cases share.
    pub(crate) fn applied<'a>(
        &'a self,
        problem: Problem<'a>,
        case: Option<usize>,
        points: &Mat<f64>,
    ) -> Problem<'a> {
        let shared = || self.sigma.as_ref().map(|sigma| sigma.case(0).to_vec());
        let problem =
            match (&self.covariance, case.map_or_else(shared, |case| self.sigma(case, points))) {
                (Some(Covariance::Full(covariance)), _) => problem.covariance(covariance.matrix()),
                (Some(Covariance::Factors(covariance)), _) => {
                    problem.factor_covariance(covariance.clone())
                }
                (_, Some(sigma)) => problem.sigma(&sigma),
                _ => problem,
            };
        self.b_sigma.iter().fold(problem.distance(self.distance), |problem, b_sigma| {
            problem.b_sigma(b_sigma.case(case.unwrap_or(0)))
        })
    }

    pub(crate) fn by_case<'c>(&'c self, mut cases: Cases<'c>) -> Cases<'c> {
        if let Some(sigma) = &self.sigma {
            cases = sigma.by_case().into_iter().fold(cases, Cases::sigma);
            cases = if sigma.is_share.is_empty() {
                cases
            } else {
                cases.relative_sigma(&sigma.is_share)
            };
        }
        cases = self.b_sigma.iter().filter_map(Vectors::by_case).fold(cases, Cases::b_sigma);
        if self.allows_gaps { cases.missing_as_unmeasured() } else { cases }
    }

    /// The weighted distance of the first case's unfinished `x`, if there are weights. With a
    /// covariance only the solver knows it, so it is NaN.
    pub(crate) fn distance(&self, x: &[f64], points: &Mat<f64>) -> Option<f64> {
        let sigma = self.sigma(0, points)?;
        let counted = (0..x.len()).filter(|&j| sigma[j] > 0.0 && sigma[j].is_finite());
        let length =
            counted.fold(0.0, |length: f64, j| length.hypot((x[j] - points[(j, 0)]) / sigma[j]));
        Some(if self.covariance.is_some() { f64::NAN } else { length })
    }
}
