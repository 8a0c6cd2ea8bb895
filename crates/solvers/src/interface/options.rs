//! What the caller may choose.

use super::Route;
use super::error::check_vector;
use crate::{Error, Weights};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The method to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chooses blocks, factors and memory from the problem, and changes course if progress is poor.
    #[default]
    Auto,
    /// P-CRM: the circumcenter of the point and its reflections in all the sets.
    Pcrm,
    /// CRM: the circumcenter of the point and its successive reflections.
    Crm,
    /// F-SPM: a weighted mean of the point and its projections; uniform unless weights are given.
    Fspm,
    /// Cimmino's method: the mean of the projections.
    Cimmino,
    /// [Alternating projections](crate::methods::Alternating).
    Alternating,
    /// [The Douglas–Rachford method](crate::methods::DouglasRachford).
    DouglasRachford,
    /// [CRM in the product space](crate::methods::ProductCrm).
    ProductCrm,
    /// [Centralized CRM](crate::methods::CentralizedCrm).
    CentralizedCrm,
    /// [Dykstra's method](crate::methods::Dykstra), without acceleration.
    Dykstra,
    /// In a report: the method that was given to [`methods::run`](crate::methods::run).
    Custom,
}

impl Method {
    /// The methods that can be asked for by name.
    pub const ALL: &'static [Self] = &[
        Self::Auto,
        Self::Pcrm,
        Self::Crm,
        Self::Fspm,
        Self::Cimmino,
        Self::Alternating,
        Self::DouglasRachford,
        Self::ProductCrm,
        Self::CentralizedCrm,
        Self::Dykstra,
    ];

    /// Whether processes can share it, since it needs only sums over the sets.
    pub(crate) fn can_be_distributed(self) -> bool {
        matches!(self, Self::Auto | Self::Pcrm | Self::Fspm | Self::Cimmino | Self::ProductCrm)
    }

    /// The name that the command and the reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Pcrm => "pcrm",
            Self::Crm => "crm",
            Self::Fspm => "fspm",
            Self::Cimmino => "cimmino",
            Self::Alternating => "alternating",
            Self::DouglasRachford => "douglas-rachford",
            Self::ProductCrm => "product-crm",
            Self::CentralizedCrm => "centralized-crm",
            Self::Dykstra => "dykstra",
            Self::Custom => "custom",
        }
    }
}

impl std::str::FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let unknown = || {
            Error::Option(format!(
                "unknown method {name:?}; use {}",
                Self::ALL.iter().map(|method| method.name()).collect::<Vec<_>>().join(", ")
            ))
        };
        Self::ALL.iter().copied().find(|method| method.name() == name).ok_or_else(unknown)
    }
}

/// When a run ends, apart from its limits.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum StopRule {
    /// When the residual is at most the tolerance.
    #[default]
    Residual,
    /// When a step is no longer than this.
    Step(f64),
    /// When the error relative to the known solution (see [`Options::solution`]) is at most this.
    Error(f64),
}

/// The settings of a solve.
///
/// ```
/// use pcrm_solvers::{Method, Options};
/// let options = Options::new().method(Method::Pcrm).blocks(8).tolerance(1e-10);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) method: Method,
    pub(crate) blocks: Option<usize>,
    pub(crate) has_full_blocks: bool,
    pub(crate) memory: Option<usize>,
    pub(crate) weights: Option<Weights>,
    pub(crate) tolerance: f64,
    max_iterations: Option<usize>,
    pub(crate) time_limit: Option<Duration>,
    threads: Option<usize>,
    pub(crate) least_squares: bool,
    pub(crate) statistics: bool,
    pub(crate) multipliers: bool,
    pub(crate) rank_tolerance: Option<f64>,
    pub(crate) certify: bool,
    pub(crate) history: bool,
    pub(crate) stop: StopRule,
    pub(crate) solution: Option<Arc<[f64]>>,
    memory_budget: Option<usize>,
    pub(crate) routes: Option<Arc<[Route]>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            blocks: None,
            has_full_blocks: false,
            memory: None,
            weights: None,
            tolerance: Self::DEFAULT_TOLERANCE,
            max_iterations: None,
            time_limit: None,
            threads: None,
            least_squares: false,
            statistics: false,
            multipliers: false,
            rank_tolerance: None,
            certify: false,
            history: false,
            stop: StopRule::Residual,
            solution: None,
            memory_budget: None,
            routes: None,
        }
    }
}

