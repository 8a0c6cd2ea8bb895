//! How distance is measured: reading the standard deviations or the covariance, and checking them against the readings.

use crate::args::{Sigma, WeightArgs};
use crate::failure::Failure;
use crate::files::{Files, Reading};
use crate::readings::{Needed, Readings};
use crate::source::{Source, Values};
use crate::stored::Stored;
use pcrm_formats::Reader;
use pcrm_formats::labels::Labels;
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Cases, Distance, FactorCovariance, Problem};
use pcrm_tables::internal::{Axis, Vectors, name_or_number};
use pcrm_tables::{PastErrors, Whole};
use std::ops::Range;

enum Covariance {
    Full(Stored),
    /// One for all cases, or one for each of a long table's columns of numbers.
    Factors(Vec<FactorCovariance>),
}

pub(crate) struct Weights {
    /// The readings' own standard deviations, which beside a covariance are only for people.
    sigma: Option<Vectors>,
    covariance: Option<Covariance>,
    /// Of this process's rows.
    b_sigma: Option<Vectors>,
    distance: Distance,
    /// Whether there are gaps to take as unmeasured.
    pub(crate) allows_gaps: bool,
    /// Whether any reading may be a gap, and not only one whose standard deviation is a share of it.
    excuses_all_gaps: bool,
    /// The λ of each covariance from past errors.
    pub(crate) shrinkage: Vec<f64>,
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
        (points, whole): (&Mat<f64>, Option<&Whole>),
        (rows, own_rows): (&mut Axis, Range<usize>),
        unknowns: &mut Axis,
        cases: &mut Axis,
    ) -> Result<Self, Failure> {
        let mut weights = Self {
            sigma: None,
            covariance: None,
            b_sigma: None,
            distance: args.distance,
            allows_gaps: false,
            excuses_all_gaps: args.missing != "error",
            shrinkage: Vec::new(),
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
                weights.read_past_errors(files, source, whole.and_then(Whole::sets), unknowns)?
            }
            _ => {}
        }
        let has_shares = weights.sigma.as_ref().is_some_and(|sigma| sigma.is_share.contains(&true));
        weights.allows_gaps = (weights.excuses_all_gaps || has_shares) && points.has_nan();
        Ok(weights)
    }

    /// `sets` are the columns of numbers of a long point. Each gets the errors of its own name, if there are several.
    fn read_past_errors(
        &mut self,
        files: &mut Files,
        source: &Source,
        sets: Option<&[String]>,
        unknowns: &mut Axis,
    ) -> Result<(), Failure> {
        let reader = Reader::vectors().allowing_missing(true);
        let Readings { mut file, is_across, whole } =
            Readings::read(files, source, reader, unknowns, Needed::Numbers)?;
        // Without labels, time is in the rows.
        if !is_across
            && unknowns.shared_with(&Axis::of_rows("", "", &file)).is_none_or(|found| found.0 == 0)
        {
            file.transpose();
        }
        let errors = files.alignment.arranged(source, (file, true), unknowns, 0.0)?.values;
        let own = whole.as_ref().and_then(Whole::sets).unwrap_or_default();
        let times = errors.ncols() / own.len().max(1);
        let places = match sets {
            _ if own.len() <= 1 => vec![Some(0)],
            Some(sets) => Labels::new(sets.to_vec()).locate(&Labels::new(own.to_vec())),
            None => vec![None],
        };
        if let ([only], Some(sets)) = (own, sets.filter(|sets| sets.len() > 1)) {
            files.alignment.note(
                source,
                vec![format!("its one column {only:?} weighs all of {}", sets.join(", "))],
                0,
            );
        }
        let mut covariances = Vec::new();
        for (set, place) in places.into_iter().enumerate() {
            let wanted = sets
                .map_or("a point that is no long table".into(), |sets| format!("{:?}", sets[set]));
            let place = place.ok_or_else(|| {
                Failure::new(format!(
                    "{source} has errors for {}, but none for {wanted}",
                    own.join(", ")
                ))
            })?;
            let found = PastErrors::new(errors.subcols(place * times, times).transpose())?;
            files.alignment.note(source, found.note.into_iter().collect(), 0);
            covariances.push(found.covariance);
            self.shrinkage.push(found.shrinkage);
        }
        let (sigma, factors) = (covariances[0].sigma(), covariances[0].factors());
        self.sigma =
            Some(Vectors::single(unknowns.len, |j| sigma[j].hypot(factors.row(j).norm_l2())));
        self.covariance = Some(Covariance::Factors(covariances));
        Ok(())
    }

    /// The first of a case's readings that is fixed because its standard deviation is a share of 0.
    pub(crate) fn share_of_zero(&self, readings: &[f64]) -> Option<usize> {
        let shares = &self.sigma.as_ref()?.is_share;
        shares.iter().zip(readings).position(|(&is_share, &reading)| is_share && reading == 0.0)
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
            .filter(|_| !self.excuses_all_gaps);
        let is_excused = |j: usize, case: usize| {
            self.sigma.as_ref().is_some_and(|sigma| {
                sigma.case(case)[j] == f64::INFINITY || sigma.is_share.get(j) == Some(&true)
            })
        };
        let Some((j, case)) =
            places.find(|&(j, case)| points[(j, case)].is_nan() && !is_excused(j, case))
        else {
            return Ok(());
        };
        let which = if cases.len > 1 {
            format!(" for the case {}", name_or_number(&cases.labels(), case))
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
                (Some(Covariance::Factors(covariances)), _) => {
                    problem.factor_covariance(covariances[0].clone())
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
        if let Some(Covariance::Factors(covariances)) = &self.covariance {
            cases = cases.covariances(covariances);
        }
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
