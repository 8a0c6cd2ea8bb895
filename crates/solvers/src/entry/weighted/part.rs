//! One reduction, solved as a plain problem until the caller's own equations hold.

use super::call::Call;
use super::watch::{PointOf, ResidualOf, Translator};
use crate::driver::Measurement;
use crate::entry::project::{prepare, solve_once, solve_prepared};
use crate::factors::Prepared;
use crate::reductions::weights::Reduction;
use crate::{Error, Observer, Options, Solution, Status, StopRule, Unobserved, verdict};
use pcrm_geom::linalg::{add_scaled, norm};

/// The weights scale the plain problem's residual differently from the caller's, so its solution
/// may need a correction. Each gains the digits of a whole solve, so few can be of use.
const MOST_ROUNDS: usize = 4;
/// A correction that leaves more than this share of the residual is the last.
const USEFUL: f64 = 0.5;
/// A misfit of this many times the tolerance is not due to how a fit spread the rounding errors.
const PLAIN_MISFIT: f64 = 1e3;

pub(super) struct Part<'a> {
    reduction: Reduction<'a>,
    is_least_squares: bool,
    prepared: Option<Prepared<'a>>,
    /// The unmeasured values that stay open, and the equations among them.
    open: Option<(Vec<usize>, Prepared<'static>)>,
}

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
}

impl<'a> Part<'a> {
    pub(super) fn new(reduction: Reduction<'a>, is_least_squares: bool) -> Result<Self, Error> {
        let open = reduction.open_equations()?.map(|(coordinates, equations)| {
            prepare(&equations, &Options::new().threads(1), &mut Unobserved)
                .map(|prepared| (coordinates, prepared))
        });
        Ok(Self { reduction, is_least_squares, prepared: None, open: open.transpose()? })
    }

    /// The known solution is the caller's x, which the plain solve never sees.
    fn plain_options(&self, options: &Options) -> Options {
        let mut plain = options.clone().least_squares(self.is_least_squares).statistics(false);
        plain.solution = None;
        if matches!(plain.stop, StopRule::Error(_)) {
            plain.stop = StopRule::Residual;
        }
        plain
    }

    pub(super) fn prepare(
        &mut self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.prepared =
            Some(prepare(&self.reduction.matrix, &self.plain_options(options), observer)?);
        Ok(())
    }

    /// All coordinates of the step that the plain problem's `solution` stands for, and the
    /// relative error of those that stay open.
    fn completed(&self, solution: &[f64], residual: &[f64]) -> Result<(Vec<f64>, f64), Error> {
        let mut step = solution.to_vec();
        self.reduction.complete(&mut step, residual);
        let Some((open, equations)) = &self.open else { return Ok((step, 0.0)) };
        let found: Vec<f64> = open.iter().map(|&j| step[j]).collect();
        let problem = (&vec![0.0; equations.size.rows][..], &found[..]);
        let needless =
            solve_prepared(equations, problem, &Options::new().threads(1), &mut Unobserved)?;
        open.iter().zip(&needless.x).for_each(|(&j, part)| step[j] -= part);
        Ok((step, needless.report.error_estimate.unwrap_or(needless.report.residual)))
    }

