//! Circumcenters, as the shortest step onto a list of hyperplanes.
//!
//! The points as far from p as from q form a hyperplane. The circumcenter is the point of all
//! those bisectors that is nearest to the first point, which needs no independence of the points.

use crate::Error;
use crate::error::{check_finite, check_size};
use crate::linalg::{Pivoting, reflect, reflection_scratch};
use crate::linalg::{add_scaled, distance, divide, dot, norm};
use faer::dyn_stack::MemBuffer;
use faer::{Mat, MatMut};

/// A normal at a smaller sine than this to the earlier ones is taken to depend on them.
const DEPENDENT: f64 = 2e-14;
/// Below this sine, a normal is used only if its hyperplane is missed by more than rounding.
const NARROW: f64 = 1e-3;

/// The least sine between a normal and the others at which its hyperplane counts in any case, if
/// each of the heights of the `planes` may be off by `noise`.
pub fn least_sure_sine(planes: &[Plane], noise: f64) -> f64 {
    // Near the rounding floor, even a moderate angle magnifies the noise beyond the error itself.
    let highest = planes.iter().map(|plane| plane.height.abs()).fold(f64::MIN_POSITIVE, f64::max);
    (noise / highest).clamp(NARROW, 0.3)
}

/// A hyperplane ⟨normal, v⟩ = `height`, apart from its normal.
#[derive(Clone, Copy, Default)]
pub struct Plane {
    /// The right-hand side.
    pub height: f64,
    /// The angle by which rounding may have turned the normal.
    pub wobble: f64,
}

impl Plane {
    /// The hyperplane through `reach` times an offset of this `length`, and normal to it. Turns
    /// `offset`, which may be only some of the coordinates, into the unit normal.
    ///
    /// An offset no longer than `noise` has no direction, and sets no condition.
    pub fn normal_to(offset: &mut [f64], length: f64, reach: f64, noise: f64) -> Self {
        if length > noise {
            divide(offset, length);
            Self { height: reach * length, wobble: noise / length }
        } else {
            offset.fill(0.0);
            Self::default()
        }
    }
}

/// Finds the shortest v that lies on all of some hyperplanes, by a pivoted QR factor and without allocating.
pub struct ShortestStep {
    /// The normals, of length at most 1, one a column. [`Self::solve`] overwrites them.
    pub normals: Mat<f64>,
    /// The hyperplane of each normal.
    pub planes: Vec<Plane>,
    pivoting: Pivoting,
    scratch: MemBuffer,
    step: Vec<f64>,
    coordinates: Vec<f64>,
    rank: usize,
}

impl ShortestStep {
    /// Room for `count` hyperplanes in ℝ^`ambient`.
    pub fn new(ambient: usize, count: usize) -> Self {
        Self {
            normals: Mat::zeros(ambient, count),
            planes: vec![Plane::default(); count],
            pivoting: Pivoting::new(ambient, count),
            scratch: reflection_scratch(ambient, 1, count.max(1)),
            step: vec![0.0; ambient],
            coordinates: vec![0.0; count],
            rank: 0,
        }
    }

    /// Makes hyperplane `j` the one through `reach · offset` that is normal to `offset`.
    pub fn set(&mut self, j: usize, offset: &[f64], reach: f64, noise: f64) {
        let normal = self.normals.col_as_slice_mut(j);
        normal.copy_from_slice(offset);
        self.planes[j] = Plane::normal_to(normal, norm(offset), reach, noise);
    }

    /// The step, given that each height may be off by `noise`. `None` if no normal is left.
    pub fn solve(&mut self, noise: f64) -> Option<&[f64]> {
        let independent = self.pivoting.factor(self.normals.as_mut(), DEPENDENT);
        self.step.fill(0.0);
        self.rank = 0;
        let mut length = 0.0_f64;
        let wide = least_sure_sine(&self.planes, noise);
        for j in 0..independent {
            let column = self.normals.col_as_slice(j);
            // Two short offsets to one set differ by rounding alone, in a direction that is mostly noise.
            let wobble = |k: usize| {
                (column[k] / self.normals[(k, k)]).abs()
                    * self.planes[self.pivoting.order[k]].wobble
            };
            if j > 0 && column[j].abs() < NARROW && column[j].abs() < (0..=j).map(wobble).sum() {
                break;
            }
            let missing =
                self.planes[self.pivoting.order[j]].height - dot(&column[..j], &self.step[..j]);
            if column[j].abs() >= wide || missing.abs() > noise + 64.0 * f64::EPSILON * length {
                self.step[j] = missing / column[j];
                length = length.hypot(self.step[j]);
                self.rank = j + 1;
            }
        }
        self.coordinates[..self.rank].copy_from_slice(&self.step[..self.rank]);
        let ambient = self.step.len();
        let step = MatMut::from_column_major_slice_mut(&mut self.step, ambient, 1);
        reflect(
            self.normals.subcols(0, self.rank),
            self.pivoting.reflectors.subcols(0, self.rank),
            step,
            &mut self.scratch,
        );
        (self.rank > 0).then_some(&self.step)
    }

