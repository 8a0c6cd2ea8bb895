//! `--table`: the results for people, in the shape of the readings or with a row for each unknown.

use crate::inputs::Inputs;
use crate::outcome::Results;
use crate::{many, statistics};
use pcrm_formats::labels::Labels;
use pcrm_formats::{Entry, Page};
use pcrm_solvers::{Statistics, Status};
use pcrm_tables::internal::{Frame, name_or_number};

pub(crate) struct Pages<'a> {
    inputs: &'a Inputs,
    results: &'a Results,
    /// For each case and unknown, whether the reading is suspect. It is empty without statistics.
    marks: Vec<bool>,
    /// For the one column of each sheet, where the case has no label.
    headings: [Labels; 4],
}

/// The sheets that have a value for each unknown and case.
#[derive(Clone, Copy, PartialEq)]
enum Quantity {
    Solution,
    Change,
    Sigma,
    Z,
}

const SHEETS: [(Quantity, &str); 4] = [
    (Quantity::Solution, "Solution"),
    (Quantity::Change, "Change"),
    (Quantity::Sigma, "Sigma"),
    (Quantity::Z, "Z"),
];

fn suspects(results: &Results, (unknowns, cases): (usize, usize)) -> Vec<bool> {
    let mut marks = vec![false; results.sigma_and_z().map_or(0, |_| unknowns * cases)];
    for fault in results.faults() {
        fault.cases.clone().for_each(|case| marks[case * unknowns + fault.value] = true);
    }
    for (case, own) in marks.chunks_mut(unknowns.max(1)).enumerate() {
        // Among many cases, some fail the test by chance. Those that a fault explains are marked already.
        if results
            .test(case)
            .is_some_and(|test| test.p_value < Statistics::SIGNIFICANCE / cases as f64)
            && !own.contains(&true)
        {
            results
                .statistics(case)
                .iter()
                .flat_map(Statistics::suspects)
                .for_each(|j| own[j] = true);
        }
    }
    marks
}

impl<'a> Pages<'a> {
    pub(crate) fn new(inputs: &'a Inputs, results: &'a Results) -> Self {
        let headings = SHEETS.map(|sheet| Labels::new(vec![sheet.1.to_lowercase()]));
        Self { inputs, results, marks: suspects(results, inputs.points.shape()), headings }
    }

