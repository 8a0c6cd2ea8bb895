//! The result of `project`, in the shape of its JSON report.

use pcrm_solvers::faer::Mat;
use pcrm_solvers::{CaseReports, Progress, Record, Report, Statistics, Status, Warning};
use serde::{Serialize, Serializer};
use std::time::Duration;

#[derive(Clone, Serialize)]
pub(crate) struct Outcome {
    #[serde(serialize_with = "by_name")]
    pub(crate) status: Status,
    pub(crate) method: &'static str,
    pub(crate) blocks: usize,
    pub(crate) iterations: usize,
    pub(crate) projections: usize,
    pub(crate) evaluations: usize,
    pub(crate) residual: f64,
    pub(crate) distance: f64,
    pub(crate) error_estimate: Option<f64>,
    pub(crate) ill_conditioned: bool,
    pub(crate) rank: Option<usize>,
    pub(crate) warnings: Vec<Doubt>,
    pub(crate) inconsistency: Option<Misfit>,
    #[serde(serialize_with = "crate::statistics::as_json")]
    pub(crate) statistics: Option<Statistics>,
    pub(crate) multipliers: Option<Multipliers>,
    pub(crate) plan: Vec<Stage>,
    pub(crate) seconds: Seconds,
    /// The meters that read wrongly through a period of the cases.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) faults: Vec<crate::many::NamedFault>,
    /// With several points or right-hand sides, if a file needs them: each one's outcome. The fields above are then sums, or the worst.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) points: Vec<Outcome>,
    #[serde(skip)]
    pub(crate) history: Vec<Record>,
}

fn by_name<S: Serializer>(status: &Status, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(status.name())
}

#[derive(Clone, Serialize)]
pub(crate) struct Doubt {
    pub(crate) name: &'static str,
    pub(crate) message: String,
    /// The one that it suggests.
    rank_tol: Option<f64>,
    /// How many cases have it.
    #[serde(skip)]
    pub(crate) cases: usize,
}

impl Doubt {
    fn new(warning: Warning) -> Self {
        let rank_tol = match warning {
            Warning::RoundedEntries { rank_tolerance, .. } => Some(rank_tolerance),
            _ => None,
        };
        let flag =
            rank_tol.map_or(String::new(), |tolerance| format!(" (--rank-tol {tolerance:e})"));
        Self { name: warning.name(), message: format!("{warning}{flag}"), rank_tol, cases: 1 }
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct Misfit {
    pub(crate) misfit: f64,
    pub(crate) rounding_sized: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) due_to_covariance: bool,
    pub(crate) rows: Vec<InvolvedRow>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) inequalities: Vec<InvolvedRow>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) bounds: Vec<InvolvedRow>,
}

/// The labels of each kind of constraint, where it has any.
#[derive(Clone, Copy, Default)]
pub(crate) struct Names<'a> {
    pub(crate) equations: &'a [String],
    pub(crate) inequalities: &'a [String],
    pub(crate) unknowns: &'a [String],
}

#[derive(Clone, Serialize)]
pub(crate) struct Multipliers {
    equations: Vec<f64>,
    inequalities: Vec<f64>,
    pub(crate) bounds: Vec<f64>,
    /// The table has the unknowns' labels, but nothing else lists the rows'.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    equation_labels: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    inequality_labels: Vec<String>,
}

fn involved(shares: &[(usize, f64)], labels: &[String]) -> Vec<InvolvedRow> {
    let named = |&(row, share): &(usize, f64)| InvolvedRow {
        row: row + 1,
        label: labels.get(row).cloned(),
        share,
    };
    shares.iter().map(named).collect()
}

#[derive(Clone, Serialize)]
pub(crate) struct InvolvedRow {
    /// From 1.
    pub(crate) row: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) label: Option<String>,
    pub(crate) share: f64,
}

