//! What each route is expected to cost, in multiplications with an index, or about nanoseconds.

use super::list::Shape;
use crate::dense::{band_of, is_band};
use crate::problem::{Model, Reuse};
use crate::system::cost::dense_price;

/// The fixed costs of the general solvers, with their reductions and their refinement.
pub(super) const OVERHEAD: f64 = 2e6;
/// Those of a run that needs neither.
const PLAIN_OVERHEAD: f64 = 1e5;
/// The cases that are taken to share a set-up, where it is reused.
const MANY_CASES: f64 = 100.0;

pub(super) fn stored_entries(model: &Model<'_>) -> f64 {
    (model.entries().stored() + model.g.as_ref().map_or(0, |g| g.stored())) as f64
}

/// The general solver: some passes for each of a few dense factors.
pub(super) fn general(model: &Model<'_>) -> f64 {
    let root_entries = model.root.as_ref().map_or(0, |root| root.columns.values.len()) as f64;
    let is_dense = model.entries().is_dense() || model.root.is_some();
    let passes = 100.0 + if is_dense { (model.nrows() as f64).max(50.0) } else { 0.0 };
    OVERHEAD + (stored_entries(model) + root_entries) * passes
}

pub(super) fn gram_set_up(model: &Model<'_>) -> f64 {
    let (m, n) = (model.nrows() as f64, model.ncols() as f64);
    let coordinates = model.root.as_ref().map_or(0, |root| root.sigma.len()) as f64;
    m * m * m / 12.0 + n * n * coordinates / 8.0
}

/// What the Gram route may spend on one case's active set: as much as Newton's method is likely to.
pub(super) fn gram_budget(model: &Model<'_>) -> f64 {
    /// Newton's steps, each with a factor and some passes. Where inequalities crowd, they are more.
    const STEPS: f64 = 7.0;
    const CROWDED_STEPS: f64 = 25.0;
    if model.root.is_some() {
        return 4.0 * general(model) + 400.0 * (model.nrows() as f64).powi(2);
    }
    let (stored, n) = (stored_entries(model), model.ncols() as f64);
    let rows = model.nrows() as f64 + (model.inequalities() as f64 / 2.0).min(n);
    let is_dense = 4.0 * stored > (model.nrows() + model.inequalities()) as f64 * n;
    let step = if is_dense {
        2.0 * stored + dense_price(rows * rows * (n + rows / 3.0))
    } else {
        // Unless the rows form a band their fill is not known, and this is less than that of entries at random places.
        let is_band = [model.entries()].into_iter().chain(&model.g).all(is_band);
        30.0 * stored
            + if is_band { 0.0 } else { dense_price(rows.powi(3) / 3.0).min(300.0 * stored) }
    };
    let steps = if model.inequalities() > model.ncols() { CROWDED_STEPS } else { STEPS };
    PLAIN_OVERHEAD + steps * (step + 30.0 * n)
}

impl Shape<'_> {
    /// A product with A and one with Aᵀ. Dense ones take several entries at once.
    fn pass_cost(&self) -> f64 {
        let a = self.model.entries();
        a.stored() as f64 * if a.is_dense() { 0.3 } else { 2.0 }
            + 3.0 * (a.nrows() + a.ncols()) as f64
    }

    fn has_hard_rows(&self) -> bool {
        self.model.g.is_some() || self.uncertain_rows < self.model.nrows()
    }

    /// The route `normal-fit`, for each case.
    pub(super) fn normal_fit_cost(&self) -> f64 {
        let (model, a, n) = (self.model, self.model.entries(), self.model.ncols() as f64);
        let stored = a.stored() as f64;
        let cases = if model.reuse == Reuse::Often { MANY_CASES } else { 1.0 };
        if let Some(width) = band_of(model).map(|rows| 1.0 + rows.bandwidth() as f64) {
            return (stored * stored / a.nrows() as f64 + n * width * width / 2.0) / cases
                + n * width
                + self.pass_cost();
        }
        let forming = if a.is_dense() {
            dense_price(stored * n) / 2.0
        } else {
            stored * stored / a.nrows().max(1) as f64
        };
        let factors = if self.has_hard_rows() { 3.0 } else { 1.0 };
        let set_up = forming + factors * dense_price(n.powi(3) / 3.0) + 4.0 * n * n;
        // About half of the values enter the active set's factor, one at a time.
        let of_case = if model.is_bounded {
            n.powi(3) / 40.0 + 2.0 * n * n
        } else {
            dense_price(4.0 * n * n)
        };
        set_up / cases + of_case + self.pass_cost()
    }

    /// The sweeps of a well-conditioned problem. The taller a dense one is, the fewer they are (Marchenko and Pastur).
    pub(super) fn sweeps_cost(&self) -> f64 {
        let a = self.model.entries();
        let share = (a.ncols() as f64 / a.nrows().max(1) as f64).min(0.8);
        let sweeps = if a.is_dense() { 10.0 - 50.0 / share.ln() } else { 50.0 };
        PLAIN_OVERHEAD / 2.0 + sweeps * self.pass_cost()
    }

    /// The route `primal`, whose active set takes as many sweeps again, and whose penalties take rounds.
    pub(super) fn primal_cost(&self) -> f64 {
        let rounds = if self.has_hard_rows() {
            10.0
        } else if self.model.is_bounded {
            2.0
        } else {
            1.0
        };
        rounds * self.sweeps_cost()
    }
}