    /// Appends to `values` an orthonormal basis of the directions that the last step used, the most
    /// certain first. Returns the step's coordinates in it.
    pub fn basis(&mut self, values: &mut Vec<f64>) -> &[f64] {
        let first = values.len();
        values.resize(first + self.step.len() * self.rank, 0.0);
        let mut basis =
            MatMut::from_column_major_slice_mut(&mut values[first..], self.step.len(), self.rank);
        (0..self.rank).for_each(|j| basis[(j, j)] = 1.0);
        reflect(
            self.normals.subcols(0, self.rank),
            self.pivoting.reflectors.subcols(0, self.rank),
            basis,
            &mut self.scratch,
        );
        &self.coordinates[..self.rank]
    }
}

/// The point of the affine hull of `points` that is equally far from all of them.
///
/// The points may repeat or be affinely dependent.
///
/// ```
/// let square = [[0.0, 0.0], [2.0, 0.0], [0.0, 2.0], [2.0, 2.0]];
/// let center = pcrm_geom::circumcenter(&square)?;
/// assert!((center[0] - 1.0).abs() < 1e-14 && (center[1] - 1.0).abs() < 1e-14);
/// assert!(pcrm_geom::circumcenter(&[[0.0], [1.0], [2.0]]).is_err());
/// # Ok::<(), pcrm_geom::Error>(())
/// ```
///
/// # Errors
/// [`Error::NoCircumcenter`] if the points lie on no common sphere.
pub fn circumcenter(points: &[impl AsRef<[f64]>]) -> Result<Vec<f64>, Error> {
    let (first, others) = points.split_first().ok_or(Error::NoneGiven("point"))?;
    let first = first.as_ref();
    let mut noise = 0.0_f64;
    for point in points {
        check_size("a point", first.len(), point.as_ref().len())?;
        check_finite("a point", point.as_ref())?;
        noise = noise.max(8.0 * f64::EPSILON * norm(point.as_ref()));
    }

    let mut bisectors = ShortestStep::new(first.len(), others.len());
    let spread = others.iter().map(|point| distance(point.as_ref(), first)).fold(0.0, f64::max);
    if !spread.is_finite() || !noise.is_finite() {
        return Err(Error::Overflow);
    }
    for (j, point) in others.iter().enumerate() {
        let chord: Vec<f64> =
            point.as_ref().iter().zip(first).map(|(to, from)| to - from).collect();
        bisectors.set(j, &chord, 0.5, noise);
        // Every chord has the same rounding error, so each is trusted by its length. Chords that
        // leave the others' span by no more than that error then count as dependent.
        let trust = norm(&chord) / spread.max(noise / DEPENDENT).max(f64::MIN_POSITIVE);
        bisectors.normals.col_as_slice_mut(j).iter_mut().for_each(|value| *value *= trust);
        bisectors.planes[j] = Plane { height: trust * bisectors.planes[j].height, wobble: 0.0 };
    }
    let mut center = first.to_vec();
    let Some(step) = bisectors.solve(0.0) else { return Ok(center) };
    add_scaled(&mut center, 1.0, step);

    // Squared distances are compared: plain ones would agree for any center far enough away.
    let radius = norm(step);
    let on_sphere = |point: &[f64]| {
        let excess: f64 = (point.iter().zip(first).zip(step))
            .map(|((to, from), step)| (to - from) / spread * ((to - from) / 2.0 - step))
            .sum();
        excess.abs() <= 1e-10 * spread + 16.0 * noise * (1.0 + radius / spread).min(1e6)
    };
    match others.iter().all(|point| on_sphere(point.as_ref())) {
        true if norm(&center).is_finite() => Ok(center),
        true => Err(Error::Overflow),
        false => Err(Error::NoCircumcenter),
    }
}