    pub(crate) fn csv(&self) -> Page<'_> {
        if self.inputs.facts.across.is_some() {
            self.like_readings(Quantity::Solution)
        } else {
            self.by_unknown()
        }
    }

    pub(crate) fn workbook(&self) -> Vec<(&'static str, Page<'_>)> {
        let scores = self.results.sigma_and_z().map(|[_, z]| z);
        let shown = &SHEETS[..if scores.is_some() { 4 } else { 2 }];
        let mut sheets: Vec<_> =
            shown.iter().map(|&(quantity, name)| (name, self.like_readings(quantity))).collect();
        sheets.push(("Cases", self.cases()));
        sheets.extend(scores.map(|z| ("Meters", self.meters(z))));
        sheets
    }

    fn entry(&self, quantity: Quantity, j: usize, case: usize) -> Entry<'a> {
        let place = case * self.inputs.points.nrows() + j;
        let value = match (quantity, self.results.sigma_and_z()) {
            (Quantity::Sigma, Some([sigma, _])) => sigma[place],
            (Quantity::Z, Some([_, z])) => z[place],
            (Quantity::Change, _) => self.results.shown(j, case) - self.inputs.points[(j, case)],
            _ => self.results.shown(j, case),
        };
        Entry::number(value).marked(self.marks.get(place) == Some(&true))
    }

    fn like_readings(&self, quantity: Quantity) -> Page<'_> {
        let Inputs { facts, points, .. } = self.inputs;
        let (unknowns, cases) = points.shape();
        match (&facts.whole, &facts.across) {
            (Some(whole), _) => whole.page(move |j, case| {
                let found = self.results.solutions[(j, case)];
                let passes = facts.is_unused.get(j) == Some(&true)
                    && (found.is_nan() || found == points[(j, case)]);
                (!(passes && quantity == Quantity::Solution)).then(|| self.entry(quantity, j, case))
            }),
            (_, Some((columns, order))) => {
                Frame { rows: &facts.cases, columns, shape: (cases, order.len()) }
                    .page(move |case, k| self.entry(quantity, order[k], case))
            }
            _ => {
                let columns = if facts.cases.is_empty() && cases == 1 {
                    &self.headings[quantity as usize]
                } else {
                    &facts.cases
                };
                Frame { rows: &facts.unknowns, columns, shape: (unknowns, cases) }
                    .page(move |j, case| self.entry(quantity, j, case))
            }
        }
    }

    /// Each case's reading, solution and further figures, side by side.
    fn by_unknown(&self) -> Page<'_> {
        let Inputs { facts, points, .. } = self.inputs;
        let labels =
            (0..points.nrows()).map(|j| Entry::label(name_or_number(&facts.unknown_names, j)));
        let mut columns = vec![(String::from("label"), labels.collect::<Vec<_>>())];
        for case in 0..points.ncols() {
            let heading = |name: &str| match points.ncols() {
                1 => name.to_owned(),
                _ => format!("{name} {}", name_or_number(&facts.case_names, case)),
            };
            columns.extend(
                self.columns_of(case).into_iter().map(|(name, cells)| (heading(name), cells)),
            );
        }
        Page::new(1 + points.nrows(), move |row, out| {
            out.extend(columns.iter().map(|(name, cells)| match row.checked_sub(1) {
                None => Entry::label(name.clone()),
                Some(j) => cells.get(j).cloned().unwrap_or(Entry::number(f64::NAN)),
            }))
        })
    }

    fn columns_of(&self, case: usize) -> Vec<(&'static str, Vec<Entry<'a>>)> {
        let Inputs { points, weights, limits, .. } = self.inputs;
        let numbers =
            |values: &[f64]| values.iter().copied().map(Entry::number).collect::<Vec<_>>();
        let each = |quantity: Quantity| {
            (0..points.nrows()).map(|j| self.entry(quantity, j, case)).collect()
        };
        let given = |j: usize| {
            if self.results.solutions[(j, case)].is_nan() { f64::NAN } else { points[(j, case)] }
        };
        let mut columns = vec![
            ("given", (0..points.nrows()).map(|j| Entry::number(given(j))).collect()),
            ("solution", each(Quantity::Solution)),
            ("change", each(Quantity::Change)),
        ];
        let sigma = weights.sigma(case, points);
        columns.extend(sigma.as_ref().map(|sigma| ("given sigma", numbers(sigma))));
        if let Some((bounds, multipliers)) =
            limits.bounds.as_ref().zip(self.results.multipliers_of_bounds(case))
        {
            columns.push(("lower", numbers(bounds.lower.case(case))));
            columns.push(("upper", numbers(bounds.upper.case(case))));
            columns.push(("multiplier", numbers(&multipliers)));
        }
        if let Some(found) = self.results.statistics(case) {
            columns.extend([
                ("sigma", numbers(&found.sigma)),
                ("z", numbers(&found.z)),
                (
                    "remark",
                    statistics::remarks(&found, sigma.as_deref())
                        .into_iter()
                        .map(Entry::label)
                        .collect(),
                ),
                ("chi square", numbers(&[found.chi_square])),
                ("degrees of freedom", numbers(&[found.degrees_of_freedom as f64])),
                ("p value", numbers(&[found.p_value])),
            ]);
        }
        columns
    }

    fn cases(&self) -> Page<'_> {
        let (Inputs { facts, points, .. }, results) = (self.inputs, self.results);
        let names =
            ["case", "status", "distance", "chi square", "degrees of freedom", "p", "suspect"];
        Page::new(1 + points.ncols(), move |row, out| {
            let Some(case) = row.checked_sub(1) else {
                let count = if results.sigma_and_z().is_some() { names.len() } else { 3 };
                return out.extend(names[..count].iter().copied().map(Entry::label));
            };
            let (status, distance) = results.status_and_distance(case);
            out.push(Entry::label(name_or_number(&facts.case_names, case)));
            out.push(Entry::label(status.name()).marked(status != Status::Converged));
            out.push(Entry::number(distance));
            let Some(test) = results.test(case) else { return };
            out.extend(
                [test.chi_square, test.degrees_of_freedom as f64, test.p_value].map(Entry::number),
            );
            if test.p_value < Statistics::SIGNIFICANCE
                && let Some(found) = results.statistics(case)
            {
                let readings =
                    found.suspects().into_iter().map(|j| name_or_number(&facts.unknown_names, j));
                let rules = found
                    .suspect_equations()
                    .into_iter()
                    .map(|i| name_or_number(&facts.equation_names, i));
                out.push(Entry::label(
                    readings.chain(rules).take(many::FEW).collect::<Vec<_>>().join(", "),
                ));
            }
        })
    }

    /// The faults by rank, and then the other meters.
    fn meters(&self, z: &'a [f64]) -> Page<'_> {
        let (Inputs { facts, points, .. }, results) = (self.inputs, self.results);
        let names = [
            "meter",
            "checked readings",
            "mean z",
            "fault from",
            "fault to",
            "score",
            "bias",
            "bias in sigmas",
            "cannot be told from",
        ];
        let faulty = results
            .faults()
            .iter()
            .zip(&results.outcome.faults)
            .map(|(fault, named)| (fault.value, Some(named)));
        let sound =
            (0..points.nrows()).filter(|&j| results.faults().iter().all(|fault| fault.value != j));
        let meters: Vec<_> = faulty.chain(sound.map(|j| (j, None))).collect();
        Page::new(1 + meters.len(), move |row, out| {
            let Some(&(j, fault)) = row.checked_sub(1).map(|place| &meters[place]) else {
                return out.extend(names.map(Entry::label));
            };
            let scores =
                || z.iter().skip(j).step_by(points.nrows()).filter(|score| !score.is_nan());
            let count = scores().count() as f64;
            out.push(Entry::label(name_or_number(&facts.unknown_names, j)).marked(fault.is_some()));
            out.extend([count, scores().sum::<f64>() / count].map(Entry::number));
            if let Some(fault) = fault {
                out.extend([&fault.from, &fault.to].map(Entry::label));
                out.extend([fault.score, fault.bias, fault.bias_in_sigmas].map(Entry::number));
                out.push(Entry::label(fault.alike.join(", ")));
            }
        })
    }
}
