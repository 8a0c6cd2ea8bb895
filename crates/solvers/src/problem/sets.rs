//! A problem's convex sets, and which of them need iterating.

use super::{AboveFloor, Model, Sides};
use crate::interface::check_vector;

use crate::{ConvexSet, Error, Matrix, Method};
use pcrm_geom::internal::Structure;
use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) enum Member<'a> {
    Borrowed(&'a dyn ConvexSet),
    Owned(Arc<dyn ConvexSet + Send + 'a>),
    Equations(Matrix<'a>, Arc<[f64]>),
}

impl Member<'_> {
    pub(crate) fn as_set(&self) -> Option<&dyn ConvexSet> {
        match self {
            Self::Borrowed(set) => Some(*set),
            Self::Owned(set) => Some(&**set),
            Self::Equations(..) => None,
        }
    }

    pub(crate) fn structure(&self) -> Option<Structure<'_>> {
        self.as_set().map(ConvexSet::structure)
    }
}

#[derive(Clone, Default)]
pub(crate) struct List<'a> {
    pub(crate) members: Vec<Member<'a>>,
    /// Whether any common point will do.
    pub(crate) wants_any: bool,
    /// Whether the caller chose a method, which projects onto each set by itself.
    pub(crate) has_named_method: bool,
    /// The first set, if the only other one is the unit diagonal.
    pub(crate) correlation: Option<Arc<AboveFloor>>,
}

impl fmt::Debug for List<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} sets", self.members.len())
    }
}

impl Model<'_> {
    /// Whether the sets are all there is to the problem.
    pub(crate) fn is_bare(&self) -> bool {
        let asks_for_more = self.is_fit || self.has_statistics || self.has_multipliers;
        self.nrows() == 0 && !(self.is_bounded || self.is_weighted() || asks_for_more)
    }
}

impl List<'_> {
    pub(crate) fn check(&self, dimension: usize) -> Result<(), Error> {
        for member in &self.members {
            let expected = match member {
                Member::Equations(a, b) => {
                    check_vector("b of a set", a.nrows(), b).map(|()| a.ncols())?
                }
                set => set.as_set().map_or(dimension, ConvexSet::ambient_dimension),
            };
            if expected != dimension {
                return Err(Error::Size { what: "x0", expected, found: dimension });
            }
        }
        Ok(())
    }

    /// Whether this named `method` answers what is asked, by projecting onto the sets.
    pub(crate) fn suits(&self, model: &Model<'_>, method: Method) -> bool {
        let is_list = !self.members.is_empty() && model.is_bare();
        self.is_affine_list(model) || (is_list && (self.wants_any || method == Method::Dykstra))
    }

    pub(crate) fn is_affine_list(&self, model: &Model<'_>) -> bool {
        let is_affine = |member: &Member<'_>| {
            member.structure().is_some_and(|structure| structure.affine().is_some())
        };
        !self.members.is_empty() && model.is_bare() && self.members.iter().all(is_affine)
    }

    /// The places of the sets that do not join the linear constraints, which have these `bounds`.
    pub(crate) fn iterated(&self, model: &Model<'_>, bounds: Sides<&[f64]>) -> Vec<usize> {
        if self.members.is_empty() || self.has_named_method {
            return (0..self.members.len()).collect();
        }
        let mut room = bounds.owned().widened(model.ncols());
        // A box that leaves no room within the others cannot be written as bounds.
        let mut narrow = |lower: &[f64], upper: &[f64]| {
            let narrowed: Sides = (0..lower.len())
                .map(|j| (room.lower[j].max(lower[j]), room.upper[j].min(upper[j])))
                .collect();
            let has_room = narrowed.pairs().all(|(lower, upper)| lower <= upper);
            has_room.then(|| room = narrowed).is_some()
        };
        let mut joins = |member: &Member<'_>| match member.structure() {
            _ if !model.has_entries() => false,
            Some(Structure::Bounds(lower, upper)) => narrow(lower, upper),
            Some(Structure::Simplex(_)) => {
                narrow(&vec![0.0; model.ncols()], &vec![f64::INFINITY; model.ncols()])
            }
            structure => structure.is_none_or(Structure::is_polyhedral),
        };
        let all = 0..self.members.len();
        let curved: Vec<usize> = all.clone().filter(|&k| !joins(&self.members[k])).collect();
        // A set's own projection is cheaper than a polyhedron's, so a bare list is merged only if that ends the work.
        let has_projections = self.members.iter().all(|member| member.as_set().is_some());
        let stays = model.is_bare()
            && has_projections
            && (!curved.is_empty() || all.len() == 1 || self.is_affine_list(model));
        if stays { all.collect() } else { curved }
    }
}
