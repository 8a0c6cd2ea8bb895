//! The simplex and the ℓ1 ball, whose projections both cut values off at a threshold.

use super::set::{ConvexSet, Structure, check_extent};
use crate::Error;
use crate::error::check_finite;

/// The points whose values are all 0 or more and add up to `total`.
#[derive(Clone, Debug)]
pub struct Simplex {
    dimension: usize,
    total: f64,
}

impl Simplex {
    /// A total of 1 gives the probability vectors.
    pub fn new(dimension: usize, total: f64) -> Result<Self, Error> {
        check_extent("the simplex's total", total)?;
        if dimension == 0 {
            return Err(Error::NoneGiven("coordinate of a simplex"));
        }
        Ok(Self { dimension, total })
    }
}

impl ConvexSet for Simplex {
    fn ambient_dimension(&self) -> usize {
        self.dimension
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        cut_to_total(nearest, self.total);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Simplex(self.total)
    }
}

/// The points with Σ |x − `center`| ≤ `radius`.
#[derive(Clone, Debug)]
pub struct L1Ball {
    center: Vec<f64>,
    radius: f64,
}

impl L1Ball {
    /// A radius of 0 gives a single point.
    pub fn new(center: &[f64], radius: f64) -> Result<Self, Error> {
        check_finite("the ball's center", center)?;
        check_extent("the ball's radius", radius)?;
        Ok(Self { center: center.to_vec(), radius })
    }
}

impl ConvexSet for L1Ball {
    fn ambient_dimension(&self) -> usize {
        self.center.len()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        let offsets = || point.iter().zip(&self.center).map(|(value, center)| value - center);
        nearest.iter_mut().zip(offsets()).for_each(|(size, offset)| *size = offset.abs());
        if nearest.iter().sum::<f64>() <= self.radius {
            return nearest.copy_from_slice(point);
        }
        cut_to_total(nearest, self.radius);
        for ((size, offset), center) in nearest.iter_mut().zip(offsets()).zip(&self.center) {
            *size = center + size.copysign(offset);
        }
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}

/// Replaces each value by max(value − t, 0), for the t at which they add up to `total`.
///
/// This is Michelot's method: t rises to the level that the values still above it would need.
fn cut_to_total(values: &mut [f64], total: f64) {
    // Measured from the largest, the values that stay keep their digits however large they are.
    let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    values.iter_mut().for_each(|value| *value -= largest);
    let mut threshold = -total;
    loop {
        let above = values.iter().filter(|&&value| value > threshold);
        let (count, excess) = above
            .fold((0.0, -total), |(count, sum), value| (count + 1.0, sum + (value - threshold)));
        let raised = threshold + excess / count;
        if !raised.gt(&threshold) {
            break;
        }
        threshold = raised;
    }
    values.iter_mut().for_each(|value| *value = (*value - threshold).clamp(0.0, total));
}
