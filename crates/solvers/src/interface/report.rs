//! What a solve returns.

use crate::{Method, Statistics};
use std::fmt;
use std::time::Duration;

/// A point, and how it was found.
#[derive(Clone, Debug)]
#[must_use = "check report.status before using x"]
#[non_exhaustive]
pub struct Solution {
    /// The nearest solution if the status is [`Status::Converged`]; otherwise the best point found.
    pub x: Vec<f64>,
    /// How the solve went.
    pub report: Report,
}

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The residual, computed from all of A at the returned point, is within the tolerance.
    Converged,
    /// A step or error [`StopRule`](crate::StopRule) was met while the residual was still larger.
    RuleMet,
    /// The equations have no common solution; the point fits them best with rows of unit length.
    Inconsistent,
    /// The limit on sweeps was reached.
    IterationLimit,
    /// The time limit was reached.
    TimeLimit,
    /// Rounding errors prevent further progress.
    Stalled,
    /// The observer ended the run.
    Interrupted,
}

impl Status {
    /// The name that the command and the reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::RuleMet => "rule-met",
            Self::Inconsistent => "inconsistent",
            Self::IterationLimit => "iteration-limit",
            Self::TimeLimit => "time-limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// The statistics of one solve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub status: Status,
    /// The method that was asked for.
    pub method: Method,
    /// What was run, in order. Empty if the start was already a solution.
    pub plan: Vec<Stage>,
    /// The number of blocks or sets in the last stage.
    pub blocks: usize,
    /// Sweeps, each one projection per block.
    pub iterations: usize,
    /// The nominal projections onto blocks or sets: one onto each in every sweep.
    pub projections: usize,
    /// How often a block or a set was really projected onto, for steps, residuals and checks alike.
    /// It is [`Self::projections`] for the solvers that work on equations and bounds in other ways.
    pub evaluations: usize,
    /// ‖D(Ax − b)‖ / max(‖x‖, ‖x0‖, ‖Db‖), where D scales each row to unit length.
    ///
    /// For least squares it is ‖Aᵀ(Ax − b)‖ / (‖A‖_F · max(ν‖x‖, ν‖x0‖, ‖b‖)), where ν is the
    /// length of the longest row. For a list of sets, the distances to them stand for D(Ax − b).
    pub residual: f64,
    /// ‖x − x0‖, in the weighted norm if there are weights.
    pub distance: f64,
    /// An estimate of the error in x, relative to max(‖x‖, ‖x0‖); `None` if the run gave no basis
    /// for one. It is meant to be right to an order of magnitude or to err on the large side.
    /// Unless [`Self::rank`] is known, it covers only the directions that showed in the residual.
    pub error_estimate: Option<f64>,
    /// The number of independent equations, where a factor has found it. See
    /// [`Options::certify`](crate::Options::certify).
    pub rank: Option<usize>,
    /// Doubts that neither the status nor [`Self::is_ill_conditioned`] expresses.
    pub warnings: Vec<crate::Warning>,
    /// Why the status is [`Status::Inconsistent`].
    pub inconsistency: Option<Inconsistency>,
    /// For a converged solve with [`Options::statistics`](crate::Options::statistics).
    pub statistics: Option<Statistics>,
    /// For a problem with bounds or inequalities, or with [`Options::multipliers`](crate::Options::multipliers).
    pub multipliers: Option<Multipliers>,
    /// Time spent checking, scaling and factoring during this call.
    pub setup_time: Duration,
    /// The rest of the call's time.
    pub solve_time: Duration,
    /// One record for each sweep, if [`Options::history`](crate::Options::history) is on.
    pub history: Vec<Record>,
    pub(crate) tolerance: f64,
}

impl Report {
    /// Whether x can be used as it is: the solve converged, with no warning, and is not
    /// [ill-conditioned](Self::is_ill_conditioned) for its own tolerance.
    pub fn is_trustworthy(&self) -> bool {
        self.status == Status::Converged
            && self.warnings.is_empty()
            && !self.is_ill_conditioned(self.tolerance)
    }

    /// Whether the error may be far larger than the residual and `tolerance` suggest.
    pub fn is_ill_conditioned(&self, tolerance: f64) -> bool {
        self.error_estimate.is_some_and(|error| error > warning_threshold(tolerance))
    }
}

