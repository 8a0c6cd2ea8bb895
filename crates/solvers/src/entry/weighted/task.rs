//! Solves a reduction as a plain problem until the caller's own equations hold.

use super::call::{Call, Share};
use super::part::Part;
use super::watch::Translator;
use crate::driver::{Measurement, ROUNDING};
use crate::entry::project::{solve_once, solve_prepared};
use crate::interface::worrying_error;
use crate::reductions::weights::{Equations, Model};
use crate::{
    Error, Exchange, Method, Report, Solution, Stage, Status, Strategy, Unobserved, verdict,
};
use pcrm_geom::linalg::{add_scaled, distance, norm, scattered};

/// The weights scale the plain problem's residual differently from the caller's, so its solution
/// may need a correction. Each gains the digits of a whole solve, so few can be of use.
const MOST_CORRECTIONS: usize = 3;
/// A correction that leaves more than this share of the residual is the last.
const USEFUL: f64 = 0.5;
/// A misfit of this many times the tolerance is not due to how a fit spread the rounding errors.
const PLAIN_MISFIT: f64 = 1e3;

/// One random disturbance misses the weakest direction too often.
const PROBES: usize = 2;

/// What a solve changed, without the cancellation of x − x0.
pub(super) struct Changes {
    pub(super) of_values: Vec<f64>,
    /// The weighted norm of A x − b.
    pub(super) of_equations: f64,
}

/// A point, its coordinates, and what it leaves of the equations.
struct State {
    x: Vec<f64>,
    coordinates: Vec<f64>,
    residual: Vec<f64>,
    measurement: Measurement,
    /// The relative error of the values that stay open.
    open_error: f64,
}

impl State {
    /// What errors are relative to.
    fn size(&self, call: &Call<'_>) -> f64 {
        self.measurement.size.max(norm(call.start)).max(f64::MIN_POSITIVE)
    }
}

/// A part with one right-hand side.
struct Task<'t> {
    part: &'t Part<'t>,
    equations: &'t Equations<'t>,
    model: &'t Model,
    exchange: &'t dyn Exchange,
    b: &'t [f64],
    /// max(‖x0‖, ‖Db‖).
    data_size: f64,
    /// Whether residuals must have twice the precision.
    is_precise: bool,
}

pub(super) fn solve(
    part: &Part<'_>,
    b: &[f64],
    call: &mut Call<'_>,
) -> Result<(Solution, Changes), Error> {
    let Call { equations, model, start, options, share: Share { exchange, .. }, .. } = *call;
    let reduction = &part.reduction;
    let (origin, mut counted) = (vec![0.0; reduction.matrix.ncols()], b.to_vec());
    reduction.adjust(&mut counted, &origin);
    let data_size = equations.scaled_norm(&counted, exchange).max(norm(start));
    let task = Task { part, equations, model, exchange, b, data_size, is_precise: false };
    let (mut state, mut report) = task.solve_from(task.state_at(start.to_vec(), origin)?, call)?;

    let error = task.error_of(&mut state, &report, call)?;
    let of_values = model.moved(&vec![0.0; start.len()], &state.coordinates);
    let (distance, of_equations) = reduction.distances(&state.coordinates);
    let own_error = (state.open_error + reduction.rounding()) * norm(&of_values) / state.size(call)
        + f64::EPSILON;
    (report.distance, report.error_estimate) = (distance, error.map(|error| error + own_error));
    report.rank = report.rank.map(|rank| rank + reduction.eliminated());
    let measurement = (!part.is_least_squares).then_some(state.measurement);
    verdict::restate(&mut report, measurement, options.tolerance, reduction.dropped());
    if let Some(found) = &mut report.inconsistency {
        reduction.name_equations(found, &state.residual, &equations.lengths);
    }
    Ok((Solution { x: state.x, report }, Changes { of_values, of_equations }))
}

fn is_cut_short(report: &Report) -> bool {
    !matches!(report.status, Status::Converged | Status::Inconsistent | Status::Stalled)
}

