//! The words on many cases, which fit one screen: how many went how, and which meters are at fault.

use crate::facts::Facts;
use crate::figures::rounded_to;
use pcrm_formats::labels::listed;
use pcrm_solvers::{CaseReports, Fault, Statistics, Status};
use pcrm_tables::internal::{count, name_or_number};
use serde::Serialize;

/// Up to this many cases are told of one by one.
pub(crate) const FEW: usize = 5;

#[derive(Clone, Serialize)]
pub(crate) struct NamedFault {
    pub(crate) meter: String,
    /// The first and the last case of the period.
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) score: f64,
    pub(crate) bias: f64,
    pub(crate) bias_in_sigmas: f64,
    pub(crate) alike: Vec<String>,
}

impl NamedFault {
    pub(crate) fn new(fault: &Fault, facts: &Facts) -> Self {
        let (meter, case) = (
            |&j: &usize| name_or_number(&facts.unknown_names, j),
            |case: usize| name_or_number(&facts.case_names, case),
        );
        let (&Fault { score, bias, bias_in_sigmas, .. }, alike) =
            (fault, fault.alike.iter().map(meter).collect());
        Self {
            meter: meter(&fault.value),
            from: case(fault.cases.start),
            to: case(fault.cases.end - 1),
            score,
            bias,
            bias_in_sigmas,
            alike,
        }
    }

    fn in_words(&self) -> String {
        let Self { meter, from, to, score, bias, bias_in_sigmas, alike } = self;
        let period = if from == to { format!("at {from}") } else { format!("from {from} to {to}") };
        let alike = listed(alike.iter())
            .map_or(String::new(), |others| format!("; it cannot be told from {others}"));
        let direction = if *bias > 0.0 { "high" } else { "low" };
        format!(
            "{meter:?} reads {} too {direction} ({:.1} σ) {period}, with a score of {:.1}{alike}",
            rounded_to(bias.abs(), 3),
            bias_in_sigmas.abs(),
            score.abs()
        )
    }
}

/// A fault lasts through a period, so only many cases in time order can show one.
pub(crate) fn can_have_faults(facts: &Facts, cases: usize) -> bool {
    cases > FEW && facts.cases.are_in_time_order()
}

fn named(facts: &Facts, cases: &[usize]) -> String {
    const SHOWN: usize = 3;
    let shown: Vec<String> =
        cases.iter().take(SHOWN).map(|&case| name_or_number(&facts.case_names, case)).collect();
    shown.join(", ") + if cases.len() > SHOWN { ", …" } else { "" }
}

/// A line for each status, with the first cases that failed, and one for the test.
pub(crate) fn counts(reports: &CaseReports, facts: &Facts) -> Vec<String> {
    let mut kinds: Vec<(Status, Vec<usize>)> = vec![(Status::Converged, Vec::new())];
    for case in 0..reports.len() {
        match kinds.iter_mut().find(|kind| kind.0 == reports.status(case)) {
            Some(kind) => kind.1.push(case),
            None => kinds.push((reports.status(case), vec![case])),
        }
    }
    let line = |(status, cases): &(Status, Vec<usize>)| match status {
        Status::Converged => format!("{} converged", count(cases.len(), facts.case_noun)),
        Status::Inconsistent => format!("{} had no solution: {}", cases.len(), named(facts, cases)),
        other => format!("{} ended as {}: {}", cases.len(), other.name(), named(facts, cases)),
    };
    let mut lines: Vec<String> = kinds.iter().filter(|_| kinds.len() > 1).map(line).collect();
    lines.extend(
        (0..reports.len()).find_map(|case| {
            Some(format!("in {}, {}", named(facts, &[case]), reports.error(case)?))
        }),
    );
    if let Some(all) = reports.statistics() {
        let tested = || (0..reports.len()).filter(|&case| all.degrees_of_freedom[case] > 0);
        let (failed, by_chance) = (
            tested().filter(|&case| all.p_value(case) < Statistics::SIGNIFICANCE).count(),
            tested().count() as f64 * Statistics::SIGNIFICANCE,
        );
        lines.push(format!("{failed} of {} failed the chi-square test at 5%, where sound data would fail in about {by_chance:.0}", tested().count()));
    }
    lines
}

/// The lines that a user must not miss.
pub(crate) fn warnings(reports: &CaseReports, faults: &[NamedFault], facts: &Facts) -> Vec<String> {
    let (mut lines, n) =
        (Vec::new(), reports.statistics().map_or(0, |all| all.sigma.len() / reports.len()));
    let is_open = |&case: &usize| {
        reports.statistics().is_some_and(|all| all.sigma[case * n..][..n].contains(&f64::INFINITY))
    };
    let open: Vec<usize> = (0..reports.len()).filter(is_open).collect();
    if !open.is_empty() {
        lines.push(format!(
            "warning: gaps leave some values undetermined in {} ({}); their sigma is inf",
            count(open.len(), facts.case_noun),
            named(facts, &open)
        ));
    }
    if !faults.is_empty() {
        lines.push("warning: some meters read wrongly; by their evidence over all cases:".into());
        lines.extend(
            faults.iter().zip(1..).map(|(fault, rank)| format!("  {rank}. {}", fault.in_words())),
        );
    }
    lines
}
