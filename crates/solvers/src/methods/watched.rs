//! A set during one solve. Every projection goes through here, to be counted and checked.

use crate::{AffineSet, ConvexSet, Error};
use pcrm_geom::internal::{Curvature, Structure, second_projections};
use pcrm_geom::linalg::{add_scaled, divide, norm};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// A point that is longer than this was a method's mistake, and NaN is not the set's fault.
const LONGEST_ORDINARY: f64 = 1e150;
/// The sets keep their latest offsets if those have no more numbers than this, which is 128 MiB.
const MOST_KEPT: usize = 1 << 24;

#[derive(Clone, Copy)]
enum Given<'a> {
    Affine(&'a dyn AffineSet),
    Convex(&'a dyn ConvexSet),
}

/// The last offset that was computed. The residual and the next step ask for the same one.
#[derive(Default)]
struct Latest {
    point: Vec<f64>,
    offset: Vec<f64>,
    reach: f64,
}

/// A function's tangent half-space at a point, apart from its normal.
#[derive(Clone, Copy)]
pub(crate) struct Tangent {
    /// How far the point is outside it.
    pub(crate) depth: f64,
    /// The length of the gradient.
    pub(crate) slope: f64,
}

pub(crate) struct Watched<'a> {
    set: Given<'a>,
    /// Points are in multiples of this.
    pub(crate) unit: f64,
    latest: Option<Mutex<Latest>>,
    evaluations: AtomicUsize,
    /// Whether it turned an ordinary point into NaN.
    is_broken: AtomicBool,
}

impl<'a> Watched<'a> {
    fn new(set: Given<'a>, keeps_latest: bool) -> Self {
        let latest = keeps_latest.then(Mutex::default);
        Self { set, unit: 1.0, latest, evaluations: 0.into(), is_broken: false.into() }
    }

    pub(crate) fn list(sets: &[&'a dyn ConvexSet], dimension: usize) -> Vec<Self> {
        let keeps_latest = sets.len().saturating_mul(dimension) <= MOST_KEPT;
        sets.iter().map(|&set| Self::new(Given::Convex(set), keeps_latest)).collect()
    }

    /// The blocks of a matrix, whose residual comes from its rows and needs no offset.
    pub(crate) fn blocks(sets: impl IntoIterator<Item = &'a dyn AffineSet>) -> Vec<Self> {
        sets.into_iter().map(|set| Self::new(Given::Affine(set), false)).collect()
    }

    /// The projections onto all the `sets` so far.
    pub(crate) fn evaluations(sets: &[Self]) -> usize {
        sets.iter().map(|set| set.evaluations.load(Relaxed)).sum()
    }

    /// Fails if any projection onto the `sets` was unusable.
    pub(crate) fn check(sets: &[Self]) -> Result<(), Error> {
        let broken = sets.iter().position(|set| set.is_broken.load(Relaxed));
        broken.map_or(Ok(()), |set| Err(Error::Projection(set)))
    }

    /// For a set that is known by a function: writes the unit normal of its tangent half-space at
    /// `point`, or zeros where the gradient is zero.
    pub(crate) fn tangent(&self, point: &[f64], normal: &mut [f64]) -> Option<Tangent> {
        let function = self.structure().function()?;
        let as_given: Vec<f64> = point.iter().map(|value| value * self.unit).collect();
        let value = function.evaluate(&as_given, normal);
        let slope = norm(normal);
        if slope > 0.0 {
            divide(normal, slope);
        }
        // A positive minimum leaves no point in the set, and an infinite depth.
        let depth = if slope == 0.0 && value <= 0.0 { 0.0 } else { value / slope / self.unit };
        self.record(1, point, &[depth, slope]);
        Some(Tangent { depth, slope })
    }

    fn record(&self, evaluations: usize, point: &[f64], result: &[f64]) {
        self.evaluations.fetch_add(evaluations, Relaxed);
        let is_users = matches!(self.set, Given::Convex(_));
        if is_users && !norm(result).is_finite() && norm(point) < LONGEST_ORDINARY {
            self.is_broken.store(true, Relaxed);
        }
    }

    fn project_as_given(&self, point: &[f64], nearest: &mut [f64]) {
        match self.set {
            Given::Affine(set) => set.project(point, nearest),
            Given::Convex(set) => set.project(point, nearest),
        }
    }

    fn new_offset(&self, point: &[f64], offset: &mut [f64], scratch: &mut [f64]) -> f64 {
        let Some(set) = self.structure().affine().filter(|_| self.unit == 1.0) else {
            ConvexSet::project(self, point, offset);
            add_scaled(offset, -1.0, point);
            return 1.0;
        };
        let before = second_projections();
        let reach = set.offset(point, offset, scratch);
        self.record(1 + second_projections() - before, point, offset);
        reach
    }
}

impl ConvexSet for Watched<'_> {
    fn ambient_dimension(&self) -> usize {
        match self.set {
            Given::Affine(set) => set.ambient_dimension(),
            Given::Convex(set) => set.ambient_dimension(),
        }
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        if self.unit == 1.0 {
            self.project_as_given(point, nearest);
        } else {
            let as_given: Vec<f64> = point.iter().map(|value| value * self.unit).collect();
            self.project_as_given(&as_given, nearest);
            divide(nearest, self.unit);
        }
        self.record(1, point, nearest);
    }

    fn cost(&self) -> usize {
        match self.set {
            Given::Affine(set) => set.cost(),
            Given::Convex(set) => set.cost(),
        }
    }

    fn structure(&self) -> Structure<'_> {
        match self.set {
            Given::Affine(set) => Structure::Affine(set),
            Given::Convex(set) => set.structure(),
        }
    }

    fn curvature(&self, contact: &[f64]) -> Option<Curvature<'_>> {
        let Given::Convex(set) = self.set else { return None };
        let as_given: Vec<f64> = contact.iter().map(|value| value * self.unit).collect();
        let mut curvature = set.curvature(&as_given)?;
        curvature.scale(self.unit);
        Some(curvature)
    }
}

/// The threads know a set by its offsets, whether or not it is affine.
impl AffineSet for Watched<'_> {
    fn ambient_dimension(&self) -> usize {
        ConvexSet::ambient_dimension(self)
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        ConvexSet::project(self, point, nearest);
    }

    fn offset(&self, point: &[f64], offset: &mut [f64], scratch: &mut [f64]) -> f64 {
        let Some(latest) = &self.latest else { return self.new_offset(point, offset, scratch) };
        let latest = &mut *latest.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.point != point {
            latest.offset.resize(point.len(), 0.0);
            latest.reach = self.new_offset(point, &mut latest.offset, scratch);
            point.clone_into(&mut latest.point);
        }
        offset.copy_from_slice(&latest.offset);
        latest.reach
    }

    fn cost(&self) -> usize {
        ConvexSet::cost(self)
    }

    fn uncertainty(&self) -> f64 {
        self.structure().affine().map_or(0.0, AffineSet::uncertainty)
    }
}