/// One line with the status and the main figures, and one for each warning.
impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { status, iterations, distance, residual, .. } = self;
        let noun = if *iterations == 1 { "sweep" } else { "sweeps" };
        write!(
            out,
            "{status} after {iterations} {noun}: distance {distance:.4e}, residual {residual:.1e}"
        )?;
        if let Some(error) = self.error_estimate {
            write!(out, ", estimated error {error:.0e}")?;
        }
        if self.is_ill_conditioned(self.tolerance) {
            write!(
                out,
                "\nwarning: the problem is ill-conditioned, so a small residual is not a small error"
            )?;
        }
        self.warnings.iter().try_for_each(|warning| write!(out, "\nwarning: {warning}"))
    }
}

/// The y, z and w with x − x0 = Σ (Aᵀy + Gᵀz + w), where Σ is the covariance.
///
/// A multiplier is positive on a lower side, negative on an upper one, and exactly 0 elsewhere. Those
/// of least squares belong to the fit: y is the weighted residual, and Aᵀy + Gᵀz + w = 0. With the
/// entropy, x = x0 · exp(sign(x0) · (Aᵀy + Gᵀz + w)).
///
/// If the status is [`Status::Inconsistent`] they prove it instead: Aᵀy + Gᵀz + w = 0, while the sum
/// of each multiplier times its side is positive. A value with σ = 0 has its x0 for both sides.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Multipliers {
    /// y, one for each equation.
    pub equations: Vec<f64>,
    /// z, one for each inequality.
    pub inequalities: Vec<f64>,
    /// w, one for each unknown.
    pub bounds: Vec<f64>,
}

/// The relative error from which a result is called ill-conditioned.
pub(crate) fn warning_threshold(tolerance: f64) -> f64 {
    // Nobody is surprised to lose four digits of the tolerance, or to keep eight.
    const EXPECTED_LOSS: f64 = 1e4;
    const NEGLIGIBLE: f64 = 1e-8;
    // However loose the tolerance, fewer than two digits deserve a warning.
    const GROSS: f64 = 1e-2;
    (EXPECTED_LOSS * tolerance).clamp(NEGLIGIBLE, GROSS)
}

/// The state after one sweep.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// The sweep's number, from 1.
    pub iteration: usize,
    /// As [`Report::residual`].
    pub residual: f64,
    /// The length of the step.
    pub step: f64,
    /// The error relative to [`Options::solution`](crate::Options::solution), if that was given.
    pub error: Option<f64>,
}

/// The part of the right-hand side that no point can match.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inconsistency {
    /// The smallest residual that any point has, on the scale of the tolerance.
    pub misfit: f64,
    /// The rows or sets most involved, from 0 and worst first, with their shares of the misfit's
    /// square. At most five.
    pub rows: Vec<(usize, f64)>,
    /// For convex sets that are not all affine: every point is at least half this far from one of
    /// them. For two sets, it is the distance between them.
    pub gap: Option<f64>,
    /// With bounds or inequalities, the inequalities that weigh most in the proof, like `rows`.
    pub inequalities: Vec<(usize, f64)>,
    /// Likewise the unknowns whose bounds or fixed values do.
    pub bounds: Vec<(usize, f64)>,
    /// Likewise the convex sets, by their places in the list.
    pub sets: Vec<(usize, f64)>,
    /// Whether the constraints do have a common point, which a singular covariance keeps x from reaching.
    pub is_due_to_covariance: bool,
}

impl Inconsistency {
    pub(crate) fn of_rows(misfit: f64, rows: Vec<(usize, f64)>) -> Self {
        let (inequalities, bounds, sets) = Default::default();
        Self { misfit, rows, gap: None, inequalities, bounds, sets, is_due_to_covariance: false }
    }

    /// Whether rounding the data to about six digits would explain the misfit.
    pub fn is_rounding_sized(&self) -> bool {
        const SIX_DIGITS: f64 = 1e-5;
        self.misfit <= SIX_DIGITS
    }
}

