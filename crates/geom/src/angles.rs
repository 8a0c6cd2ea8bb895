//! Principal angles and the Friedrichs angle.

use crate::error::check_size;
use crate::linalg::{outside, product, singular_values};
use crate::{AffineSet, AffineSubspace, Error};
use faer::MatRef;

/// An angle from 0 to π/2. Its sine and cosine are computed apart, so both keep their digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Angle {
    sin: f64,
    cos: f64,
}

impl Angle {
    const RIGHT: Self = Self { sin: 1.0, cos: 0.0 };

    /// The angle in radians.
    pub fn radians(self) -> f64 {
        self.sin.atan2(self.cos)
    }

    /// The sine.
    pub fn sin(self) -> f64 {
        self.sin
    }

    /// The cosine. It rounds to 1 for angles below 1e-8.
    pub fn cos(self) -> f64 {
        self.cos
    }
}

/// The principal angles between two orthonormal bases, smallest first.
fn angles_between(first: MatRef<'_, f64>, second: MatRef<'_, f64>) -> Result<Vec<Angle>, Error> {
    let (large, small) =
        if first.ncols() >= second.ncols() { (first, second) } else { (second, first) };
    let cosines = singular_values(product(large.transpose(), small).as_ref())?;
    let sines = singular_values(outside(large, small).as_ref())?;
    Ok(sines
        .iter()
        .rev()
        .zip(cosines)
        .map(|(sin, cos)| Angle { sin: sin.min(1.0), cos: cos.min(1.0) })
        .collect())
}

/// The principal angles between the directions of two sets, smallest first.
///
/// There are as many as the smaller set has dimensions; shared directions give zeros.
pub fn principal_angles(u: &AffineSubspace, v: &AffineSubspace) -> Result<Vec<Angle>, Error> {
    check_size("the second set's space", u.ambient_dimension(), v.ambient_dimension())?;
    angles_between(
        u.basis.spanning(false).as_ref().as_ref(),
        v.basis.spanning(false).as_ref().as_ref(),
    )
}

/// The smallest principal angle that is not zero; its cosine is the paper's c_F(U, V).
///
/// It is π/2 when one set's directions contain the other's. An angle within the rounding error
/// of the sets' bases (about 1e-14 times the condition number of their equations) counts as zero.
pub fn friedrichs_angle(u: &AffineSubspace, v: &AffineSubspace) -> Result<Angle, Error> {
    check_size("the second set's space", u.ambient_dimension(), v.ambient_dimension())?;
    let (u, v) = (&u.basis, &v.basis);
    let mut angles = angles_between(u.columns.as_ref(), v.columns.as_ref())?;
    // Normals meet at the same angles as directions do; one of each meets at the complements.
    if u.spans_normals != v.spans_normals {
        angles =
            angles.iter().rev().map(|angle| Angle { sin: angle.cos, cos: angle.sin }).collect();
    }
    Ok(angles.into_iter().find(|angle| angle.sin > u.blur + v.blur).unwrap_or(Angle::RIGHT))
}
