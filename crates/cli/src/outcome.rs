//! The result of `project`, in the shape of its JSON report.

use pcrm_solvers::{Progress, Record, Report, Statistics, Status, Warning};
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
    /// With several points or right-hand sides: each one's outcome. The fields above are then sums, or the worst.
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
}

impl Doubt {
    fn new(warning: Warning) -> Self {
        let rank_tol = match warning {
            Warning::RoundedEntries { rank_tolerance, .. } => Some(rank_tolerance),
            _ => None,
        };
        Self { name: warning.name(), message: warning.to_string(), rank_tol }
    }

    /// The first of each kind that any of the points has.
    fn of_all(points: &[Outcome]) -> Vec<Self> {
        let mut kinds: Vec<Self> = Vec::new();
        for doubt in points.iter().flat_map(|point| &point.warnings) {
            if kinds.iter().all(|kind| kind.name != doubt.name) {
                kinds.push(doubt.clone());
            }
        }
        kinds
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct Misfit {
    pub(crate) misfit: f64,
    pub(crate) rounding_sized: bool,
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
            residual: report.residual,
            distance: report.distance,
            error_estimate: report.error_estimate,
            ill_conditioned: report.is_ill_conditioned(tolerance),
            rank: report.rank,
            warnings: report.warnings.iter().copied().map(Doubt::new).collect(),
            inconsistency: report.inconsistency.as_ref().map(|found| Misfit {
                misfit: found.misfit,
                rounding_sized: found.is_rounding_sized(),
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
            points: Vec::new(),
            history: Vec::new(),
        }
    }

    /// The outcome of one or more points.
    pub(crate) fn of_all(mut points: Vec<Self>) -> Self {
        if points.len() == 1 {
            return points.remove(0);
        }
        let largest = |field: fn(&Self) -> f64| points.iter().map(field).fold(0.0, f64::max);
        let total = |field: fn(&Self) -> f64| points.iter().map(field).sum();
        let worst =
            points.iter().max_by_key(|point| point.exit_code()).expect("there is a point").clone();
        Self {
            iterations: points.iter().map(|point| point.iterations).sum(),
            projections: points.iter().map(|point| point.projections).sum(),
            residual: largest(|point| point.residual),
            distance: largest(|point| point.distance),
            error_estimate: points.iter().filter_map(|point| point.error_estimate).reduce(f64::max),
            ill_conditioned: points.iter().any(|point| point.ill_conditioned),
            // An unknown rank is the least.
            rank: points.iter().map(|point| point.rank).min().flatten(),
            warnings: Doubt::of_all(&points),
            seconds: Seconds {
                read: 0.0,
                setup: total(|point| point.seconds.setup),
                solve: total(|point| point.seconds.solve),
            },
            statistics: points
                .iter()
                .filter_map(|point| point.statistics.as_ref())
                .min_by(|left, right| left.p_value.total_cmp(&right.p_value))
                .cloned(),
            points,
            ..worst
        }
    }

    /// The outcome of each solve.
    pub(crate) fn cases(&self) -> &[Self] {
        if self.points.is_empty() { std::slice::from_ref(self) } else { &self.points }
    }

    pub(crate) fn exit_code(&self) -> u8 {
        match self.status {
            Status::Converged => 0,
            Status::Inconsistent => 3,
            Status::Interrupted => 130,
            _ => 4,
        }
    }

    /// Each point's history.
    pub(crate) fn histories(&self) -> Vec<&[Record]> {
        self.cases().iter().map(|case| &case.history[..]).collect()
    }
}