impl Options {
    /// The tolerance unless another is set.
    pub const DEFAULT_TOLERANCE: f64 = 1e-12;

    /// The defaults, which need no tuning.
    pub fn new() -> Self {
        Self::default()
    }

    /// The method; [`Method::Auto`] by default.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Splits the rows, in order, into blocks whose sizes differ by at most one, the larger first.
    ///
    /// A named method defaults to the paper's ⌊rows / columns⌋ + 1, or to one block per weight.
    pub fn blocks(self, blocks: impl Into<Option<usize>>) -> Self {
        Self { blocks: blocks.into(), ..self }
    }

    /// For the paper's experiment: gives each of the [blocks](Self::blocks) ⌈rows / blocks⌉ rows, as
    /// its authors did. The last is short, and any that get no row are left out.
    #[doc(hidden)]
    pub fn full_blocks(self, has_full_blocks: bool) -> Self {
        Self { has_full_blocks, ..self }
    }

    /// How many earlier directions P-CRM keeps, within the memory budget. 0 is the paper's method.
    pub fn memory(self, directions: impl Into<Option<usize>>) -> Self {
        Self { memory: directions.into(), ..self }
    }

    /// The weights of [`Method::Fspm`].
    pub fn weights(self, weights: impl Into<Option<Weights>>) -> Self {
        Self { weights: weights.into(), ..self }
    }

    /// The largest [residual](crate::Report::residual) that counts as converged.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most sweeps: by default 10,000 for a named method and 100,000 for the automatic one.
    pub fn max_iterations(self, sweeps: impl Into<Option<usize>>) -> Self {
        Self { max_iterations: sweeps.into(), ..self }
    }

    /// The longest that a call may take. A factorization that has begun is finished first.
    pub fn time_limit(self, limit: impl Into<Option<Duration>>) -> Self {
        Self { time_limit: limit.into(), ..self }
    }

    /// The most threads; by default, and at most, one per core. The result does not depend on it.
    pub fn threads(self, threads: impl Into<Option<usize>>) -> Self {
        Self { threads: threads.into(), ..self }
    }

    /// Returns x0 + A⁺(b − A x0), with the rows unscaled, whether or not A x = b has a solution.
    pub fn least_squares(self, least_squares: bool) -> Self {
        Self { least_squares, ..self }
    }

    /// Fills in [`Report::statistics`](crate::Report::statistics), for about the cost of a factor.
    /// Without [`Problem::sigma`](crate::Problem::sigma), every standard deviation is 1.
    pub fn statistics(self, statistics: bool) -> Self {
        Self { statistics, ..self }
    }

    /// Fills in [`Report::multipliers`](crate::Report::multipliers) without bounds or inequalities
    /// too, which may cost a second solve.
    pub fn multipliers(self, multipliers: bool) -> Self {
        Self { multipliers, ..self }
    }

    /// Treats singular values below this share of the largest as zero, as `lstsq`'s `rcond` does.
    ///
    /// They are those of A with its rows and columns equilibrated, so units do not matter.
    pub fn rank_tolerance(self, share: impl Into<Option<f64>>) -> Self {
        Self { rank_tolerance: share.into(), ..self }
    }

    /// Pays for a factor if need be, so that the [rank](crate::Report::rank) is known and the error
    /// estimate covers every direction.
    pub fn certify(self, certify: bool) -> Self {
        Self { certify, ..self }
    }

    /// Keeps a [`Record`](crate::Record) of every sweep, which may cost a pass over A for each.
    pub fn history(self, history: bool) -> Self {
        Self { history, ..self }
    }