#[derive(Clone, Serialize)]
pub(crate) struct Stage {
    pub(crate) route: &'static str,
    pub(crate) strategy: &'static str,
    pub(crate) least_squares: bool,
    pub(crate) blocks: usize,
    pub(crate) memory: usize,
    pub(crate) iterations: usize,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Seconds {
    pub(crate) read: f64,
    pub(crate) setup: f64,
    pub(crate) solve: f64,
}

impl Outcome {
    pub(crate) fn new(report: Report, tolerance: f64, names: Names<'_>) -> Self {
        let stages = report.plan.iter().map(|stage| Stage {
            route: stage.route,
            strategy: stage.strategy.name(),
            least_squares: stage.least_squares,
            blocks: stage.blocks,
            memory: stage.memory,
            iterations: stage.iterations,
        });
        Self {
            status: report.status,
            method: report.method.name(),
            blocks: report.blocks,
            iterations: report.iterations,
            projections: report.projections,
            evaluations: report.evaluations,
            residual: report.residual,
            distance: report.distance,
            error_estimate: report.error_estimate,
            ill_conditioned: report.is_ill_conditioned(tolerance),
            rank: report.rank,
            warnings: report.warnings.iter().copied().map(Doubt::new).collect(),
            inconsistency: report.inconsistency.as_ref().map(|found| Misfit {
                misfit: found.misfit,
                rounding_sized: found.is_rounding_sized(),
                due_to_covariance: found.is_due_to_covariance,
                rows: involved(&found.rows, names.equations),
                inequalities: involved(&found.inequalities, names.inequalities),
                bounds: involved(&found.bounds, names.unknowns),
            }),
            multipliers: report.multipliers.map(|found| Multipliers {
                equations: found.equations,
                inequalities: found.inequalities,
                bounds: found.bounds,
                equation_labels: names.equations.to_vec(),
                inequality_labels: names.inequalities.to_vec(),
            }),
            statistics: report.statistics,
            plan: stages.collect(),
            seconds: Seconds {
                read: 0.0,
                setup: report.setup_time.as_secs_f64(),
                solve: report.solve_time.as_secs_f64(),
            },
            faults: Vec::new(),
            points: Vec::new(),
            history: report.history,
        }
    }

    /// The outcome if the run has to end in the factorization that follows `best`.
    pub(crate) fn unfinished(
        method: &'static str,
        best: &Progress<'_>,
        start: &[f64],
        elapsed: Duration,
    ) -> Self {
        Self {
            status: Status::Interrupted,
            method,
            blocks: 1,
            iterations: best.iteration,
            projections: best.projections,
            evaluations: best.projections,
            residual: best.residual,
            distance: best
                .point
                .iter()
                .zip(start)
                .fold(0.0, |length, (to, from)| (to - from).hypot(length)),
            error_estimate: None,
            ill_conditioned: false,
            rank: None,
            warnings: Vec::new(),
            inconsistency: None,
            statistics: None,
            multipliers: None,
            plan: Vec::new(),
            seconds: Seconds { solve: elapsed.as_secs_f64(), ..Seconds::default() },
            faults: Vec::new(),
            points: Vec::new(),
            history: Vec::new(),
        }
    }

    /// The sums, or the worst, of many cases. `whole` makes the outcome of one.
    pub(crate) fn of_all(
        reports: &CaseReports,
        tolerance: f64,
        whole: impl Fn(usize) -> Self,
    ) -> Self {
        let cases = 0..reports.len();
        let mut all = whole(
            cases.clone().rev().max_by_key(|&case| exit_code(reports.status(case))).unwrap_or(0),
        );
        (all.iterations, all.projections, all.evaluations, all.seconds, all.warnings) =
            Default::default();
        for own in
            cases.clone().map(|case| Self::new(reports.brief(case), tolerance, Names::default()))
        {
            all.iterations += own.iterations;
            all.projections += own.projections;
            all.evaluations += own.evaluations;
            (all.residual, all.distance) =
                (all.residual.max(own.residual), all.distance.max(own.distance));
            all.error_estimate =
                all.error_estimate.into_iter().chain(own.error_estimate).reduce(f64::max);
            // An unknown rank is the least.
            (all.ill_conditioned, all.rank) =
                (all.ill_conditioned || own.ill_conditioned, all.rank.min(own.rank));
            all.seconds.solve += own.seconds.solve;
            for doubt in own.warnings {
                match all.warnings.iter_mut().find(|kind| kind.name == doubt.name) {
                    Some(kind) => kind.cases += 1,
                    None => all.warnings.push(doubt),
                }
            }
        }
        let p_values = reports
            .statistics()
            .into_iter()
            .flat_map(|all| cases.clone().map(|case| (all.p_value(case), case)));
        let least = p_values
            .filter(|found| !found.0.is_nan())
            .min_by(|left, right| left.0.total_cmp(&right.0));
        Self { statistics: least.and_then(|(_, case)| reports.report(case).statistics), ..all }
    }