impl Task<'_> {
    fn state_at(&self, x: Vec<f64>, coordinates: Vec<f64>) -> Result<State, Error> {
        let residual_of =
            if self.is_precise { Equations::precise_residual } else { Equations::residual };
        let mut residual = residual_of(self.equations, self.b, &x);
        self.part.reduction.adjust(&mut residual, &coordinates);
        let measurement = self.equations.measure((&x, &residual), self.data_size, self.exchange);
        if !(measurement.is_finite() && self.data_size.is_finite()) {
            return Err(Error::OutOfRange);
        }
        Ok(State { x, coordinates, residual, measurement, open_error: 0.0 })
    }

    /// The x and the coordinates after a step.
    fn moved(&self, from: &State, step: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut coordinates = from.coordinates.clone();
        add_scaled(&mut coordinates, 1.0, step);
        (self.model.moved(&from.x, step), coordinates)
    }

    /// Steps until the equations hold or no more is gained. The report is the first step's, with
    /// the last one's reason for ending.
    fn solve_from(&self, start: State, call: &mut Call<'_>) -> Result<(State, Report), Error> {
        let (tolerance, is_fit) = (call.options.tolerance, self.part.is_least_squares);
        let tolerance_at = |state: &State| {
            let vectors = (self.b, &state.x[..], &state.residual[..]);
            if is_fit {
                Some(tolerance)
            } else {
                self.equations.tolerance_for(vectors, (state.measurement, tolerance), self.exchange)
            }
        };
        let (mut state, mut report) = self.step(&start, tolerance_at(&start), call)?;
        let mut has_gained = report.status == Status::Converged
            || state.measurement.absolute < USEFUL * start.measurement.absolute;
        for _ in 0..MOST_CORRECTIONS {
            let may_gain = match report.status {
                Status::Converged | Status::Stalled => true,
                Status::Inconsistent => state.measurement.residual() < PLAIN_MISFIT * tolerance,
                _ => false,
            };
            if is_fit || state.measurement.meets(tolerance) || !(has_gained && may_gain) {
                break;
            }
            let (next, ending) = self.step(&state, tolerance_at(&state), call)?;
            (report.status, report.inconsistency) = (ending.status, ending.inconsistency);
            has_gained = next.measurement.absolute < USEFUL * state.measurement.absolute;
            if next.measurement.absolute < state.measurement.absolute {
                state = State { open_error: state.open_error, ..next };
            }
        }
        Ok((state, report))
    }

    /// The relative error of `state`. Where the plain `report` leaves that in doubt,
    /// further solves measure it, and improve `state`.
    fn error_of(
        &self,
        state: &mut State,
        report: &Report,
        call: &mut Call<'_>,
    ) -> Result<Option<f64>, Error> {
        let (reduction, is_fit, options) =
            (&self.part.reduction, self.part.is_least_squares, call.options);
        let (distance, of_equations) = reduction.distances(&state.coordinates);
        // The plain error is relative to all coordinates, and may lie where it moves x most.
        let reach = self.model.largest_sigma() * distance.hypot(of_equations) / state.size(call);
        let bound = if reach == 0.0 && reduction.eliminated() > 0 {
            Some(0.0)
        } else {
            report.error_estimate.map(|error| error * reach)
        };
        // The plain solver takes its data as exact, which on a hard problem is not good enough.
        let is_for_hard_problems = |stage: &Stage| {
            matches!(
                stage.strategy,
                Strategy::PivotedQr | Strategy::AugmentedLu | Strategy::Equilibrated
            )
        };
        let rounding = ROUNDING * (reach + self.model.even_spread().unwrap_or(0.0));
        let is_doubtful = report.status != Status::Converged
            || report
                .weakest
                .is_some_and(|weakest| rounding > weakest * worrying_error(options.tolerance))
            || bound.is_some_and(|bound| bound > worrying_error(options.tolerance))
            || call.log.stages.iter().any(is_for_hard_problems)
            || reduction.rounding() > options.tolerance;
        let has_answer = if is_fit {
            report.status == Status::Converged
        } else {
            state.measurement.meets(options.tolerance)
        };
        if !(is_doubtful && has_answer && options.method == Method::Auto) || is_cut_short(report) {
            return Ok(bound);
        }
        let precise = Task { is_precise: true, ..*self };
        let remeasured = precise.state_at(state.x.clone(), state.coordinates.clone())?;
        *state = State { open_error: state.open_error, ..remeasured };
        let corrections = precise.refine(state, report.rank, call)?;
        // Corrections lie in the span of the plain rows, so they cannot mend those rows' rounding.
        let is_turned = reduction.may_have_turned(report.rank, self.model);
        let Some(&error) = (if is_turned { corrections.first() } else { corrections.last() })
        else {
            return Ok(bound);
        };
        let has_dependent_rows = report.rank.is_none_or(|rank| rank < self.plain_rows(call));
        Ok(Some(if has_dependent_rows && !is_fit {
            error + precise.ambiguity(state, call)? / state.size(call)
        } else {
            error
        }))
    }

    /// How far x could move if the rounding of b, by which dependent equations disagree, were spread
    /// over them in another way.
    fn ambiguity(&self, state: &State, call: &Call<'_>) -> Result<f64, Error> {
        let (unobserved, clock) = (&mut Unobserved, (call.share, call.began));
        let mut aside =
            Call::new((self.equations, self.model), call.start, call.options, clock, unobserved);
        let sizes = state
            .residual
            .iter()
            .zip(self.b)
            .map(|(miss, b)| miss.abs().max(f64::EPSILON * b.abs()));
        (0..PROBES).try_fold(0.0, |largest: f64, probe| {
            let rows = (call.share.first_row..).zip(sizes.clone());
            let residual = rows.map(|(i, size)| size * scattered(PROBES * i + probe)).collect();
            let from = State {
                x: state.x.clone(),
                coordinates: state.coordinates.clone(),
                residual,
                ..*state
            };
            let (moved, _) = self.step(&from, Some(call.options.tolerance), &mut aside)?;
            Ok(largest.max(distance(&moved.x, &state.x)))
        })
    }

    /// The rows of the plain problem, over all processes.
    fn plain_rows(&self, call: &Call<'_>) -> usize {
        if self.exchange.size() == 1 {
            self.part.reduction.matrix.nrows()
        } else {
            call.share.total_rows
        }
    }

    /// Corrects a converged `state` while that helps, and returns the corrections' relative
    /// lengths. Each is about the error of the point before it.
    fn refine(
        &self,
        state: &mut State,
        rank: Option<usize>,
        call: &mut Call<'_>,
    ) -> Result<Vec<f64>, Error> {
        let (tolerance, mut lengths) = (call.options.tolerance, Vec::new());
        for _ in 0..MOST_CORRECTIONS {
            let (next, report) = self.step(state, Some(tolerance), call)?;
            // A step that misses a direction says nothing about the error along it.
            if is_cut_short(&report) || report.rank < rank {
                break;
            }
            let length = distance(&next.x, &state.x) / next.size(call);
            let is_kept = lengths.last().is_none_or(|last| length < USEFUL * last)
                && (self.part.is_least_squares || next.measurement.meets(tolerance));
            lengths.push(length);
            if is_kept {
                *state = State { open_error: state.open_error, ..next };
            }
            if !is_kept || length <= worrying_error(tolerance) * USEFUL {
                break;
            }
        }
        Ok(lengths)
    }

    /// One plain solve, within what is left of the call's limits. Without a `tolerance`, the
    /// residual at `from` is all rounding, and the plain problem is given none of it.
    fn step(
        &self,
        from: &State,
        tolerance: Option<f64>,
        call: &mut Call<'_>,
    ) -> Result<(State, Report), Error> {
        let (part, exchange, options) = (self.part, self.exchange, call.options);
        let plain = part
            .plain_options(options)
            .tolerance(tolerance.unwrap_or(options.tolerance))
            .max_iterations(options.iteration_limit().saturating_sub(call.log.iterations))
            .time_limit(options.time_limit.map(|limit| limit.saturating_sub(call.began.elapsed())));
        let mut rhs = part.reduction.rhs(&from.residual);
        if !norm(&rhs).is_finite() {
            return Err(Error::OutOfRange);
        }
        if tolerance.is_none() {
            rhs.to_mut().fill(0.0);
        }
        let point_of = |solution: &[f64]| {
            Some(self.moved(from, &part.completed(solution, &from.residual).ok()?.0))
        };
        let residual_of = |x: &[f64], coordinates| {
            Some(self.state_at(x.to_vec(), coordinates).ok()?.measurement.residual())
        };
        // A process that measured for its observer alone would leave the others behind.
        let may_measure = !part.is_least_squares && exchange.size() == 1;
        let rows = self.plain_rows(call);
        let mut translator = Translator {
            observer: &mut *call.observer,
            options,
            point_of: &point_of,
            residual_of: may_measure.then_some(&residual_of),
            residual_scale: if part.is_least_squares { 1.0 } else { from.measurement.residual() },
            before: (call.log.iterations, call.log.projections),
            seen: Vec::new(),
            is_rule_met: false,
        };
        let (matrix, origin) = (&part.reduction.matrix, vec![0.0; part.reduction.matrix.ncols()]);
        let Solution { x: solution, mut report } = match &part.prepared {
            Some(prepared) => solve_prepared(prepared, (&rhs, &origin), &plain, &mut translator),
            None => solve_once(matrix, &rhs, rows, &origin, &plain, exchange, &mut translator),
        }?;
        translator.translate(&mut report);

        let (step, open_error) = part.completed(&solution, &from.residual)?;
        let (x, coordinates) = self.moved(from, &step);
        let state = State { open_error, ..self.state_at(x, coordinates)? };
        if let Some(last) = report.history.last_mut().filter(|_| !part.is_least_squares) {
            last.residual = state.measurement.residual();
        }
        call.add(&mut report);
        Ok((state, report))
    }
}
