//! Refines an answer on the equations that its active constraints make.
//!
//! A solver for bounds sees only the directions that show in its residual. The solver for equations finds
//! the rank and refines in twice the precision, so it sees the weak ones too. Where that moves the
//! point, a few steps of the primal active-set method (Nocedal and Wright, section 16.5) follow it.

mod rank;

use super::{Held, difference};
use crate::driver::Call;
use crate::interface::worrying_error;
use crate::prepared::{Account, Answer, Layer, Sensitivity, TOUCHING};
use crate::problem::{Case, Model, Reuse, Sides, extremes, is_measured};
use crate::verify::{Judged, Undecided, error_at, error_of};
use crate::{Distance, Error, Multipliers, Warning};
use pcrm_geom::linalg::{add_scaled, distance, norm};

/// A point that the equations move by less than this share of a warning stays as it is.
const SETTLED: f64 = 1e-2;
/// More changes of the active set than this mean that it is degenerate, and rounding decides them.
const MOST_CHANGES: usize = 10;
const MOST_IDLE_CHANGES: usize = 4;
/// The squares of standard deviations further apart than this can drown each other's multipliers.
const UNEVEN: f64 = 1e3;
/// A multiplier that refinement shrinks to this share of itself was an error.
const FADED: f64 = 0.1;

/// One case's refinement.
pub(crate) struct ActiveEquations<'r> {
    pub(crate) model: &'r Model<'r>,
    pub(crate) case: &'r Case<'r>,
    pub(crate) best: &'r Judged,
    /// Solves equations, and verifies them.
    pub(crate) layer: Layer,
    /// Whether the equations' rank is worth a factor.
    pub(crate) certifies: bool,
}

/// The share of a step that the constraints allow, and those that end it.
struct Blocking {
    share: f64,
    constraints: Held,
}

