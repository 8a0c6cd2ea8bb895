//! The point that is least far from all the sets, by Newton's method on ½ Σ dist(x, U_i)².
//!
//! At a distance d from a set with the normal n and the curvature K, that set adds d n to the
//! gradient, and n nᵀ + d K (I + d K)⁻¹ to the Hessian. A step is halved until the sum falls.

use super::contact::Contact;
use super::hessian::Hessian;
use crate::convex::methods::{Family, Projections};
use crate::driver::{Iteration, ROUNDING};
use faer::MatRef;
use pcrm_geom::internal::Curvature;
use pcrm_geom::linalg::{add_scaled, distance, norm};

/// The multiple of I that keeps the Hessian regular in the directions that no set restrains.
const DAMPING: f64 = 1e-10;
/// After this many halvings, a step shows that the model is no use.
const MOST_HALVINGS: usize = 20;

pub(crate) struct NewtonOnDistances<'a> {
    family: &'a Family<'a>,
    projections: &'a mut Projections,
    contacts: Vec<Contact<'a>>,
    hessian: Hessian,
}

impl<'a> NewtonOnDistances<'a> {
    /// Begins at the point of the `projections`. No set may be known by a function.
    pub(crate) fn new(
        family: &'a Family<'a>,
        projections: &'a mut Projections,
        secants: usize,
    ) -> Self {
        let Projections { point, nearest } = &*projections;
        let contact =
            |(set, nearest)| Contact::first(set, point, nearest, ROUNDING * norm(point), secants);
        let contacts = family.sets.iter().zip(nearest.chunks(point.len())).map(contact).collect();
        Self { family, projections, contacts, hessian: Hessian::default() }
    }
}

impl Iteration for NewtonOnDistances<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.projections.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.projections.move_to(self.family, point);
        let (distances, scale) = (self.projections.distances(), self.family.scale(point));
        let mut step = vec![0.0; point.len()];
        let projections = self.projections.nearest.chunks(point.len());
        for ((contact, nearest), &distance) in
            self.contacts.iter_mut().zip(projections).zip(&distances)
        {
            contact.take_projection(point, nearest, distance, scale);
            add_scaled(&mut step, -distance, &contact.normal);
        }
        let noise = ROUNDING * scale * (distances.len() as f64).sqrt();
        if norm(&step) <= noise {
            return None;
        }

        let mut curvatures = Vec::new();
        for (set, contact) in self.contacts.iter().enumerate() {
            let Some(mut curvature) = contact.weighted_curvature() else { continue };
            // This is d K (I + d K)⁻¹ for a ball, and wherever the gap is narrow beside the radii.
            curvature.scale(1.0 / (1.0 + curvature.sharpest()));
            let normal = MatRef::from_column_major_slice(&contact.normal, point.len(), 1);
            curvatures.push((set, curvature));
            curvatures.push((
                set,
                Curvature { isotropic: 0.0, directions: Some(normal), values: vec![1.0] },
            ));
        }
        let root = self.hessian.factor(&vec![DAMPING.sqrt().recip(); point.len()], &curvatures)?;
        root.whiten(&mut step);
        root.colour(&mut step);

        let mut share = (scale / norm(&step)).min(1.0);
        for _ in 0..MOST_HALVINGS {
            let mut trial = point.to_vec();
            add_scaled(&mut trial, share, &step);
            self.projections.move_to(self.family, &trial);
            if norm(&self.projections.distances()) <= norm(&distances) + noise {
                let length = distance(&trial, point);
                point.copy_from_slice(&trial);
                return Some(length);
            }
            share /= 2.0;
        }
        None
    }
}
