//! The intersection of two affine subspaces.

use crate::basis::Basis;
use crate::error::check_size;
use crate::linalg::{Svd, outside, product};
use crate::linalg::{add_scaled, dot, norm};
use crate::{AffineSet, AffineSubspace, Error};
use std::sync::Arc;

impl AffineSubspace {
    /// The points that lie in both sets.
    ///
    /// # Errors
    /// [`Error::Empty`] if there are none.
    pub fn intersection(&self, other: &Self) -> Result<Self, Error> {
        check_size("the second set's space", self.ambient_dimension(), other.ambient_dimension())?;
        let (base, cut) = if self.basis.spans_normals { (other, self) } else { (self, other) };
        let blur = base.basis.blur + cut.basis.blur;
        let mut point = base.anchor.clone();
        let mut gap = vec![0.0; point.len()];
        cut.offset(&point, &mut gap, &mut []);
        let stored = base.basis.columns.as_ref();

        let columns = if base.basis.spans_normals {
            // Both are known by normals: add those of `cut` that are new, and move along them.
            let svd = Svd::new(outside(stored, cut.basis.columns.as_ref()).as_ref())?;
            let rank = svd.rank(blur);
            let added = outside(stored, svd.left.subcols(0, rank));
            let pulled = product(cut.basis.columns.as_ref(), svd.right.subcols(0, rank));
            for j in 0..rank {
                add_scaled(
                    &mut point,
                    dot(pulled.col_as_slice(j), &gap) / svd.values[j],
                    added.col_as_slice(j),
                );
            }
            faer::concat![[stored, added]]
        } else {
            // Keep the directions of `base` that stay in `cut`, and move along the others.
            let svd = Svd::new(cut.basis.normal_part(stored).as_ref())?;
            let rank = svd.rank(blur);
            let turned = product(stored, svd.right.as_ref());
            for j in 0..rank {
                add_scaled(
                    &mut point,
                    dot(svd.left.col_as_slice(j), &gap) / svd.values[j],
                    turned.col_as_slice(j),
                );
            }
            turned.subcols(rank, turned.ncols() - rank).to_owned()
        };

        let size = norm(&point).max(norm(&cut.anchor));
        if cut.distance(&point) > (16.0 * blur).max(1e-10) * size {
            return Err(Error::Empty);
        }
        // A narrow crossing is known less well than the sets that form it.
        let crossing = crate::friedrichs_angle(base, cut)?.sin();
        let blur =
            (base.basis.blur.hypot(cut.basis.blur).max(512.0 * f64::EPSILON) / crossing).min(1e-6);
        Self::through(&point, Arc::new(Basis::smaller(columns, base.basis.spans_normals, blur)))
    }
}