/// One part of a solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stage {
    /// How the blocks were solved.
    pub strategy: Strategy,
    /// Whether steps minimized the misfit, as they must where there may be no solution.
    pub least_squares: bool,
    /// The number of blocks or sets.
    pub blocks: usize,
    /// The most earlier directions kept.
    pub memory: usize,
    /// The sweeps spent here.
    pub iterations: usize,
    /// The name of the route that ran this stage, such as `gram` or `polyhedron`.
    pub route: &'static str,
}

/// How a stage turns residuals into directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Exact projections onto each block or set, as in the paper.
    Projections,
    /// Each row by itself, with no factor.
    Unfactored,
    /// A multigrid cycle, for the balance equations of a large network or grid.
    Multigrid,
    /// A factor of only as many rows as it takes to satisfy them all.
    SampledRows,
    /// A Cholesky factor of each of several blocks.
    FactoredBlocks,
    /// One Cholesky factor, of A Aᵀ or Aᵀ A.
    Cholesky,
    /// A sparse LU factor of A and Aᵀ together, which does not square the condition number.
    AugmentedLu,
    /// A dense singular value decomposition, cut off at the rank tolerance.
    Svd,
    /// A dense QR factor that reveals the rank, refined in twice the precision.
    PivotedQr,
    /// A sparse factor of A with its columns in units that make them alike.
    Equilibrated,
    /// An LU factor of a dense square matrix, in 32 bits where that will do.
    Lu,
    /// Sweeps over a 16-bit copy of a dense matrix, corrected with the matrix itself.
    LowPrecision,
    /// A sampled Cholesky factor, for a large network whose links differ widely in strength.
    ApproximateCholesky,
    /// Symmetric Gauss–Seidel sweeps over a sparse A Aᵀ whose factor would fill in.
    GaussSeidel,
    /// The point is projected onto half-spaces that contain the convex sets.
    Circumcenters,
    /// x0 is projected onto the convex sets' tangent half-spaces, allowing for their curvature.
    Tangents,
    /// Dykstra's method, with Anderson acceleration.
    Dykstra,
    /// The summed squares of the distances to the convex sets are minimized.
    LeastDistance,
    /// Newton's method on the multipliers: of bounds and inequalities, or of a unit diagonal.
    Newton,
    /// An interior-point method, which finds their active set.
    InteriorPoint,
    /// The same on only as many inequalities as it takes to satisfy them all.
    WorkingSet,
    /// An active-set method, which changes one bound or inequality at a time.
    ActiveSet,
    /// Gaussian elimination of a small problem in the order of its weights, however wide their spread.
    Elimination,
    /// The alternating direction method of multipliers, for convex sets with weights.
    Admm,
    /// A table's rows and columns are scaled in turn.
    Scaling,
    /// x0 is projected onto all the half-spaces that the convex sets have given so far.
    CuttingPlanes,
}

impl Strategy {
    /// The name that the reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Projections => "projections",
            Self::Unfactored => "unfactored",
            Self::Multigrid => "multigrid",
            Self::SampledRows => "sampled-rows",
            Self::FactoredBlocks => "factored-blocks",
            Self::Cholesky => "cholesky",
            Self::AugmentedLu => "augmented-lu",
            Self::Svd => "svd",
            Self::Lu => "lu",
            Self::LowPrecision => "low-precision",
            Self::ApproximateCholesky => "approximate-cholesky",
            Self::GaussSeidel => "gauss-seidel",
            Self::PivotedQr => "pivoted-qr",
            Self::Equilibrated => "equilibrated",
            Self::Circumcenters => "circumcenters",
            Self::Tangents => "tangents",
            Self::Dykstra => "dykstra",
            Self::LeastDistance => "least-distance",
            Self::Newton => "newton",
            Self::InteriorPoint => "interior-point",
            Self::ActiveSet => "active-set",
            Self::Elimination => "elimination",
            Self::Admm => "admm",
            Self::Scaling => "scaling",
            Self::CuttingPlanes => "cutting-planes",
            Self::WorkingSet => "working-set",
        }
    }
}

impl Stage {
    pub(crate) fn new(strategy: Strategy, blocks: usize, memory: usize) -> Self {
        Self { strategy, least_squares: false, blocks, memory, iterations: 0, route: "" }
    }
}
