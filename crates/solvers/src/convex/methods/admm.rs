//! The nearest point in a weighted metric, by the alternating direction method of multipliers.
//!
//! A set's projection is Euclidean, so the weights stay in the other half: x minimizes the weighted
//! distance plus ρ Σ ‖x − z_i‖² within the linear constraints. Each z_i then moves by p_i − x, where
//! p_i is the projection of 2 x − z_i. That is the Douglas–Rachford map, with Anderson acceleration.

use super::Family;
use super::residuals::distances;
use crate::convex::linear::LinearPart;
use crate::driver::Iteration;
use crate::driver::anderson::{Anderson, Merit};
use crate::problem::{extremes, is_measured};
use crate::{ConvexSet, Error};
use pcrm_geom::linalg::{add_scaled, distance, divide, norm};

/// A change of the penalty forgets the acceleration, so it must be by at least this factor,
const LEAST_CHANGE: f64 = 3.0;
/// and an estimate is trusted for no more than this one.
const MOST_CHANGE: f64 = 30.0;
/// Sets that meet at a narrow angle want a penalty above every weight, by up to this factor.
const STIFFEST: f64 = 1e4;

pub(in crate::convex) struct Admm<'a> {
    family: &'a Family<'a>,
    linear: &'a LinearPart<'a>,
    stiffened: LinearPart<'a>,
    unit: f64,
    /// ρ.
    penalty: f64,
    /// The z_i, and the p_i and the x of the last step.
    centers: Vec<f64>,
    contacts: Vec<f64>,
    x: Vec<f64>,
    /// The sets' normals ρ (2 x − z_i − p_i), and with the contacts as they were at the last change.
    normals: Vec<f64>,
    earlier: Option<[Vec<f64>; 2]>,
    anderson: Anderson,
}

impl<'a> Admm<'a> {
    /// Works on the first `count` sets of the family.
    pub(in crate::convex) fn new(
        family: &'a Family<'a>,
        linear: &'a LinearPart<'a>,
        count: usize,
        unit: f64,
        depth: usize,
    ) -> Result<Self, Error> {
        let logarithms: Vec<f64> = linear
            .model
            .sigmas()
            .into_iter()
            .filter(|&sigma| is_measured(sigma))
            .map(f64::ln)
            .collect();
        let penalty =
            (-2.0 * logarithms.iter().sum::<f64>() / logarithms.len().max(1) as f64).exp();
        let (centers, stiffened) =
            (family.start.repeat(count), linear.stiffened(count as f64 * penalty)?);
        let (normals, anderson) = (vec![0.0; centers.len()], Anderson::new(depth));
        Ok(Self {
            family,
            linear,
            stiffened,
            unit,
            penalty,
            contacts: Vec::new(),
            centers,
            x: Vec::new(),
            normals,
            earlier: None,
            anderson,
        })
    }

    fn count(&self) -> f64 {
        (self.centers.len() / self.family.dimension()) as f64
    }

    /// The most by which the least precise value's error can exceed the residual.
    pub(in crate::convex) fn amplification(&self) -> f64 {
        (self.count() * self.penalty * extremes(&self.linear.model.sigmas()).1.powi(2)).max(1.0)
    }

    /// Moves the penalty towards the ratio in which the normals and the contacts have lately changed.
    pub(in crate::convex) fn adapt(&mut self) -> Result<(), Error> {
        let Some([normals, contacts]) =
            self.earlier.replace([self.normals.clone(), self.contacts.clone()])
        else {
            return Ok(());
        };
        let (least, most) = extremes(&self.linear.model.sigmas());
        let ratio = distance(&normals, &self.normals) / distance(&contacts, &self.contacts);
        let penalty = ratio
            .clamp(self.penalty / MOST_CHANGE, self.penalty * MOST_CHANGE)
            .clamp(most.powi(-2), STIFFEST * least.powi(-2));
        if (penalty / self.penalty).max(self.penalty / penalty) > LEAST_CHANGE {
            // At the fixed point z_i = x − n_i / ρ.
            self.centers = self.x.repeat(self.count() as usize);
            add_scaled(&mut self.centers, -penalty.recip(), &self.normals);
            (self.stiffened, self.penalty) =
                (self.linear.stiffened(self.count() * penalty)?, penalty);
            self.anderson.forget();
        }
        Ok(())
    }
}

impl Iteration for Admm<'_> {
    /// x and the normals are stationary but for ρ Σ (x − p_i), so this measures optimality too.
    fn residual(&mut self, point: &[f64]) -> f64 {
        if self.contacts.is_empty() {
            return self.family.scale(point);
        }
        let uncertainty = self.family.rounding_of_distant(norm(&self.normals) / self.penalty);
        self.family.discounting_growth(norm(&distances(&self.contacts, point)) + uncertainty, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let (n, count) = (point.len(), self.count());
        let mut mean = vec![0.0; n];
        self.centers.chunks(n).for_each(|center| add_scaled(&mut mean, self.unit / count, center));
        self.x.resize(n, 0.0);
        self.stiffened.pull_towards(&mean, count * self.penalty, &mut self.x);
        divide(&mut self.x, self.unit);
        self.contacts.resize(self.centers.len(), 0.0);
        let mut image = self.centers.clone();
        for (set, (image, (contact, normal))) in image
            .chunks_mut(n)
            .zip(self.contacts.chunks_mut(n).zip(self.normals.chunks_mut(n)))
            .enumerate()
        {
            (0..n).for_each(|j| normal[j] = 2.0 * self.x[j] - image[j]);
            self.family.sets[set].project(normal, contact);
            for j in 0..n {
                normal[j] = self.penalty * (normal[j] - contact[j]);
                image[j] += contact[j] - self.x[j];
            }
        }
        // The plain step never speeds up. A leap is judged by that alone, and may double it.
        let speed = distance(&image, &self.centers);
        self.anderson.advance(&mut self.centers, &image, Merit { value: speed, noise: speed });
        let length = distance(&self.x, point);
        point.copy_from_slice(&self.x);
        Some(length)
    }
}
