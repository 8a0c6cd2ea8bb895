//! The circumcenters against their rivals, on two kinds of problem from the literature.

use super::problems::{self, Problem};
use crate::chart::drawn;
use crate::profile::{self, Costs};
use anyhow::Result;
use pcrm_solvers::{Method, Options, Status, Unobserved, find_point};

const TOLERANCE: f64 = 1e-8;
const MOST_SWEEPS: usize = 3_000;
const METHODS: [Method; 7] = [
    Method::Auto,
    Method::CentralizedCrm,
    Method::ProductCrm,
    Method::Alternating,
    Method::DouglasRachford,
    Method::Cimmino,
    Method::Dykstra,
];

/// The projections that each method takes to find a common point.
fn evaluations(problems: &[Problem]) -> Result<Vec<Costs>> {
    let of = |method: Method| {
        let options =
            Options::new().method(method).tolerance(TOLERANCE).max_iterations(MOST_SWEEPS);
        let cost = |problem: &Problem| {
            let report =
                find_point(&problem.sets(), &problem.start, &options, &mut Unobserved)?.report;
            Ok(if report.status == Status::Converged {
                report.evaluations as f64
            } else {
                f64::INFINITY
            })
        };
        let name = if method == Method::Auto { "circumcenters" } else { method.name() };
        Ok(Costs {
            name: name.into(),
            per_problem: problems.iter().map(cost).collect::<Result<_>>()?,
        })
    };
    METHODS.into_iter().map(of).collect()
}

/// The SVG text of both profiles.
pub(super) fn plot(seed: u64) -> Result<String> {
    let ellipsoids = evaluations(&problems::ellipsoids(seed)?)?;
    let cones = evaluations(&problems::cones(seed)?)?;
    drawn((1400, 540), |area| {
        let (left, right) = area.split_horizontally(700);
        profile::draw(&left, "Ellipsoids", "evaluations", &ellipsoids)?;
        profile::draw(&right, "A cone and an affine set", "evaluations", &cones)
    })
}