    /// When to stop; by default, on the residual.
    pub fn stop_rule(self, stop: StopRule) -> Self {
        Self { stop, ..self }
    }

    /// The known answer, for [`StopRule::Error`] and for the errors in the history.
    pub fn solution(self, solution: &[f64]) -> Self {
        Self { solution: Some(solution.into()), ..self }
    }

    /// The bytes that a factor may take, and likewise P-CRM's kept directions.
    ///
    /// By default 1 GiB, or the size of A if that is larger.
    pub fn memory_budget(self, bytes: impl Into<Option<usize>>) -> Self {
        Self { memory_budget: bytes.into(), ..self }
    }

    /// For tests: tries these routes in this order, whatever they cost. It is an error if none gives an answer.
    #[doc(hidden)]
    pub fn routes(self, routes: &[Route]) -> Self {
        Self { routes: Some(routes.into()), ..self }
    }

    /// The same limits for a side question, which the automatic method answers to the end.
    pub(crate) fn automatic(&self) -> Self {
        let Self { tolerance, time_limit, threads, memory_budget, .. } = *self;
        Self { tolerance, time_limit, threads, memory_budget, ..Self::new() }
    }

    /// Whether the caller leaves it open how the answer is found, and asks for at least one sweep.
    pub(crate) fn leaves_the_plan_open(&self) -> bool {
        self.method == Method::Auto
            && (self.blocks, self.memory, self.rank_tolerance) == (None, None, None)
            && self.stop == StopRule::Residual
            && self.iteration_limit() > 0
    }

    pub(crate) fn budget(&self, stored_entries: usize) -> usize {
        self.memory_budget.unwrap_or((8 * stored_entries).max(1 << 30))
    }

    pub(crate) fn iteration_limit(&self) -> usize {
        self.max_iterations.unwrap_or(if self.method == Method::Auto { 100_000 } else { 10_000 })
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.unwrap_or(usize::MAX).min(cores())
    }

    /// Checks everything that does not depend on the problem. Every solve begins with this.
    pub fn check(&self) -> Result<(), Error> {
        let refuse = |message: String| Err(Error::Option(message));
        let name = self.method.name();
        if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            return refuse(format!(
                "the tolerance must lie between 0 and 1, not {}",
                self.tolerance
            ));
        }
        if self.blocks == Some(0) || self.threads == Some(0) {
            return refuse(format!(
                "the number of {} must be at least 1",
                if self.blocks == Some(0) { "blocks" } else { "threads" }
            ));
        }
        if self.weights.is_some() && self.method != Method::Fspm {
            return refuse(format!(
                "weights belong to the method fspm, not {name}; to weigh the values, give their standard deviations as sigma"
            ));
        }
        if self.memory.is_some_and(|kept| kept > 0)
            && !matches!(self.method, Method::Pcrm | Method::Auto)
        {
            return refuse(format!("memory belongs to the methods pcrm and auto, not {name}"));
        }
        match self.rank_tolerance {
            Some(share) if !(0.0..1.0).contains(&share) => {
                return refuse(format!(
                    "the rank tolerance must be at least 0 and below 1, not {share}"
                ));
            }
            Some(_)
                if self.method != Method::Auto || self.blocks.is_some_and(|blocks| blocks > 1) =>
            {
                return refuse(
                    "a rank tolerance needs the method auto, with all rows in one block".into(),
                );
            }
            _ => {}
        }
        match self.stop {
            StopRule::Step(limit) | StopRule::Error(limit)
                if !(limit >= 0.0 && limit.is_finite()) =>
            {
                refuse(format!("the stop rule's limit must be 0 or more, not {limit}"))
            }
            StopRule::Error(_) if self.solution.is_none() => {
                refuse("stopping on the error needs the known solution".into())
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn check_for(&self, dimension: usize) -> Result<(), Error> {
        self.check()?;
        self.solution
            .as_ref()
            .map_or(Ok(()), |solution| check_vector("the known solution", dimension, solution))
    }
}

fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}
