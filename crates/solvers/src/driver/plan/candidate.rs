//! What a stage is, and which one comes next.

use crate::Options;
use crate::driver::{Abort, Driver, Point};
use crate::verdict::{Demands, Evidence, Findings};

/// A kind of problem, which has its own list of stages.
pub(crate) trait Kind: 'static {
    /// What the plan may know of a problem before any stage has run. It holds no vector.
    type Shape;
    /// What the stages work on.
    type Task<'a>;

    fn demands(_shape: &Self::Shape, _options: &Options) -> Demands {
        Demands::NONE
    }
}

type Prepare<K> = for<'t> fn(&'t <K as Kind>::Task<'t>, &mut Driver<'_>) -> Result<Findings, Abort>;
type Run<K> =
    for<'t> fn(&'t <K as Kind>::Task<'t>, &mut Driver<'_>, &Evidence) -> Result<Outcome<'t>, Abort>;
pub(super) type Resume<'t> = Box<dyn FnOnce(&mut Driver<'_>) -> Result<Outcome<'t>, Abort> + 't>;

/// A stage that the plan may choose.
pub(crate) struct Candidate<K: Kind> {
    pub(crate) name: &'static str,
    /// What it is expected to cost, or `None` where it does not apply.
    pub(crate) cost: fn(&K::Shape, &Evidence) -> Option<f64>,
    /// The part that depends on the matrix alone, which a projector does ahead of its solves.
    pub(crate) prepare: Option<Prepare<K>>,
    /// The part that moves the point.
    pub(crate) run: Option<Run<K>>,
}

/// What a stage returns.
#[derive(Default)]
pub(crate) struct Outcome<'t> {
    /// `None` stands for the point with the lowest residual that the loop has seen.
    pub(crate) point: Option<Point>,
    pub(crate) found: Findings,
    pub(super) rest: Option<(f64, Resume<'t>)>,
}

impl<'t> Outcome<'t> {
    pub(crate) fn new(point: Option<Point>, found: Findings) -> Self {
        Self { point, found, rest: None }
    }

    /// A stage that lets the plan decide whether its rest is worth `cost`.
    pub(crate) fn paused(
        cost: f64,
        resume: impl FnOnce(&mut Driver<'_>) -> Result<Outcome<'t>, Abort> + 't,
    ) -> Self {
        Self { rest: Some((cost, Box::new(resume))), ..Self::default() }
    }
}

/// The plan: the cheapest stage that applies, and the first of equals. `None` ends the solve.
pub(crate) fn next_stage<'s, K: Kind>(
    stages: &'s [Candidate<K>],
    shape: &K::Shape,
    evidence: &Evidence,
) -> Option<&'s Candidate<K>> {
    if evidence.limit.is_some() || evidence.is_settled() {
        return None;
    }
    let cost = |stage: &Candidate<K>| match evidence.paused {
        Some((name, rest)) if name == stage.name => Some(rest),
        _ if evidence.finished.contains(&stage.name) => None,
        _ => (stage.cost)(shape, evidence),
    };
    let costs = stages.iter().filter_map(|stage| Some((stage, cost(stage)?)));
    costs.min_by(|a, b| a.1.total_cmp(&b.1)).map(|cheapest| cheapest.0)
}
