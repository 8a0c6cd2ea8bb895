//! The stages for convex sets that are known only by their projections.
//!
//! A sweep costs the same in all of them, so their costs are only ranks. A method gets a short try,
//! then the sets are tested for a gap, and then both get a long one.

mod admm;
mod circumcenters;
mod correlation_newton;
mod dykstra;
mod gap;
mod pace;
mod tangents;
mod task;

pub(crate) use task::{ConvexSets, Shape, Task, Wanted};

use crate::driver::plan::Candidate;
use pace::{LONG, SHORT};

fn rank_for(wanted: Wanted, rank: f64, shape: &Shape) -> Option<f64> {
    (shape.wanted == wanted && !shape.is_weighted).then_some(rank)
}

pub(crate) const STAGES: &[Candidate<ConvexSets>] = &[
    Candidate {
        name: "correlation newton",
        cost: |shape, _| shape.is_correlation.then_some(0.0),
        prepare: None,
        run: Some(|task, driver, _| correlation_newton::run(task, driver)),
    },
    Candidate {
        name: "tangents",
        // Beside affine sets, one other set makes the dual function smooth, and Dykstra quick.
        cost: |shape, _| {
            rank_for(Wanted::Nearest, if shape.not_affine > 1 { 0.0 } else { 3.0 }, shape)
        },
        prepare: None,
        run: Some(|task, driver, _| tangents::run(task, driver)),
    },
    Candidate {
        name: "circumcenters",
        cost: |shape, _| rank_for(Wanted::Any, 1.0, shape),
        prepare: None,
        run: Some(|task, driver, _| circumcenters::run(task, driver, SHORT)),
    },
    Candidate {
        name: "dykstra",
        cost: |shape, _| rank_for(Wanted::Nearest, 1.0, shape),
        prepare: None,
        run: Some(|task, driver, _| dykstra::run(task, driver, SHORT)),
    },
    Candidate {
        name: "admm",
        cost: |shape, _| shape.is_weighted.then_some(1.0),
        prepare: None,
        run: Some(|task, driver, _| admm::run(task, driver, SHORT)),
    },
    Candidate {
        name: "gap",
        cost: |_, _| Some(2.0),
        prepare: None,
        run: Some(|task, driver, _| gap::run(task, driver, gap::FIRST)),
    },
    Candidate {
        name: "circumcenters again",
        cost: |shape, _| rank_for(Wanted::Any, 4.0, shape),
        prepare: None,
        run: Some(|task, driver, _| circumcenters::run(task, driver, LONG)),
    },
    Candidate {
        name: "dykstra again",
        cost: |shape, _| rank_for(Wanted::Nearest, 4.0, shape),
        prepare: None,
        run: Some(|task, driver, _| dykstra::run(task, driver, LONG)),
    },
    Candidate {
        name: "admm again",
        cost: |shape, _| shape.is_weighted.then_some(4.0),
        prepare: None,
        run: Some(|task, driver, _| admm::run(task, driver, LONG)),
    },
    Candidate {
        name: "gap again",
        cost: |_, _| Some(5.0),
        prepare: None,
        run: Some(|task, driver, _| gap::run(task, driver, gap::LAST)),
    },
];
