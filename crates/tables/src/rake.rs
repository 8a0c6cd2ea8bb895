//! Calibrating a survey's weights to known totals (Deville and Särndal, 1992).
//!
//! The members of a cluster share one weight. The unknown is then the cluster's sum of weights, and its
//! values are its members' means, which makes its distance the sum of theirs (Lemaître and Dufour, 1987).

use crate::{Coded, Error, Margin};
use pcrm_solvers::{Distance, Matrix, Observer, Options, Problem, Report, Status};

/// A survey's design weights, and the totals that the new weights must meet.
///
/// ```
/// use pcrm_formats::labels::Labels;
/// use pcrm_solvers::{Options, Unobserved};
/// use pcrm_tables::{Coded, Margin, Raking};
///
/// let levels = Labels::new(vec!["women".into(), "men".into()]);
/// let sex = Margin::of_levels(&[&Coded::new("sex", ["men", "men", "women"])], &levels, vec![50.0, 50.0])?;
/// let raked = Raking::new(vec![sex], None)?.solve(&Options::new(), &mut Unobserved)?;
/// assert!((raked.weights[0] - 25.0).abs() < 1e-9 && (raked.design_effect - 1.125).abs() < 1e-9);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Raking {
    margins: Vec<Margin>,
    design: Vec<f64>,
    has_design: bool,
    ratio: Option<(f64, f64)>,
    /// Each record's cluster, and the number of those.
    clusters: Option<(Vec<u32>, usize)>,
    distance: Distance,
}

/// One total, and what the weights make of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Total {
    /// The variable's name.
    pub variable: String,
    /// Empty for a numeric variable.
    pub level: String,
    /// What it should be.
    pub target: f64,
    /// With the design weights.
    pub before: f64,
    /// With the new weights.
    pub after: f64,
}

/// New weights, with the figures by which they are judged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Raked {
    /// One for each record.
    pub weights: Vec<f64>,
    /// Its equations are the `totals`, and its unknowns the records or the clusters.
    pub report: Report,
    /// Variable after variable.
    pub totals: Vec<Total>,
    /// The least and the greatest ratio of a new weight to its design weight.
    pub ratio_range: (f64, f64),
    /// Kish's n Σw² / (Σw)².
    pub design_effect: f64,
    /// (Σw)² / Σw².
    pub effective_size: f64,
    /// If there are no such weights and one total or two show why: the reason.
    pub obstacle: Option<String>,
}

impl Raking {
    /// Without `weights`, all are equal and add up to the first categorical variable's totals.
    pub fn new(margins: Vec<Margin>, weights: Option<Vec<f64>>) -> Result<Self, Error> {
        let count = margins.first().map_or(0, Margin::records);
        let lengths = margins.iter().map(Margin::records).chain(weights.iter().map(Vec::len));
        if count == 0 {
            return Err(Error::new("raking needs at least one record and one total"));
        } else if let Some(other) = lengths.into_iter().find(|&length| length != count) {
            return Err(Error::new(format!(
                "one column has {count} records, but another has {other}"
            )));
        }
        let population = margins.iter().find_map(Margin::population).filter(|&sum| sum > 0.0);
        let has_design = weights.is_some();
        let design = weights
            .unwrap_or_else(|| vec![population.map_or(1.0, |sum| sum / count as f64); count]);
        if let Some(record) =
            design.iter().position(|weight| !(weight.is_finite() && *weight >= 0.0))
        {
            let (number, weight) = (record + 1, design[record]);
            return Err(Error::new(format!(
                "the weight of record {number} is {weight}, but it must be a finite number, 0 or more"
            )));
        }
        Ok(Self {
            margins,
            design,
            has_design,
            ratio: None,
            clusters: None,
            distance: Distance::Entropy,
        })
    }

    /// Scales each categorical variable's totals to the sum of the weights. Equal weights are then 1.
    pub fn shares(mut self) -> Result<Self, Error> {
        if !self.has_design {
            self.design.fill(1.0);
        }
        let wanted: f64 = self.design.iter().sum();
        for margin in &mut self.margins {
            match margin.population() {
                Some(sum) if sum > 0.0 => {
                    margin.totals.iter_mut().for_each(|total| *total *= wanted / sum)
                }
                Some(sum) => {
                    return Err(Error::new(format!(
                        "the totals of {:?} add up to {sum}, so they are no shares",
                        margin.name
                    )));
                }
                None => {}
            }
        }
        Ok(self)
    }

    /// Keeps each weight between these multiples of its design weight.
    pub fn ratio(self, low: f64, high: f64) -> Result<Self, Error> {
        if low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY {
            Ok(Self { ratio: Some((low, high)), ..self })
        } else {
            Err(Error::new(format!(
                "the ratio must be a low number and then a high one, but it is {low} and {high}"
            )))
        }
    }

    /// Gives one weight to the records that have the same label.
    pub fn cluster(self, labels: &Coded) -> Result<Self, Error> {
        if labels.codes.len() != self.design.len() {
            return Err(Error::new(format!(
                "there are {} records, but {} labels of clusters",
                self.design.len(),
                labels.codes.len()
            )));
        }
        let (codes, distinct) = crate::coded::encode(labels.codes.iter());
        Ok(Self { clusters: Some((codes, distinct.len())), ..self })
    }

    /// In place of the entropy.
    pub fn distance(self, distance: Distance) -> Self {
        Self { distance, ..self }
    }

