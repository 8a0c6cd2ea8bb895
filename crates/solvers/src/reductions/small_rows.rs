//! Holds each row to the size of its own terms. The residual is relative to the whole point, so one
//! huge value would excuse every other row.

use super::moved;
use crate::driver::Call;
use crate::interface::worrying_error;
use crate::pipeline::{Prepared, Solver};
use crate::problem::{Case, Distance, Model};
use crate::verdict::Answer;
use crate::{Error, Method, Warning};
use pcrm_geom::linalg::{distance, norm};
use pcrm_kernels::internal::gather;

/// A row's terms count as at least this share of ‖x − x0‖ when a correction is tried,
const FLOOR_TO_CORRECT: f64 = 1e-12;
/// and this share when a warning is given: less is the rounding of the step itself.
const FLOOR_TO_WARN: f64 = 1e-7;

pub(crate) struct SmallRows<'a> {
    model: Model<'a>,
    inner: Solver<'a>,
}

/// What the hard rows miss at a point: the equations, and then the inequalities.
struct Misses {
    values: Vec<f64>,
    terms: Vec<f64>,
    /// The largest miss as a share of its row's terms.
    share: f64,
}

impl<'a> SmallRows<'a> {
    pub(crate) fn around(model: &Model<'a>, inner: Solver<'a>) -> Solver<'a> {
        if model.has_entries() && (!model.is_fit || model.g.is_some()) {
            Box::new(Self { model: model.clone(), inner })
        } else {
            inner
        }
    }

    /// Whether the whole residual is large beside the smallest value, which takes no pass over A. Among
    /// many values the smallest is small by chance, which the root of their number allows for.
    fn may_hide_a_miss(case: &Case<'_>, answer: &Answer, tolerance: f64) -> bool {
        let absolute = answer.grounds.residual * answer.grounds.size;
        let limit = absolute / worrying_error(tolerance) / (answer.x.len() as f64).sqrt();
        let is_small = |(x, x0): (&f64, &f64)| x.abs().max(x0.abs()) < limit;
        answer.grounds.is_converged()
            && answer.x.iter().zip(case.x0).fold(false, |any, pair| any | is_small(pair))
    }

    fn misses(
        &self,
        case: &Case<'_>,
        x: &[f64],
        floor: f64,
        call: &Call<'_>,
    ) -> Result<Misses, Error> {
        let (model, pool) = (&self.model, call.context.pool);
        let mut values = model.a.residual(pool, case.b, x);
        (0..values.len())
            .filter(|&i| model.is_fit || model.b_sigma_of(i) > 0.0)
            .for_each(|i| values[i] = 0.0);
        let mut sides = case.b.to_vec();
        for (i, value) in model.inequality_values(pool, x).into_iter().enumerate() {
            sides.push(case.sides.clip(i, value));
            values.push(case.sides.clip(i, value) - value);
        }
        let magnitudes: Vec<f64> =
            x.iter().zip(case.x0).map(|(x, x0)| x.abs().max(x0.abs())).collect();
        let (mut terms, mut lengths) = (Vec::new(), Vec::new());
        for rows in [model.entries()].into_iter().chain(&model.g) {
            terms.extend(rows.term_sizes(&magnitudes));
            lengths.extend(rows.row_lengths(pool)?);
        }
        terms.iter_mut().zip(&sides).for_each(|(terms, side)| *terms += side.abs());
        // A row whose terms all vanish is held to the smallest of the data.
        let data = case
            .x0
            .iter()
            .copied()
            .chain(case.b.iter().zip(&lengths).map(|(b, length)| b / length));
        let least =
            data.map(f64::abs).filter(|size| size.is_normal()).reduce(f64::min).unwrap_or(0.0);
        let floor = least.max(floor * distance(x, case.x0));
        let shares = (0..values.len())
            .filter(|&i| lengths[i] > 0.0)
            .map(|i| values[i].abs() / (terms[i] + floor * lengths[i]));
        let share = gather(call.context.exchange, &[shares.fold(0.0, f64::max)])
            .into_iter()
            .fold(0.0, f64::max);
        Ok(Misses { values, terms, share })
    }

    /// Solves for a step, in which the huge values no longer appear. Equations can go on from their
    /// answer; a polyhedron must start from x0 again.
    fn correct(
        &self,
        case: &Case<'_>,
        answer: &Answer,
        misses: &Misses,
        call: &mut Call<'_>,
    ) -> Result<Option<Answer>, Error> {
        let (model, pool, origin) = (&self.model, call.context.pool, vec![0.0; case.x0.len()]);
        if !model.is_bounded {
            let step = call.aside(|call| {
                self.inner.solve(&Case { x0: &origin, b: &misses.values, ..*case }, call)
            })?;
            let x = moved(&answer.x, &step.x);
            let mut corrected =
                Answer { x, whitened: Vec::new(), statistics: None, ..answer.clone() };
            (corrected.distance, corrected.misfit) =
                (answer.distance.hypot(step.distance), answer.misfit.hypot(step.misfit));
            corrected.grounds.residual =
                model.infeasibility(case, &corrected.x, pool)?.min(answer.grounds.residual);
            return Ok(Some(corrected));
        }
        let (b, bounds) = (model.a.residual(pool, case.b, case.x0), case.bounds.less(case.x0));
        let sides = case.sides.less(&model.inequality_values(pool, case.x0));
        let shifted =
            Case { x0: &origin, b: &b, bounds: bounds.view(), sides: sides.view(), ..*case };
        let mut step = self.inner.solve(&shifted, call)?;
        let Some(found) = &step.multipliers else { return Ok(None) };
        let is_converged = step.grounds.is_converged();
        // A proof must outweigh the rounding that its rows' sides took on with the shift.
        let ray = [&found.equations[..], &found.inequalities].concat();
        let products = (0..b.len()).map(|i| ray[i] * b[i]).sum::<f64>()
            + sides.products(&found.inequalities)
            + bounds.products(&found.bounds);
        let rounding: f64 = ray.iter().zip(&misses.terms).map(|(y, terms)| y.abs() * terms).sum();
        let is_proof = step.grounds.proof.is_some()
            && (products.abs() > call.options().tolerance * rounding
                || ray.iter().all(|&y| y == 0.0));
        let (mut x, way) = (moved(case.x0, &step.x), norm(&step.x));
        case.bounds.snap(&mut x, if is_converged { &found.bounds } else { &[] });
        step.grounds.resize(answer.grounds.size.max(way), 1.0);
        Ok((is_converged || is_proof).then_some(Answer { x, ..step }))
    }
}