impl ActiveEquations<'_> {
    pub(crate) fn refine(&self, call: &mut Call<'_>) -> Result<Option<Answer>, Error> {
        let best = &self.best.answer;
        let held = self.first_held();
        if let Some(answer) = self.plainly_well_conditioned(&held, call)? {
            return Ok(Some(answer));
        }
        let may_fade = self.model.is_fit && !held.is_empty();
        let exact = match self.solve_on(&held, &best.x, may_fade, call) {
            Ok(exact) if exact.account.limit.is_none() => exact,
            // The answer stands without the confirmation, which a limit or its size has prevented.
            Ok(_) | Err(Error::TooLarge(_) | Error::OutOfRange | Error::OutOfMemory { .. }) => {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let mut answer = self.best.clone().into_answer();
        if !exact.account.has_finished() {
            answer.account.doubts.push(Warning::UnseenDirections);
            return Ok(Some(answer));
        }
        let apart = distance(&exact.x, &best.x) / best.account.size;
        let mut account = self.confirmed(&held, &exact, call);
        account.widen(Sensitivity::of_correction(self.error_of_rows(&held, &exact, call)?));
        let is_settled = apart <= SETTLED * worrying_error(call.options().tolerance)
            || self.model.distance == Distance::Entropy;
        let would_release = exact.multipliers.as_ref().filter(|_| may_fade).is_some_and(|found| {
            let mut multipliers = self.multipliers(&held, &exact.x, found);
            self.release_any(&mut held.clone(), &Held::default(), &mut multipliers)
        });
        if (!is_settled || would_release || self.may_hide_a_sign())
            && let Some(refined) = self.follow(held, &account, apart, call)?
        {
            return Ok(Some(refined));
        }
        // Equations that should not all be held do not lift the doubt about the best answer.
        let doubt = if would_release { self.best.error_estimate().unwrap_or(0.0) } else { 0.0 };
        account.widen(Sensitivity::of_correction(apart.max(doubt)));

        account.residual = answer.account.residual;
        Ok(Some(Answer { account, ..answer }))
    }

    /// The best answer, confirmed by one sparse factor of its active rows, if that shows no weak direction.
    fn plainly_well_conditioned(
        &self,
        held: &Held,
        call: &Call<'_>,
    ) -> Result<Option<Answer>, Error> {
        let options = call.options();
        // An answer without active constraints is that of the equations, with their rank and their warnings.
        let is_idle = held.is_empty() && self.model.distance != Distance::Entropy;
        if self.model.is_fit
            || is_idle
            || self.may_hide_a_sign()
            || options.certify
            || !self.best.is_trustworthy(options.tolerance)
        {
            return Ok(None);
        }
        let Some(least_singular_value) =
            rank::least_singular_value(self.model, held, self.model.budget(options))?
        else {
            return Ok(None);
        };
        let mut answer = self.best.clone().into_answer();
        let error =
            error_at(Sensitivity::of_residual(least_singular_value.recip()), self.best.residual());
        let sensitivity =
            Sensitivity::of_correction(error.max(self.best.error_estimate().unwrap_or(0.0)));
        answer.account = Account {
            sensitivity: Some(sensitivity),
            relaxed: Some(sensitivity),
            is_factored: true,
            ..answer.account
        };
        Ok((error <= worrying_error(options.tolerance)).then_some(answer))
    }

    /// Whether a constraint may be held by a wrong multiplier. An unmeasured value's multipliers cancel only to
    /// the rounding of the precise readings', which is more than all of a vague reading's.
    fn may_hide_a_sign(&self) -> bool {
        let model = self.model;
        let has_uneven_rows =
            model.b_sigma.as_deref().map(extremes).is_some_and(|(least, most)| {
                let (least_own, most_own) = extremes(model.sigma.as_deref().unwrap_or(&[]));
                most.max(most_own) / least.min(least_own) > UNEVEN
            });
        !model.is_fit && model.has_unmeasured() && (model.spread() > UNEVEN || has_uneven_rows)
    }

    /// An undecided constraint can hide a weak direction in two ways. A projection's may nearly depend on
    /// the active ones, so it is held. A fit's may keep x from a better one, so it is released.
    fn first_held(&self) -> Held {
        let mut held = Held::active(self.case, &self.best.answer);
        let Undecided { bounds, inequalities } = self.best.undecided();
        if self.model.is_fit {
            held.values.retain(|own| bounds.binary_search_by_key(&own.0, |other| other.0).is_err());
            held.rows
                .retain(|own| inequalities.binary_search_by_key(&own.0, |other| other.0).is_err());
        } else {
            held.values.extend(bounds);
            held.rows.extend(inequalities);
        }
        held
    }

    /// The account of a point that the `exact` solution on the `held` constraints confirms.
    fn confirmed(&self, held: &Held, exact: &Answer, call: &Call<'_>) -> Account {
        let size = self.best.answer.account.size;
        let mut error = error_of(&exact.account).unwrap_or(0.0) * exact.account.size / size;
        // The equations do not show whether a second level has found the nearest of equally good points.
        if self.is_tied(held, exact) {
            error = error.max(self.best.error_estimate().unwrap_or(0.0));
        }
        let sensitivity = Sensitivity::of_correction(error);
        let mut doubts = exact.account.doubts.clone();
        // A rank tolerance cannot be used beside bounds, and the estimate covers the same doubt.
        doubts.retain(|doubt| {
            !matches!(doubt, Warning::RoundedEntries { .. } | Warning::SmallRowMissed { .. })
        });
        let substituted = if self.keeps_root() { 0 } else { held.values.len() };
        let rank = exact.account.rank.filter(|_| held.is_empty() || call.options().certify);
        Account {
            relaxed: Some(sensitivity),
            rank: rank.map(|rank| rank + substituted),
            doubts,
            ..Account::of_factor(size, sensitivity)
        }
    }

    /// The active constraints may be dependent only because of the weights, or because some have taken the
    /// place of a weak direction. A point can then meet them within the tolerance on the wrong sides. Its
    /// distance from the rows without the held values, and from the equations alone, shows how far off it is.
    fn error_of_rows(
        &self,
        held: &Held,
        exact: &Answer,
        call: &mut Call<'_>,
    ) -> Result<f64, Error> {
        let model = self.model;
        let all_rows =
            model.nrows() + held.rows.len() + if self.keeps_root() { held.values.len() } else { 0 };
        let is_independent = !model.is_fit && exact.account.rank == Some(all_rows);
        if is_independent || !self.certifies {
            return Ok(0.0);
        }
        let mut error = 0.0;
        if !held.values.is_empty() || model.sigma.is_some() {
            error = self.distance_from(&held.rows, call)?;
        }
        if !held.rows.is_empty() {
            error = error.max(self.distance_from(&[], call)?);
        }
        Ok(error)
    }

    /// The best point's relative distance from the exact equations and these held inequalities.
    fn distance_from(&self, rows: &[(usize, f64)], call: &mut Call<'_>) -> Result<f64, Error> {
        let (model, best) = (self.model, &self.best.answer);
        if (0..model.nrows()).filter(|&i| model.b_sigma_of(i) == 0.0).count() + rows.len() < 2 {
            return Ok(0.0);
        }
        let rows = Held { rows: rows.to_vec(), values: Vec::new() };
        let found = self.certified(
            rows.equations(&model.unweighted())?,
            &best.x,
            &rows.rhs(self.case.b),
            call,
        )?;
        if !found.account.has_finished() {
            return Ok(0.0);
        }
        Ok(distance(&found.x, &best.x) / best.account.size
            + error_of(&found.account).unwrap_or(0.0))
    }

    fn certified(
        &self,
        equations: Model<'_>,
        x0: &[f64],
        b: &[f64],
        call: &mut Call<'_>,
    ) -> Result<Answer, Error> {
        let equations = Model {
            distance: Distance::Euclidean,
            has_statistics: false,
            reuse: Reuse::Once,
            ..equations
        };
        let options = call.options().automatic().certify(self.certifies);
        call.aside(|call| {
            let call = &mut call.with_options(&options);
            (self.layer)(&equations, call)?.solve(&Case { x0, b, ..Case::default() }, call)
        })
    }

    /// Whether other points may be as good as the `exact` one at the first level of the goal.
    fn is_tied(&self, held: &Held, exact: &Answer) -> bool {
        let model = self.model;
        if !model.is_fit {
            return model.has_unmeasured();
        }
        let substituted = held
            .values
            .iter()
            .filter(|own| !self.keeps_root() && model.sigma_of(own.0) > 0.0)
            .count();
        let movable = (0..model.ncols()).filter(|&j| model.sigma_of(j) > 0.0).count() - substituted;
        exact.account.rank.is_none_or(|rank| rank < movable)
    }

    /// A fit's step from x need not be the nearest, so of its covariance only the range matters.
    fn keeps_root(&self) -> bool {
        self.model.root.is_some() && (!self.model.is_fit || self.model.has_singular_covariance())
    }

    /// Solves the equations of the `held` constraints. A fit and the entropy take a step from `x`.
    fn solve_on(
        &self,
        held: &Held,
        x: &[f64],
        wants_multipliers: bool,
        call: &mut Call<'_>,
    ) -> Result<Answer, Error> {
        let Self { model, case, .. } = *self;
        let is_entropy = model.distance == Distance::Entropy;
        let mut start = if model.is_fit || is_entropy { x.to_vec() } else { case.x0.to_vec() };
        let mut rows = held.clone();
        let mut weighed = model.clone();
        if !self.keeps_root() {
            let deviation = |j: usize| match model.sigma_of(j) {
                0.0 => 0.0,
                _ if is_entropy => x[j].abs().sqrt(),
                _ if model.is_fit => 1.0,
                sigma => sigma,
            };
            let mut sigma: Vec<f64> = (0..x.len()).map(deviation).collect();
            for (j, side) in rows.values.drain(..) {
                (start[j], sigma[j]) = (side, 0.0);
            }
            weighed.sigma = sigma.iter().any(|&sigma| sigma != 1.0).then(|| sigma.into());
            weighed.root = None;
        }
        let equations = Model { has_multipliers: wants_multipliers, ..rows.equations(&weighed)? };
        self.certified(equations, &start, &rows.rhs(case.b), call)
    }

    /// Goes from the best point to the exact one, whose first step was `first_step` long. `None` if the
    /// active set does not settle.
    fn follow(
        &self,
        mut held: Held,
        first: &Account,
        first_step: f64,
        call: &mut Call<'_>,
    ) -> Result<Option<Answer>, Error> {
        let Self { model, case, .. } = *self;
        let mut x = self.best.answer.x.clone();
        // These ended a step since the last release, so a wrong sign of their multipliers is rounding.
        let mut met = Held::default();
        let mut blocking_count = 0;
        let mut idle_changes = 0;
        let mut has_guessed = false;
        for _ in 0..MOST_CHANGES {
            let exact = self.solve_on(&held, &x, true, call)?;
            // Dependent constraints share their multipliers in any way, so releasing them one by one gets nowhere.
            idle_changes += usize::from(distance(&exact.x, &x) <= TOUCHING * first.size);
            if idle_changes > MOST_IDLE_CHANGES {
                break;
            }

            let Some(found) = exact.multipliers.as_ref().filter(|_| exact.account.has_finished())
            else {
                return Ok(None);
            };
            let Blocking { share, constraints } = self.blocking(&held, &x, &exact.x, call)?;
            if !constraints.is_empty() {
                let step = difference(&exact.x, &x);
                add_scaled(&mut x, share, &step);
                blocking_count += constraints.rows.len() + constraints.values.len();
                for list in [&mut held, &mut met] {
                    list.rows.extend(&constraints.rows);
                    list.values.extend(&constraints.values);
                }
                continue;
            }
            x.clone_from(&exact.x);
            case.bounds.snap(&mut x, &[]);
            held.values.iter().for_each(|&(j, side)| x[j] = side);
            let mut multipliers = self.multipliers(&held, &x, found);
            let is_dependent = exact.account.rank < Some(found.equations.len());
            if self.release_any(&mut held, &met, &mut multipliers) {
                met = Held::default();
                // Among dependent constraints or unmeasured values, it may have been the wrong one, or not the only one.
                has_guessed |=
                    !model.is_fit && (is_dependent || (model.has_unmeasured() && !held.is_empty()));

                continue;
            }

            let mut account = self.confirmed(&held, &exact, call);
            account.doubts.extend(&first.doubts);
            account.widen(first.sensitivity.unwrap_or_default());
            // Among several undecided constraints or several best fits, these steps may have chosen wrongly too.
            if has_guessed || (model.is_fit && (self.is_tied(&held, &exact) || blocking_count > 1))
            {
                let moved = distance(&x, &self.best.answer.x) / first.size;
                account.widen(Sensitivity::of_correction(first_step.max(moved)));
            }
            let distance = match model.root {
                None => model.separable_distance(&x, case.x0),
                Some(_) if model.is_fit => self.best.answer.distance,
                Some(_) => exact.distance,
            };
            account.resize(norm(&x).max(norm(case.x0)).max(f64::MIN_POSITIVE), 1.0);
            return Ok(Some(Answer {
                x,
                distance,
                misfit: exact.misfit,
                multipliers: Some(multipliers),
                account,
                ..Answer::default()
            }));
        }
        Ok(None)
    }

    /// Releases what the `exact` multipliers give no reason to hold, and returns whether there was any.
    fn release_any(&self, held: &mut Held, met: &Held, exact: &mut Multipliers) -> bool {
        (self.model.is_fit && self.release_faded(held, met, exact))
            || release(&mut held.rows, &met.rows, self.case.sides, &mut exact.inequalities)
            || release(&mut held.values, &met.values, self.case.bounds, &mut exact.bounds)
    }

    /// Releases a fit's constraints whose multipliers were mostly the error of the first answer. Returns whether there were any.
    fn release_faded(&self, held: &mut Held, met: &Held, exact: &Multipliers) -> bool {
        let Some(first) = &self.best.answer.multipliers else { return false };
        let count = held.rows.len() + held.values.len();
        let stays = |own: &(usize, f64),
                     met: &[(usize, f64)],
                     sides: Sides<&[f64]>,
                     exact: &[f64],
                     first: &[f64]| {
            met.contains(own)
                || sides.are_equal(own.0)
                || exact[own.0].abs() >= FADED * first[own.0].abs()
        };
        held.rows.retain(|own| {
            stays(own, &met.rows, self.case.sides, &exact.inequalities, &first.inequalities)
        });
        held.values
            .retain(|own| stays(own, &met.values, self.case.bounds, &exact.bounds, &first.bounds));
        held.rows.len() + held.values.len() < count
    }

    /// The ratio test for the step from `x` to `target`.
    fn blocking(
        &self,
        held: &Held,
        x: &[f64],
        target: &[f64],
        call: &Call<'_>,
    ) -> Result<Blocking, Error> {
        let Self { model, case, .. } = *self;
        let pool = call.context.pool;
        let margin = TOUCHING * self.best.answer.account.size;
        let lengths = model.g.iter().try_fold(Vec::new(), |_, g| g.row_lengths(pool))?;
        let rooms = |sides: Sides<&[f64]>,
                     held: &[(usize, f64)],
                     from: &[f64],
                     to: &[f64],
                     length: &dyn Fn(usize) -> f64| {
            let is_crossed = |&k: &usize| {
                (sides.clip(k, to[k]) - to[k]).abs() > margin * length(k)
                    && held.iter().all(|own| own.0 != k)
            };
            let room = |k: usize| {
                (
                    (k, sides.clip(k, to[k])),
                    ((sides.clip(k, to[k]) - from[k]) / (to[k] - from[k])).clamp(0.0, 1.0),
                )
            };
            (0..from.len()).filter(is_crossed).map(room).collect::<Vec<_>>()
        };
        let values = rooms(case.bounds, &held.values, x, target, &|_| 1.0);
        let rows = rooms(
            case.sides,
            &held.rows,
            &model.inequality_values(pool, x),
            &model.inequality_values(pool, target),
            &|i| lengths[i],
        );
        let share = values.iter().chain(&rows).map(|room| room.1).fold(1.0, f64::min);
        let first = |rooms: Vec<((usize, f64), f64)>| {
            rooms.into_iter().filter(|room| !room.1.gt(&share)).map(|room| room.0).collect()
        };
        Ok(Blocking { share, constraints: Held { rows: first(rows), values: first(values) } })
    }

    /// The caller's multipliers, from those that were `found` for the equations of the `held` constraints.
    fn multipliers(&self, held: &Held, x: &[f64], found: &Multipliers) -> Multipliers {
        let Self { model, case, .. } = *self;
        let (equations, of_held) = found.equations.split_at(model.nrows());
        let mut inequalities = vec![0.0; model.inequalities()];
        held.rows.iter().zip(of_held).for_each(|(&(i, _), &z)| inequalities[i] = z);
        let gradient = model.transpose_times(equations, &inequalities);
        let mut bounds = vec![0.0; x.len()];
        for (place, &(j, _)) in held.values.iter().enumerate() {
            bounds[j] = match model.sigma_of(j) {
                _ if self.keeps_root() => of_held[held.rows.len() + place],
                0.0 => 0.0,
                sigma if is_measured(sigma) && !model.is_fit => {
                    (x[j] - case.x0[j]) / sigma / sigma - gradient[j]
                }
                _ => -gradient[j],
            };
        }
        Multipliers { equations: equations.to_vec(), inequalities, bounds }
    }
}

/// Releases the held constraint whose multiplier has the wrong sign most plainly, and returns whether there
/// was one. A wrong multiplier of one that a step has `met` becomes zero.
fn release(
    held: &mut Vec<(usize, f64)>,
    met: &[(usize, f64)],
    sides: Sides<&[f64]>,
    multipliers: &mut [f64],
) -> bool {
    let mut worst = (0.0, None);
    for (place, &(k, side)) in held.iter().enumerate() {
        if multipliers[k] == 0.0 || sides.of(k, multipliers[k]) == side {
            continue;
        } else if met.contains(&(k, side)) {
            multipliers[k] = 0.0;
        } else if multipliers[k].abs() > worst.0 {
            worst = (multipliers[k].abs(), Some(place));
        }
    }
    worst.1.map(|place| held.remove(place)).is_some()
}