    /// What each total is called.
    pub fn labels(&self) -> Vec<String> {
        self.margins
            .iter()
            .flat_map(|margin| (0..margin.totals.len()).map(|k| margin.label(k)))
            .collect()
    }

    fn unit_of(&self, record: usize) -> usize {
        self.clusters.as_ref().map_or(record, |clusters| clusters.0[record] as usize)
    }

    /// The least and the greatest weight of a record.
    fn range(&self, record: usize) -> (f64, f64) {
        let (low, high) = self.ratio.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        match self.design[record] {
            0.0 if self.ratio.is_some() => (0.0, 0.0),
            0.0 => (low, high),
            weight => (low * weight, high * weight),
        }
    }

    /// Finds the nearest weights. The report says whether they meet the totals.
    pub fn solve(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Raked, pcrm_solvers::Error> {
        let records = self.design.len();
        let units = self.clusters.as_ref().map_or(records, |clusters| clusters.1);
        pcrm_solvers::internal::ensure_room(8 * records * (1 + self.margins.len()))?;
        let (mut sizes, mut start) = (vec![0.0; units], vec![0.0; units]);
        let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; units], vec![f64::INFINITY; units]);
        for record in 0..records {
            let (unit, (low, high)) = (self.unit_of(record), self.range(record));
            sizes[unit] += 1.0;
            start[unit] += self.design[record];
            (lower[unit], upper[unit]) = (lower[unit].max(low), upper[unit].min(high));
        }
        if let Some(record) =
            (0..records).find(|&record| lower[self.unit_of(record)] > upper[self.unit_of(record)])
        {
            return Err(pcrm_solvers::Error::Option(format!(
                "the design weights in the cluster of record {} differ too much for one weight within the ratio",
                record + 1
            )));
        }

        let (mut entries, mut targets) = (Vec::new(), Vec::new());
        for margin in &self.margins {
            for record in 0..records {
                let (unit, (total, factor)) = (self.unit_of(record), margin.entry(record));
                entries.push((targets.len() + total, unit, factor / sizes[unit]));
            }
            targets.extend_from_slice(&margin.totals);
        }
        let mut problem =
            Problem::new(Matrix::from_triplets(targets.len(), units, entries)?, &targets)
                .distance(self.distance);
        if self.ratio.is_some() {
            let of_units = |side: &[f64]| {
                side.iter().zip(&sizes).map(|(side, size)| side * size).collect::<Vec<_>>()
            };
            problem = problem.bounds(&of_units(&lower), &of_units(&upper));
        }
        if self.distance == Distance::Euclidean && self.clusters.is_some() {
            problem = problem.sigma(&sizes.iter().map(|size| size.sqrt()).collect::<Vec<_>>());
        }
        let solution = problem.project_with(&start, options, observer)?;
        let weight = |record: usize| {
            let unit = self.unit_of(record);
            (solution.x[unit] / sizes[unit]).clamp(lower[unit], upper[unit])
        };
        let weights = (0..records).map(weight).collect();
        Ok(self.judged(weights, solution.report))
    }

    fn judged(&self, weights: Vec<f64>, report: Report) -> Raked {
        let mut totals = Vec::new();
        for margin in &self.margins {
            let before = margin.sums(|record, _| self.design[record]);
            let after = margin.sums(|record, _| weights[record]);
            totals.extend((0..margin.totals.len()).map(|k| Total {
                variable: margin.name.clone(),
                level: margin.levels[k].clone(),
                target: margin.totals[k],
                before: before[k],
                after: after[k],
            }));
        }
        let ratios = || {
            weights
                .iter()
                .zip(&self.design)
                .filter(|pair| *pair.1 > 0.0)
                .map(|(new, old)| new / old)
        };
        let ratio_range = (ratios().fold(f64::NAN, f64::min), ratios().fold(f64::NAN, f64::max));
        let sum: f64 = weights.iter().sum();
        let effective_size =
            weights.iter().map(|weight| (weight / sum).powi(2)).sum::<f64>().recip();
        let design_effect = weights.len() as f64 / effective_size;
        let obstacle = if report.status == Status::Converged { None } else { self.obstacle() };
        Raked { weights, report, totals, ratio_range, design_effect, effective_size, obstacle }
    }

    fn obstacle(&self) -> Option<String> {
        let of_margin = |margin: &Margin| {
            let counts = margin.sums(|_, factor| factor.signum());
            let end = |is_upper: bool| {
                margin.sums(|record, factor| match self.range(record) {
                    _ if factor == 0.0 => 0.0,
                    (low, high) => {
                        if is_upper == (factor > 0.0) {
                            high
                        } else {
                            low
                        }
                    }
                })
            };
            let (least, most) = (end(false), end(true));
            let k =
                (0..counts.len()).find(|&k| !(least[k]..=most[k]).contains(&margin.totals[k]))?;
            let (label, total) = (margin.label(k), margin.totals[k]);
            Some(match counts[k] {
                0.0 => format!("{label} has a total of {total}, but no record"),
                _ => format!(
                    "{label} has a total of {total}, but within the ratio its weights reach only {:.6} to {:.6}",
                    least[k], most[k]
                ),
            })
        };
        let hint = |sums: String| format!("{sums}; the option shares scales them alike");
        Margin::disagreement(&self.margins)
            .map(hint)
            .or_else(|| self.margins.iter().find_map(of_margin))
    }
}
