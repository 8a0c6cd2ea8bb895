//! A polyhedron, as the stages see it, and what they leave for each other.

use crate::driver::{Measurement, Point, SUSPECT_GROWTH};
use crate::factors::normal::Resources;
use crate::plan::Findings;
use crate::plan::Outcome;
use crate::polyhedron::data::{Duals, Polyhedron};
use crate::polyhedron::methods::{Guess, Interior};
use crate::polyhedron::progress::{Proof, Witness, check_optimality};
use crate::prepared::Certificate;
use pcrm_geom::linalg::norm;
use std::cell::RefCell;

/// From this many inequalities for each unknown, most cannot be active and are better left out.
const TALL: usize = 12;
/// With fewer inequalities than this, leaving some out saves nothing.
const FEW: usize = 200;
/// Beyond this many unknowns, changing the active set one row at a time is slower than factoring it.
const MOST_DENSE_UNKNOWNS: usize = 500;

pub(crate) struct Shape {
    pub(super) may_presolve: bool,
    pub(super) is_tall: bool,
    /// Whether a few measured unknowns have at least twice as many dense inequalities.
    pub(super) has_many_dense_rows: bool,
}

/// The point of Newton's method with the lowest residual.
pub(super) struct Best {
    pub(super) found: Guess,
    pub(super) residual: f64,
    /// The residual of all optimality conditions, and the multipliers that it was measured with.
    pub(super) checked: Option<(f64, Witness)>,
}

pub(crate) struct Task<'a> {
    pub(super) polyhedron: &'a Polyhedron<'a>,
    pub(super) resources: Resources<'a>,
    pub(super) tolerance: f64,
    /// Where the next run of Newton's method starts.
    pub(super) guess: RefCell<Option<Guess>>,
    /// The last interior point, whose active set Newton's method crosses over from.
    pub(super) interior: RefCell<Option<Interior<'a>>>,
    pub(super) best: RefCell<Best>,
}

impl<'a> Task<'a> {
    pub(crate) fn new(
        polyhedron: &'a Polyhedron<'a>,
        resources: Resources<'a>,
        tolerance: f64,
        guess: Option<Guess>,
    ) -> Self {
        let found = Guess {
            duals: Duals::zeros(polyhedron.constraints.nrows()),
            x: polyhedron.clipped_start(),
        };
        let best = Best { found, residual: f64::INFINITY, checked: None }.into();
        Self { polyhedron, resources, tolerance, guess: guess.into(), interior: None.into(), best }
    }

    /// Even a dense factor of fewer rows takes only about a tenth of a second.
    pub(super) fn may_factor_long(&self) -> bool {
        self.polyhedron.constraints.nrows() > 2_000
    }

    pub(crate) fn shape(&self) -> Shape {
        let inequalities =
            self.polyhedron.sides.pairs().filter(|(lower, upper)| lower < upper).count();
        let (constraints, n) = (self.polyhedron.constraints, self.polyhedron.start.len());
        Shape {
            has_many_dense_rows: (1..=MOST_DENSE_UNKNOWNS).contains(&n)
                && inequalities >= 2 * n
                && 4 * constraints.rows.values.len() >= constraints.nrows() * n
                && !(self.polyhedron.is_entropy || constraints.unmeasured.contains(&true)),

            may_presolve: !self.polyhedron.is_entropy,
            is_tall: inequalities > FEW.max(TALL * n),
        }
    }

    /// Makes `found` the best point, with the residual of all optimality conditions.
    pub(super) fn adopt(&self, found: &Guess) {
        let checked = check_optimality(self.polyhedron, &found.x, &found.duals.values);
        self.best.replace(Best {
            found: found.clone(),
            residual: checked.0,
            checked: Some(checked),
        });
    }

    /// Writes `x` for the observer, for a method whose own point may lie outside the bounds.
    pub(super) fn show_within_bounds(&self, x: &[f64], point: &mut [f64]) {
        let bounds = &self.polyhedron.bounds;
        point.iter_mut().enumerate().for_each(|(j, shown)| *shown = bounds.clip(j, x[j]));
    }

    pub(super) fn has_run_away(&self, x: &[f64]) -> bool {
        norm(x) > SUSPECT_GROWTH * self.polyhedron.data_size
    }

    /// A relative residual at `x`, as the driver measures.
    pub(super) fn measurement(&self, x: &[f64], residual: f64) -> Measurement {
        let (size, data_size) = (norm(x), self.polyhedron.data_size);
        Measurement { absolute: residual * size.max(data_size), size, data_size }
    }

    pub(super) fn point(&self, x: &[f64], residual: f64) -> Point {
        Point { x: x.to_vec(), measurement: self.measurement(x, residual) }
    }

    /// The best point, measured by every optimality condition.
    pub(crate) fn checked_best(&self) -> Point {
        let Best { found: Guess { duals, x }, residual, checked } = &mut *self.best.borrow_mut();
        let check = |x: &[f64]| check_optimality(self.polyhedron, x, &duals.values);
        let (residual, _) = checked.get_or_insert_with(|| {
            let snapped =
                (*residual <= self.tolerance).then(|| self.polyhedron.snapped(x)).flatten();
            match snapped.map(|snapped| (check(&snapped), snapped)) {
                Some((checked, snapped)) if checked.0 <= self.tolerance => {
                    *x = snapped;
                    checked
                }
                _ => check(x),
            }
        });
        self.point(x, *residual)
    }

    /// What every stage returns: the best point, and a proof if it found one.
    pub(super) fn outcome(&self, proof: Option<Proof>, found: Findings) -> Outcome<'a> {
        let certificate =
            proof.map(|proof| Certificate::Ray(self.polyhedron.unscaled(proof.witness).into()));
        let best = self.best.borrow();
        // Only a point that may be the answer is worth the check before the solve ends.
        let unchecked =
            (best.residual > self.tolerance).then(|| self.point(&best.found.x, best.residual));
        drop(best);
        Outcome::new(
            Some(unchecked.unwrap_or_else(|| self.checked_best())),
            Findings { certificate, ..found },
        )
    }

    /// After a limit, keeps an interior point's progress if Newton's method has no better point.
    pub(super) fn keep_if_better(&self, mut guess: Guess) {
        self.polyhedron.bounds.snap(&mut guess.x, &[]);
        let residual = check_optimality(self.polyhedron, &guess.x, &guess.duals.values).0;
        if residual < self.best.borrow().residual {
            self.adopt(&guess);
        }
    }

    /// The best point, with its multipliers.
    pub(crate) fn finish(&self) -> (Witness, Guess) {
        let best = self.best.borrow();
        let witness = match &best.checked {
            Some((_, witness)) => witness.clone(),
            None => check_optimality(self.polyhedron, &best.found.x, &best.found.duals.values).1,
        };
        (witness, best.found.clone())
    }
}
