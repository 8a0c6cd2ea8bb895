//! A list of convex sets, as the plan and the stages see it.

use crate::convex::linear::LinearPart;
use crate::convex::methods::{Faces, Family, Projections, Supports};
use crate::methods::Watched;
use crate::problem::{AboveFloor, extremes};
use crate::{ConvexSet, Options};
use pcrm_geom::linalg::divide;
use std::cell::RefCell;

/// Anderson acceleration gains little from more earlier steps than this.
const ANDERSON_DEPTH: usize = 16;
/// A set learns its curvature from this many pairs of tangents. With one, cylinders of rank 8 did not converge.
const MOST_SECANTS: usize = 8;
/// Up to this many curved sets, splitting methods are quick enough.
pub(super) const FEW_SETS: usize = 3;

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
    /// The sets that stand for linear constraints, each with its place.
    pub(in crate::convex) linear_parts: &'a [(usize, &'a LinearPart<'a>)],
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
        Self {
            family,
            wanted,
            correlation: None,
            weighted: None,
            linear_parts: &[],
            projections,
            supports,
        }
    }

    /// The standard deviations over the largest one. `None` if the metric is not diagonal.
    pub(super) fn relative_sigma(&self) -> Option<Vec<f64>> {
        let Some((linear, _)) = self.weighted else {
            return Some(vec![1.0; self.family.dimension()]);
        };
        let model = &linear.model;
        let mut sigma =
            (model.root.is_none() && model.b_sigma.is_none()).then(|| model.sigmas())?;
        let largest = extremes(&sigma).1;
        divide(&mut sigma, largest);
        Some(sigma)
    }

    /// Each set's linear constraints, where they are known, for points in multiples of `unit`.
    pub(super) fn faces(&self, unit: f64) -> Vec<Option<Faces>> {
        let of = |(place, set): (usize, &Watched<'_>)| {
            let faces = match self.linear_parts.iter().find(|part| part.0 == place) {
                Some((_, part)) => part.faces(),
                None => Faces::of(set.structure(), self.family.dimension()),
            };
            faces.map(|faces| faces.in_unit(unit))
        };
        self.family.sets.iter().enumerate().map(of).collect()
    }

    /// The sets that are not known to be polyhedral.
    pub(super) fn curved_sets(&self) -> usize {
        let others =
            self.family.sets.iter().filter(|set| {
                !(set.structure().is_polyhedral() || set.structure().affine().is_some())
            });
        others.count() - self.linear_parts.len()
    }

    /// How many earlier steps to accelerate with. Each takes two vectors for each set.
    pub(super) fn anderson_depth(&self, options: &Options) -> usize {
        let depth = options.memory.unwrap_or(usize::MAX).min(ANDERSON_DEPTH);
        depth.min(self.affordable_vectors(options) / (2 * self.family.sets.len()))
    }

    /// How many pairs of tangents each set may keep. Each takes four vectors.
    pub(super) fn secants(&self, options: &Options) -> usize {
        (self.affordable_vectors(options) / (4 * self.family.sets.len())).min(MOST_SECANTS)
    }

    pub(super) fn affordable_vectors(&self, options: &Options) -> usize {
        options.budget(0) / (size_of::<f64>() * self.family.dimension())
    }
}
