//! One timed run, with every step checked against the bounds.

use crate::timing::{Timed, timed};
use anyhow::{Context, Result};
use pcrm_bench_cli::Problem;
use pcrm_solvers::geom::Rate;
use pcrm_solvers::{
    AffineSet, AffineSubspace, Method, Options, Status, StopRule, Unobserved, Weights, analyze,
    project_with,
};
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Contender {
    Pcrm,
    PcrmOneThread,
    Crm,
    Cimmino,
    UniformFspm,
    #[serde(rename = "pcrm-with-memory")]
    Memory,
}

impl Contender {
    pub(super) const ALL: [Self; 6] = [
        Self::Pcrm,
        Self::PcrmOneThread,
        Self::Crm,
        Self::Cimmino,
        Self::UniformFspm,
        Self::Memory,
    ];

    pub(super) fn name(self) -> &'static str {
        [
            "P-CRM",
            "P-CRM, one thread",
            "CRM",
            "Cimmino",
            "uniform F-SPM",
            "P-CRM with memory (extension)",
        ][self as usize]
    }

    fn options(self) -> Options {
        let pcrm = Options::new().method(Method::Pcrm);
        match self {
            Self::Pcrm => pcrm,
            Self::PcrmOneThread => pcrm.threads(1),
            Self::Memory => pcrm.memory(5000),
            Self::Crm => pcrm.method(Method::Crm),
            Self::Cimmino => pcrm.method(Method::Cimmino),
            Self::UniformFspm => pcrm.method(Method::Fspm),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Rule {
    /// A step of at most 1e-5, as in the authors' script.
    Step,
    /// A relative error of at most 1e-5, as in the paper's text.
    Error,
    /// A relative error of at most 1e-8, for the wide systems.
    Tight,
}

/// The paper's rate and the sharper one.
#[derive(Clone, Copy)]
struct Rates {
    paper: Rate,
    sharper: f64,
}

pub(super) struct Bounds {
    blocks: usize,
    /// How far rounding may lift a relative error above its bound.
    rounding: f64,
    pcrm: Rates,
    cimmino: Rates,
    uniform: Rates,
}

impl Bounds {
    pub(super) fn of(problem: &Problem, blocks: usize) -> Result<Self> {
        let analysis = analyze(problem.matrix(), &Options::new().blocks(blocks).full_blocks(true))?;
        let blocks = analysis.blocks;
        let (paper, spectrum) = (
            analysis.paper_bound.context("the problem is too large for exact bounds")?,
            analysis.spectrum,
        );
        let (matrix, b) = (problem.matrix(), problem.b());
        let a = matrix.as_dense().context("the experiment needs a dense matrix")?;
        let mut rounding = 0.0_f64;
        let full = b.len().div_ceil(blocks);
        for rows in (0..blocks).map(|block| block * full..b.len().min((block + 1) * full)) {
            let set = AffineSubspace::from_equations(a.subrows(rows.start, rows.len()), &b[rows])?;
            rounding = rounding.max(set.uncertainty());
        }
        Ok(Self {
            blocks,
            // A circumcenter combines the errors of all the sets.
            rounding: rounding * blocks as f64,
            pcrm: Rates { paper: paper.pcrm_rate(), sharper: spectrum.pcrm_rate().value() },
            cimmino: Rates {
                paper: paper.fspm_rate(&Weights::cimmino(blocks)),
                sharper: spectrum.fspm_rate().value(),
            },
            // Uniform weights are Cimmino's times l / (l + 1), and so is λ.
            uniform: Rates {
                paper: paper.fspm_rate(&Weights::uniform(blocks)),
                sharper: 1.0 - spectrum.smallest * blocks as f64 / (blocks + 1) as f64,
            },
        })
    }

    fn rates(&self, contender: Contender) -> Option<Rates> {
        match contender {
            Contender::Pcrm | Contender::PcrmOneThread | Contender::Memory => Some(self.pcrm),
            Contender::Cimmino => Some(self.cimmino),
            Contender::UniformFspm => Some(self.uniform),
            Contender::Crm => None,
        }
    }
}

#[derive(Serialize)]
pub(super) struct Run {
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) coherence: Option<f64>,
    pub(super) angle: Option<f64>,
    pub(super) blocks: usize,
    pub(super) method: Contender,
    pub(super) rule: Rule,
    pub(super) stopped_by_rule: bool,
    pub(super) sweeps: usize,
    pub(super) projections: usize,
    pub(super) error: f64,
    pub(super) setup_seconds: f64,
    pub(super) iteration_seconds: f64,
    /// The largest factor by which one step shrank the error.
    pub(super) observed_rate: f64,
    pub(super) sharper_rate: Option<f64>,
    /// log₁₀(1 − rate), since the paper's rates round to 1.
    pub(super) paper_rate_log10_gap: Option<f64>,
    pub(super) violations: usize,
    /// Whether a second run, on all threads and recording its errors, gave the same bits.
    pub(super) repeatable: bool,
    /// The relative error at the start and after each sweep.
    #[serde(skip)]
    pub(super) errors: Vec<f64>,
}

impl Run {
    pub(super) fn new(
        problem: &Problem,
        bounds: &Bounds,
        method: Contender,
        rule: Rule,
    ) -> Result<Self> {
        let (stop, limit) = match rule {
            Rule::Step => (StopRule::Step(1e-5), 10_000),
            Rule::Error => (StopRule::Error(1e-5), 10_000),
            Rule::Tight => (StopRule::Error(1e-8), 1_000_000),
        };
        let solution = problem.solution().context("the experiment needs a known solution")?;
        let options = method
            .options()
            .blocks(bounds.blocks)
            .full_blocks(true)
            .stop_rule(stop)
            .max_iterations(limit)
            .solution(solution);
        let solve = |options: &Options| {
            project_with(problem.matrix(), problem.b(), problem.start(), options, &mut Unobserved)
        };
        // A history costs a pass over A per sweep, so the timed run keeps none. Only the step rule's times are shown.
        let Timed { solution: timed, setup, iterations } = match rule {
            Rule::Step => timed(problem, &options)?,
            Rule::Error | Rule::Tight => Timed::once(solve(&options)?),
        };
        let recorded = solve(&options.threads(None).history(true))?;
        let errors: Vec<f64> = problem
            .error_of(problem.start())
            .into_iter()
            .chain(recorded.report.history.iter().filter_map(|record| record.error))
            .collect();
        let rates = bounds.rates(method);
        let exceeds = |rate: f64| {
            errors
                .windows(2)
                .filter(|pair| !pair[1].le(&(rate * pair[0] + bounds.rounding)))
                .count()
        };
        Ok(Self {
            rows: problem.b().len(),
            columns: solution.len(),
            coherence: None,
            angle: None,
            blocks: bounds.blocks,
            method,
            rule,
            stopped_by_rule: matches!(timed.report.status, Status::RuleMet | Status::Converged),
            sweeps: timed.report.iterations,
            projections: timed.report.projections,
            error: problem.error_of(&timed.x).unwrap_or(f64::NAN),
            setup_seconds: setup,
            iteration_seconds: iterations,
            observed_rate: errors
                .windows(2)
                .filter(|pair| pair[0] > 1e2 * bounds.rounding)
                .map(|pair| pair[1] / pair[0])
                .fold(0.0, f64::max),
            sharper_rate: rates.map(|rates| rates.sharper),
            paper_rate_log10_gap: rates.map(|rates| rates.paper.ln_gap() / std::f64::consts::LN_10),
            violations: rates
                .map_or(0, |rates| exceeds(rates.paper.value()) + exceeds(rates.sharper)),
            repeatable: timed.x == recorded.x && errors.len() == timed.report.iterations + 1,
            errors,
        })
    }

    pub(super) fn failures(&self) -> Vec<String> {
        let checks = [
            (self.stopped_by_rule, "did not meet its stopping rule".into()),
            (self.error <= 1e-5, format!("ended with an error of {:.1e}", self.error)),
            (
                self.violations == 0,
                format!(
                    "broke a rate bound in {} steps, with the errors {:?}",
                    self.violations,
                    &self.errors[..self.errors.len().min(12)]
                ),
            ),
            (self.repeatable, "gave other bits when repeated".into()),
        ];
        checks
            .into_iter()
            .filter(|check| !check.0)
            .map(|check| {
                format!("{} on {} × {} {}", self.method.name(), self.rows, self.columns, check.1)
            })
            .collect()
    }
}
