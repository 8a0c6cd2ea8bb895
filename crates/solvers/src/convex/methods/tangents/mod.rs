//! The nearest point, by projecting x0 onto the sets' tangent half-spaces.
//!
//! Half-spaces alone let x slide too far along a curved set. So with p_i for the point of contact,
//! K_i for the set's curvature there and λ_i for the half-space's multiplier, the next x minimizes
//! ‖x − x0‖² + Σ λ_i (x − p_i)ᵀ K_i (x − p_i) over the half-spaces. That is sequential quadratic
//! programming (Nocedal and Wright, chapter 18). Balls, ellipsoids and cylinders know their K_i, and
//! any other set's is learnt from its tangents. Linear constraints enter as they are. At the edges and
//! corners of other sets the method soon stalls, and leaves good multipliers to Dykstra's method.

mod contact;
mod distances;
mod faces;
mod hessian;
mod secants;
mod subproblem;

pub(crate) use distances::NewtonOnDistances;
pub(crate) use faces::Faces;

use super::family::Family;
use super::residuals::Supports;
use crate::ConvexSet;
use crate::driver::{Iteration, ROUNDING};
use contact::Contact;
use hessian::{Hessian, add_curved};
use pcrm_geom::internal::Curvature;
use pcrm_geom::linalg::{add_scaled, distance, norm};
use subproblem::{Minimum, Side, Subproblem};

pub(crate) struct Tangents<'a> {
    family: &'a Family<'a>,
    /// The standard deviations, of which the largest is 1.
    sigma: &'a [f64],
    /// For each set, its linear constraints if they are known.
    faces: &'a [Option<Faces>],
    contacts: Vec<Contact<'a>>,
    hessian: Hessian,
    /// Those of the last subproblem, from which the next one starts.
    active: Vec<Side>,
    /// With the normals multiplied by the variances, so that they add up to x0 − x.
    supports: Supports,
    /// The lowest residual so far, and the supports that went with it.
    best: Option<(f64, Supports)>,
}

impl<'a> Tangents<'a> {
    /// Begins with the tangents at `nearest`, the projections of x0. Each set may keep so many `secants`.
    pub(crate) fn new(
        family: &'a Family<'a>,
        sigma: &'a [f64],
        faces: &'a [Option<Faces>],
        nearest: &[f64],
        secants: usize,
    ) -> Self {
        let noise = ROUNDING * family.data_size;
        let mut contacts = Vec::with_capacity(faces.len());
        for ((set, faces), nearest) in
            family.sets.iter().zip(faces).zip(nearest.chunks(family.dimension()))
        {
            let mut contact = Contact::first(set, family.start, nearest, noise, secants);
            contact.is_polyhedral |= faces.is_some();
            contacts.push(contact);
        }
        Self {
            family,
            sigma,
            faces,
            contacts,
            hessian: Hessian::default(),
            active: Vec::new(),
            supports: Supports::at(nearest.to_vec()),
            best: None,
        }
    }

    /// The residual and the supports of the best step, if any step was made.
    pub(crate) fn into_best(self) -> Option<(f64, Supports)> {
        self.best
    }

    /// λ_i K_i for each curved set that holds the point back.
    fn weighted_curvatures(&self) -> Vec<(usize, Curvature<'_>)> {
        let curved = self.contacts.iter().enumerate().filter(|(set, _)| self.faces[*set].is_none());
        curved.filter_map(|(set, contact)| Some((set, contact.weighted_curvature()?))).collect()
    }

    /// Minimizes the model. Returns that point, and writes each set's share of Σ⁻¹ (x0 − x) over its normal.
    fn solve_model(&mut self, point: &[f64]) -> Option<Vec<f64>> {
        let (family, dimension) = (self.family, point.len());
        let mut hessian = std::mem::take(&mut self.hessian);
        let mut shares = std::mem::take(&mut self.supports.normals);
        let curvatures = self.weighted_curvatures();
        let mut gradient: Vec<f64> = (0..dimension)
            .map(|j| {
                if self.sigma[j] > 0.0 {
                    (point[j] - family.start[j]) / self.sigma[j].powi(2)
                } else {
                    0.0
                }
            })
            .collect();
        for (set, curvature) in &curvatures {
            add_curved(&mut gradient, curvature, point, &self.contacts[*set].anchor);
        }
        let solution = hessian.factor(self.sigma, &curvatures).and_then(|root| {
            let noise = ROUNDING * (family.scale(point) + distance(point, family.start));
            Subproblem::new(&self.contacts, self.faces, &root, point, noise)
                .solve(gradient, &self.active)
        });

        if let Some(Minimum { point: next, multipliers }) = &solution {
            shares.fill(0.0);
            for (set, curvature) in &curvatures {
                add_curved(
                    &mut shares[set * dimension..][..dimension],
                    curvature,
                    next,
                    &self.contacts[*set].anchor,
                );
            }
            for &(side, multiplier) in multipliers {
                let share = &mut shares[side.set * dimension..][..dimension];
                side.add_normal(&self.contacts, self.faces, multiplier, share);
            }
        }
        (self.hessian, self.supports.normals) = (hessian, shares);
        let Minimum { point: next, multipliers } = solution?;
        self.contacts.iter_mut().for_each(|contact| contact.set_multiplier(0.0));
        multipliers
            .iter()
            .for_each(|&(side, multiplier)| self.contacts[side.set].set_multiplier(multiplier));
        self.active = multipliers.into_iter().map(|(side, _)| side).collect();
        Some(next)
    }

    /// Finds new tangents near `point`, and makes them the supports.
    fn probe(&mut self, point: &[f64]) {
        let (family, sigma, dimension) = (self.family, self.sigma, point.len());
        let scale = family.scale(point);
        let work = family.sets.iter().fold(0, |work, set| set.cost().saturating_add(work));
        let Supports { points, normals, .. } = &mut self.supports;
        let supports = points.chunks_mut(dimension).zip(normals.chunks_mut(dimension));
        family.pool.for_each(
            work,
            self.contacts.iter_mut().zip(supports),
            |(contact, (nearest, share)), _| {
                let length = norm(share);
                contact.renew(point, share, scale, nearest);
                share.fill(0.0);
                if length > 0.0 {
                    add_scaled(share, length, &contact.normal);
                    share.iter_mut().zip(sigma).for_each(|(value, sigma)| *value *= sigma * sigma);
                }
            },
        );
    }
}

impl Iteration for Tangents<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.supports.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let next = self.solve_model(point)?;
        self.probe(&next);
        let (residual, length) = (self.residual(&next), distance(&next, point));
        if self.best.as_ref().is_none_or(|best| residual < best.0) {
            self.best = Some((residual, self.supports.clone()));
        }
        point.copy_from_slice(&next);
        Some(length)
    }
}
