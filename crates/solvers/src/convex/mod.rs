//! The solver for convex sets that are known by their projections, alone or beside linear constraints.

mod affine;
mod audit;
mod linear;
mod list;
mod merged;
pub(crate) mod methods;
mod prepared;
mod stages;

pub(crate) use list::{List, Member};

use crate::Error;
use crate::driver::Call;
use crate::pipeline::{self, Solver};
use crate::problem::{Checked, Model};
use merged::Merged;
use prepared::Intersection;

/// Polyhedral sets join the linear constraints, which are solved exactly. The rest are iterated over.
pub(crate) fn prepare<'a>(
    model: &Model<'a>,
    problem: &Checked<'a>,
    call: &mut Call<'_>,
) -> Result<Solver<'a>, Error> {
    let (list, iterated) = (&problem.sets, problem.sets.iterated(model, problem.bounds.view()));
    let around = |model: &Model<'a>, call: &mut Call<'_>| match iterated.is_empty() {
        true => pipeline::linear(model, call),
        false => {
            Ok(Box::new(Intersection::new(model, list, iterated.clone(), call)?) as Solver<'a>)
        }
    };
    if iterated.len() == list.members.len() {
        around(model, call)
    } else {
        Merged::around(model, list, &iterated, around, call)
    }
}
