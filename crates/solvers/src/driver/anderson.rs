//! Anderson acceleration of a fixed-point map that lowers a merit function.
//!
//! The next iterate is the combination of the latest images whose changes cancel best. It is kept
//! only if it lowers the merit, so the plain map's convergence carries over.

use faer::Mat;
use pcrm_geom::linalg::{Svd, add_scaled, divide, dot, norm};
use std::collections::VecDeque;

/// Eigenvalues of the differences' Gram matrix below this share of the largest are rounding.
const GRAM_CUTOFF: f64 = 1e-14;
/// A change that differs from the last by less than this share is a drift at constant speed, which
/// has no fixed point to aim at. The leap then doubles until the drift ends.
const DRIFT: f64 = 1e-6;
/// A leap is at most this many times as long as the last one, or as the plain step.
const LONGEST_LEAP: (f64, f64) = (10.0, 30.0);
/// Where rounding hides the merit's change, a leap is refused if the change grew by this factor.
const MOST_GROWTH: f64 = 2.0;

/// The merit function at an image, and by how much it may rise unnoticed, as by rounding.
#[derive(Clone, Copy)]
pub(crate) struct Merit {
    pub(crate) value: f64,
    pub(crate) noise: f64,
}

/// One application of the map.
struct Sample {
    image: Vec<f64>,
    /// The image minus the iterate.
    change: Vec<f64>,
}

/// The difference of two successive samples, scaled so that its change has unit length.
struct Difference {
    sample: Sample,
    /// The products of its change with those of the earlier differences, oldest first.
    products: VecDeque<f64>,
}

pub(crate) struct Anderson {
    depth: usize,
    latest: Option<(Sample, f64)>,
    differences: VecDeque<Difference>,
    /// Whether the iterate came from a leap, and is yet to be judged.
    has_leapt: bool,
}

impl Anderson {
    /// Keeps `depth` differences of two vectors each. A depth of 0 leaves the map as it is.
    pub(crate) fn new(depth: usize) -> Self {
        Self { depth, latest: None, differences: VecDeque::new(), has_leapt: false }
    }

    /// Starts afresh, as it must when the map changes.
    pub(crate) fn forget(&mut self) {
        *self = Self::new(self.depth);
    }

    /// Replaces `iterate`, whose image under the map is `image`, by the next one to try.
    pub(crate) fn advance(&mut self, iterate: &mut [f64], image: &[f64], merit: Merit) {
        let mut change = image.to_vec();
        add_scaled(&mut change, -1.0, iterate);
        let speed = norm(&change);
        if std::mem::take(&mut self.has_leapt)
            && let Some((latest, before)) = &self.latest
        {
            let is_calm = speed <= MOST_GROWTH * norm(&latest.change);
            if !merit.value.le(&(before + if is_calm { merit.noise } else { -merit.noise })) {
                self.differences.clear();
                return iterate.copy_from_slice(&latest.image);
            }
        }
        iterate.copy_from_slice(image);
        let sample = Sample { image: image.to_vec(), change };
        if let Some((earlier, _)) =
            self.latest.take().filter(|_| self.depth > 0 && speed.is_finite())
            && let Some(leap) = self.leap(earlier, &sample, speed)
        {
            add_scaled(iterate, 1.0, &leap);
            self.has_leapt = true;
        }
        self.latest = Some((sample, merit.value));
    }

    /// The way from the latest image to the next iterate.
    fn leap(&mut self, mut back: Sample, latest: &Sample, speed: f64) -> Option<Vec<f64>> {
        add_scaled(&mut back.image, -1.0, &latest.image);
        add_scaled(&mut back.change, -1.0, &latest.change);
        let (stride, bend) = (norm(&back.image), norm(&back.change));
        let mut leap = vec![0.0; back.image.len()];
        if bend <= DRIFT * speed {
            self.differences.clear();
            add_scaled(&mut leap, -2.0, &back.image);
        } else {
            divide(&mut back.image, bend);
            divide(&mut back.change, bend);
            self.remember(back);
            for (weight, difference) in self.fit(&latest.change)?.iter().zip(&self.differences) {
                add_scaled(&mut leap, -weight, &difference.sample.image);
            }
        }
        // A fixed point that lies behind the iterate is one that the map is leaving.
        let sign = if dot(&leap, &latest.change) < -speed * speed { -1.0 } else { 1.0 };
        let length = norm(&leap);
        let share = ((LONGEST_LEAP.0 * stride).max(LONGEST_LEAP.1 * speed) / length).min(1.0);
        leap.iter_mut().for_each(|value| *value *= sign * share);
        (length > 0.0 && length.is_finite()).then_some(leap)
    }

    fn remember(&mut self, sample: Sample) {
        if self.differences.len() == self.depth {
            self.differences.pop_front();
            for difference in &mut self.differences {
                difference.products.pop_front();
            }
        }
        let products =
            self.differences.iter().map(|earlier| dot(&earlier.sample.change, &sample.change));
        let products = products.collect();
        self.differences.push_back(Difference { sample, products });
    }

    /// The weights with which the differences' changes come closest to `change`.
    fn fit(&self, change: &[f64]) -> Option<Vec<f64>> {
        let count = self.differences.len();
        let gram = Mat::from_fn(count, count, |i, j| {
            if i == j { 1.0 } else { self.differences[i.max(j)].products[i.min(j)] }
        });
        let products: Vec<f64> =
            self.differences.iter().map(|each| dot(&each.sample.change, change)).collect();
        let svd = Svd::new(gram.as_ref()).ok()?;
        let mut weights = vec![0.0; count];
        for k in 0..svd.rank(GRAM_CUTOFF * svd.values[0]) {
            let along = dot(svd.left.col_as_slice(k), &products) / svd.values[k];
            add_scaled(&mut weights, along, svd.right.col_as_slice(k));
        }
        Some(weights)
    }
}
