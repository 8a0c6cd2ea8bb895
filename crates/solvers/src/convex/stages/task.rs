//! A list of convex sets, as the plan and the stages see it.

use crate::Options;
use crate::convex::linear::LinearPart;
use crate::convex::methods::{Family, Projections, Supports};
use crate::problem::AboveFloor;
use std::cell::RefCell;

/// Anderson acceleration gains little from more earlier steps than this.
const ANDERSON_DEPTH: usize = 16;

/// Which point of the intersection is asked for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Nearest,
    Any,
}

pub(crate) struct Task<'a> {
    pub(crate) family: Family<'a>,
    pub(super) wanted: Wanted,
    /// The first set, if the sets are those of the nearest correlation matrix.
    pub(in crate::convex) correlation: Option<&'a AboveFloor>,
    /// The linear constraints with their metric, and how many of the sets are others.
    pub(in crate::convex) weighted: Option<(&'a LinearPart<'a>, usize)>,
    /// Of the last point that was projected onto all the sets, at first x0.
    pub(super) projections: RefCell<Projections>,
    /// The nearest point's latest multipliers, which one stage leaves for the next to start from.
    pub(super) supports: RefCell<Supports>,
}

impl<'a> Task<'a> {
    /// `nearest` holds the projections of x0.
    pub(in crate::convex) fn new(family: Family<'a>, wanted: Wanted, nearest: Vec<f64>) -> Self {
        let points = if wanted == Wanted::Nearest { nearest.clone() } else { Vec::new() };
        let supports = Supports::at(points).into();
        let projections = Projections { point: family.start.to_vec(), nearest }.into();
        Self { family, wanted, correlation: None, weighted: None, projections, supports }
    }

    /// How many earlier steps to accelerate with. Each takes two vectors for each set.
    pub(super) fn anderson_depth(&self, options: &Options) -> usize {
        let depth = options.memory.unwrap_or(usize::MAX).min(ANDERSON_DEPTH);
        depth.min(self.affordable_vectors(options) / (2 * self.family.sets.len()))
    }

    pub(super) fn affordable_vectors(&self, options: &Options) -> usize {
        options.budget(0) / (size_of::<f64>() * self.family.dimension())
    }
}
