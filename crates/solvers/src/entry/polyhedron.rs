//! Projection onto a polyhedron: equations with bounds or inequalities.

use super::call::conclude;
use crate::driver::{Context, Driver, plan};
use crate::factors::normal::{Resources, WholeAnalysis};
use crate::polyhedron::Guess;
use crate::polyhedron::data::Sides;
use crate::polyhedron::stages::{STAGES, Task};
use crate::reductions::polyhedron::Reduction;
use crate::reductions::weights::Uncertainty;
use crate::verdict::Goal;
use crate::{Error, Matrix, Method, Observer, Options, Solution, Status};
use std::sync::{Mutex, PoisonError};

/// Bounds and inequalities as they were given.
#[derive(Clone, Debug, Default)]
pub(super) struct Limits<'a> {
    pub(super) bounds: Option<Sides>,
    pub(super) inequalities: Option<(Matrix<'a>, Sides)>,
}

impl Limits<'_> {
    pub(super) fn is_given(&self) -> bool {
        self.bounds.is_some() || self.inequalities.is_some()
    }
}

/// `count` pairs of sides, from that many or from one for all.
fn checked(
    what: &'static str,
    names: [&'static str; 2],
    given: &Sides,
    count: usize,
) -> Result<Sides, Error> {
    let spread = |what, values: &[f64]| match *values {
        [value] => Ok(vec![value; count]),
        _ if values.len() == count => Ok(values.to_vec()),
        _ => Err(Error::Size { what, expected: count, found: values.len() }),
    };
    let sides =
        Sides { lower: spread(names[0], &given.lower)?, upper: spread(names[1], &given.upper)? };
    let has_room = |(lower, upper): (f64, f64)| {
        lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY
    };
    let wrong = sides.pairs().enumerate().find(|pair| !has_room(pair.1));
    wrong.map_or(Ok(sides), |(index, (lower, upper))| {
        Err(Error::Sides { what, index, lower, upper })
    })
}

fn check_options(options: &Options) -> Result<(), Error> {
    let unsupported = [
        (options.method != Method::Auto, format!("the method {}", options.method.name())),
        (options.least_squares, "least squares".into()),
        (options.blocks.is_some(), "blocks".into()),
        (options.memory.is_some(), "memory".into()),
        (options.statistics, "statistics".into()),
        (options.rank_tolerance.is_some(), "a rank tolerance".into()),
        (options.certify, "certifying the rank".into()),
    ];
    match unsupported.into_iter().find(|option| option.0) {
        Some((_, name)) => {
            Err(Error::Option(format!("{name} cannot be used with bounds or inequalities")))
        }
        None => Ok(()),
    }
}

/// A checked polyhedron, with what its solves leave for later ones.
pub(super) struct Polyhedral {
    reduction: Reduction,
    analysis: WholeAnalysis,
    /// The last answer, and the unit that it is in.
    last: Mutex<Option<(Guess, f64)>>,
}

impl Polyhedral {
    pub(super) fn new(
        a: &Matrix<'_>,
        limits: &Limits<'_>,
        uncertainty: &Uncertainty<'_>,
        options: &Options,
    ) -> Result<Self, Error> {
        let n = a.ncols();
        options.check_for(n)?;
        check_options(options)?;
        let free = Sides { lower: vec![f64::NEG_INFINITY], upper: vec![f64::INFINITY] };
        let bounds =
            checked("bound", ["lower", "upper"], limits.bounds.as_ref().unwrap_or(&free), n)?;
        let (g, given) =
            limits.inequalities.as_ref().map_or((None, &free), |(g, sides)| (Some(g), sides));
        if let Some(found) = g.map(Matrix::ncols).filter(|&found| found != n) {
            return Err(Error::Size { what: "each row of the inequalities", expected: n, found });
        }
        let sides =
            checked("inequality", ["at_least", "at_most"], given, g.map_or(0, Matrix::nrows))?;
        let model = uncertainty.checked(a, options)?;
        let reduction = Reduction::new(a, g, sides, bounds, model)?;
        Ok(Self { reduction, analysis: WholeAnalysis::new(), last: None.into() })
    }

    pub(super) fn ncols(&self) -> usize {
        self.reduction.model.sigma.len()
    }

    /// Solves for a checked `b`.
    pub(super) fn solve(
        &self,
        (b, x0): (&[f64], &[f64]),
        context: Context<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let options = context.options;
        let polyhedron = self.reduction.polyhedron(b, &self.reduction.model.start(x0)?)?;
        let resources = Resources {
            pool: context.pool,
            budget: options.budget(polyhedron.constraints.rows.values.len()),
            deadline: options.time_limit.and_then(|limit| context.began.checked_add(limit)),
            analysis: &self.analysis,
        };
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let unit = polyhedron.unit;
        let guess = last().clone().filter(|last| last.1 == unit).map(|last| last.0);
        let task = Task::new(&polyhedron, resources, options.tolerance, guess);
        let mut driver = Driver::new(
            context,
            &polyhedron.start[..x0.len()],
            unit,
            polyhedron.data_size,
            observer,
        );
        let mut evidence = plan::execute(STAGES, (&task, &task.shape()), Goal::Solve, &mut driver)?;
        // A limit may have cut a stage short before the verdict saw its best point.
        driver.keep(task.checked_best());
        evidence.measurement = driver.best().measurement;
        let mut solution = conclude(driver, evidence)?;

        let (witness, found) = task.finish();
        let report = &mut solution.report;
        let multipliers =
            self.reduction.multipliers(witness, unit, report.status == Status::Inconsistent);
        report.distance = self.reduction.distance(&polyhedron, &found.x) * unit;
        let lists = [&multipliers.equations, &multipliers.inequalities, &multipliers.bounds];
        if !lists.into_iter().flatten().chain([&report.distance]).all(|value| value.is_finite()) {
            return Err(Error::OutOfRange);
        }
        report.multipliers = Some(multipliers);
        if report.status == Status::Converged {
            *last() = Some((found, unit));
        }
        self.reduction.restore_bounds(&mut solution.x, unit);
        Ok(solution)
    }
}
