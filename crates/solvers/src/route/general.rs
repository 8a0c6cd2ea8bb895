//! The reductions that take any linear problem to the solver for equations or for polyhedra, in their order.

use crate::driver::Call;
use crate::prepared::Solver;
use crate::problem::Model;
use crate::reductions::{Corrected, Correlated, Lexicographic, Uncertain, Weighted};
use crate::{Error, equations, polyhedron};

/// A goal with two levels becomes two projections.
pub(super) fn general<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    match Lexicographic::levels(model) {
        Some(levels) => Lexicographic::prepare(model, levels, [projection, general], call),
        None => projection(model, call),
    }
}

/// One projection, whose uncertain equations become exact ones.
fn projection<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    if model.b_sigma.is_some() {
        Uncertain::prepare(model, projection, call)
    } else if model.sigma.is_some() && !model.is_bounded {
        Corrected::prepare(model, whitened, call)
    } else {
        whitened(model, call)
    }
}

/// A polyhedron keeps its diagonal metric, since whitening would turn its bounds into rows.
fn whitened<'a>(model: &Model<'a>, call: &mut Call<'_>) -> Result<Solver<'a>, Error> {
    if model.root.is_some() {
        Correlated::prepare(model, whitened, call)
    } else if model.is_bounded {
        polyhedron::prepare_solver(model, call)
    } else if model.sigma.is_some() {
        Weighted::prepare(model, whitened, call)
    } else {
        equations::prepare_solver(model, call)
    }
}