    /// The outcome of each solve.
    pub(crate) fn cases(&self) -> &[Self] {
        if self.points.is_empty() { std::slice::from_ref(self) } else { &self.points }
    }

    pub(crate) fn exit_code(&self) -> u8 {
        exit_code(self.status)
    }

    /// Each point's history.
    pub(crate) fn histories(&self) -> Vec<&[Record]> {
        self.cases().iter().map(|case| &case.history[..]).collect()
    }
}

fn exit_code(status: Status) -> u8 {
    match status {
        Status::Converged => 0,
        Status::Inconsistent => 3,
        Status::Interrupted => 130,
        _ => 4,
    }
}

/// All that a run of `project` found.
pub(crate) struct Results {
    /// A case in each column.
    pub(crate) solutions: Mat<f64>,
    pub(crate) outcome: Outcome,
    /// With several cases.
    pub(crate) reports: Option<CaseReports>,
    /// The case and the unknown of each gap that the rules leave open, in order.
    pub(crate) undetermined_gaps: Vec<(usize, usize)>,
}

/// One case's χ² test.
#[derive(Clone, Copy)]
pub(crate) struct Test {
    pub(crate) chi_square: f64,
    pub(crate) degrees_of_freedom: usize,
    pub(crate) p_value: f64,
}

impl Results {
    /// A result as people get it, for whom a gap that the rules leave open stays a gap.
    pub(crate) fn shown(&self, j: usize, case: usize) -> f64 {
        if self.undetermined_gaps.binary_search(&(case, j)).is_ok() {
            f64::NAN
        } else {
            self.solutions[(j, case)]
        }
    }

    pub(crate) fn status_and_distance(&self, case: usize) -> (Status, f64) {
        match &self.reports {
            Some(reports) => (reports.status(case), reports.brief(case).distance),
            None => (self.outcome.status, self.outcome.distance),
        }
    }

    pub(crate) fn multipliers_of_bounds(&self, case: usize) -> Option<Vec<f64>> {
        match &self.reports {
            Some(reports) => Some(reports.report(case).multipliers?.bounds),
            None => Some(self.outcome.multipliers.as_ref()?.bounds.clone()),
        }
    }

    pub(crate) fn test(&self, case: usize) -> Option<Test> {
        let Some(reports) = &self.reports else {
            let &Statistics { chi_square, degrees_of_freedom, p_value, .. } =
                self.outcome.statistics.as_ref()?;
            return Some(Test { chi_square, degrees_of_freedom, p_value });
        };
        let all = reports.statistics().filter(|_| reports.status(case) == Status::Converged)?;
        Some(Test {
            chi_square: all.chi_square[case],
            degrees_of_freedom: all.degrees_of_freedom[case] as usize,
            p_value: all.p_value(case),
        })
    }

    /// One case's statistics, if it has any.
    pub(crate) fn statistics(&self, case: usize) -> Option<Statistics> {
        self.reports.as_ref().map_or_else(
            || self.outcome.statistics.clone(),
            |reports| reports.statistics().and_then(|_| reports.report(case).statistics),
        )
    }

    /// The standard deviations and the z-scores, one case after the other.
    pub(crate) fn sigma_and_z(&self) -> Option<[&[f64]; 2]> {
        match &self.reports {
            Some(reports) => reports.statistics().map(|all| [&all.sigma[..], &all.z]),
            None => self.outcome.statistics.as_ref().map(|own| [&own.sigma[..], &own.z]),
        }
    }

    pub(crate) fn faults(&self) -> &[pcrm_solvers::Fault] {
        self.reports.as_ref().map_or(&[], CaseReports::faults)
    }
}