impl Prepared for SmallRows<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let (options, mut answer) = (call.options(), self.inner.solve(case, call)?);
        if !Self::may_hide_a_miss(case, &answer, options.tolerance) {
            return Ok(answer);
        }
        let (misses, allowed) = (
            self.misses(case, &answer.x, FLOOR_TO_CORRECT, call)?,
            worrying_error(options.tolerance),
        );
        if misses.share <= allowed {
            return Ok(answer);
        }
        if options.method == Method::Auto
            && self.model.distance == Distance::Euclidean
            && let Ok(Some(corrected)) = self.correct(case, &answer, &misses, call)
            && (corrected.grounds.proof.is_some()
                || self.misses(case, &corrected.x, FLOOR_TO_CORRECT, call)?.share < misses.share)
        {
            answer = corrected;
        }
        let share = self.misses(case, &answer.x, FLOOR_TO_WARN, call)?.share;
        answer
            .grounds
            .doubts
            .extend((share > allowed).then_some(Warning::SmallRowMissed { share }));
        Ok(answer)
    }

    fn solve_block(&self, cases: &[Case<'_>], answers: &mut [Answer], call: &mut Call<'_>) {
        self.inner.solve_block(cases, answers, call);
        let tolerance = call.options().tolerance;
        for (case, answer) in cases
            .iter()
            .zip(answers)
            .filter(|(case, answer)| Self::may_hide_a_miss(case, answer, tolerance))
        {
            answer.grounds.is_met = self
                .misses(case, &answer.x, FLOOR_TO_CORRECT, call)
                .is_ok_and(|misses| misses.share <= worrying_error(tolerance));
        }
    }
}