    pub(super) fn solve(
        &self,
        b: &[f64],
        call: &mut Call<'_>,
    ) -> Result<(Solution, Changes), Error> {
        let Call { equations, model, start, options, share, .. } = *call;
        let reduction = &self.reduction;
        let origin = vec![0.0; reduction.matrix.ncols()];
        let mut counted = b.to_vec();
        reduction.adjust(&mut counted, &origin);
        let data_size = equations.scaled_norm(&counted, share.exchange).max(norm(start));
        let state_at = |x: Vec<f64>, coordinates: Vec<f64>| {
            let mut residual = equations.residual(b, &x);
            reduction.adjust(&mut residual, &coordinates);
            let measurement = equations.measure((&x, &residual), data_size, share.exchange);
            let is_finite = measurement.is_finite() && data_size.is_finite();
            is_finite
                .then_some(State { x, coordinates, residual, measurement })
                .ok_or(Error::OutOfRange)
        };
        let after = |from: &State, step: &[f64]| {
            let mut coordinates = from.coordinates.clone();
            add_scaled(&mut coordinates, 1.0, step);
            (model.moved(&from.x, step), coordinates)
        };

        let (mut state, mut error) = (state_at(start.to_vec(), origin.clone())?, None);
        let mut rounds = 1..MOST_ROUNDS;
        let mut report = loop {
            let point_of = |solution: &[f64]| {
                Some(after(&state, &self.completed(solution, &state.residual).ok()?.0))
            };
            let residual_of = |x: &[f64], coordinates| {
                Some(state_at(x.to_vec(), coordinates).ok()?.measurement.residual())
            };
            let Solution { x: solution, mut report } =
                self.solve_plainly((b, &state), (&point_of, &residual_of), call)?;
            let (step, open_error) = self.completed(&solution, &state.residual)?;
            let (x, coordinates) = after(&state, &step);
            let (next, is_first) = (state_at(x, coordinates)?, rounds.start == 1);
            let (before, left) = (state.measurement.absolute, next.measurement.absolute);
            if is_first || left < before {
                state = next;
            }
            if is_first {
                error =
                    report.error_estimate.map(|plain| plain + open_error + reduction.rounding());
            }
            let residual = state.measurement.residual();
            if let Some(last) = report.history.last_mut().filter(|_| !self.is_least_squares) {
                last.residual = residual;
            }
            call.add(&mut report);
            let may_gain = match report.status {
                Status::Converged => is_first || left < USEFUL * before,
                Status::Stalled => left < USEFUL * before,
                Status::Inconsistent => {
                    left < USEFUL * before && residual < PLAIN_MISFIT * options.tolerance
                }
                _ => false,
            };
            if self.is_least_squares
                || state.measurement.meets(options.tolerance)
                || !may_gain
                || rounds.next().is_none()
            {
                break report;
            }
        };

        let (distance, of_equations) = reduction.distances(&state.coordinates);
        let of_values = model.moved(&vec![0.0; start.len()], &state.coordinates);
        let moved =
            norm(&of_values) / state.measurement.size.max(norm(start)).max(f64::MIN_POSITIVE);
        (report.distance, report.error_estimate) =
            (distance, error.map(|error| error * moved + f64::EPSILON));
        if !self.is_least_squares {
            verdict::restate(&mut report, state.measurement, options.tolerance);
        }
        if let Some(found) = &mut report.inconsistency {
            reduction.name_equations(found, &state.residual, &equations.lengths);
        }
        Ok((Solution { x: state.x, report }, Changes { of_values, of_equations }))
    }

    /// Solves for the step from `state`, within what is left of the call's limits.
    fn solve_plainly(
        &self,
        (b, state): (&[f64], &State),
        (point_of, residual_of): (PointOf<'_>, ResidualOf<'_>),
        call: &mut Call<'_>,
    ) -> Result<Solution, Error> {
        let (options, share) = (call.options, call.share);
        let tolerance = match self.is_least_squares {
            true => Some(options.tolerance),
            false => call.equations.tolerance_for(
                (b, &state.x, &state.residual),
                (state.measurement, options.tolerance),
                share.exchange,
            ),
        };
        let plain = self
            .plain_options(options)
            .tolerance(tolerance.unwrap_or(options.tolerance))
            .max_iterations(options.iteration_limit().saturating_sub(call.log.iterations))
            .time_limit(options.time_limit.map(|limit| limit.saturating_sub(call.began.elapsed())));
        let mut rhs = self.reduction.rhs(&state.residual);
        if tolerance.is_none() {
            rhs.to_mut().fill(0.0);
        }
        let mut translator = Translator {
            observer: &mut *call.observer,
            options,
            point_of,
            // A process that measured for its observer alone would leave the others behind.
            residual_of: Some(residual_of)
                .filter(|_| !self.is_least_squares && share.exchange.size() == 1),
            residual_scale: if self.is_least_squares { 1.0 } else { state.measurement.residual() },
            before: (call.log.iterations, call.log.projections),
            seen: Vec::new(),
            is_rule_met: false,
        };
        let (matrix, origin) = (&self.reduction.matrix, vec![0.0; self.reduction.matrix.ncols()]);
        let total_rows = if share.exchange.size() == 1 { matrix.nrows() } else { share.total_rows };
        let mut solution = match &self.prepared {
            Some(prepared) => solve_prepared(prepared, (&rhs, &origin), &plain, &mut translator),
            None => solve_once(
                matrix,
                &rhs,
                total_rows,
                &origin,
                &plain,
                share.exchange,
                &mut translator,
            ),
        }?;
        translator.translate(&mut solution.report);
        Ok(solution)
    }
}
