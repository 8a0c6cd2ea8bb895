//! CRM, the sequential method that the paper starts from (its section 1).

use super::sets::rounding_at;
use super::{Method, Sets, Step};
use pcrm_geom::internal::Plane;
use pcrm_geom::linalg::{add_scaled, dot, norm};
use pcrm_kernels::internal::{Bisectors, columns_of};

/// CRM: the circumcenter of x, R₁(x), R₂R₁(x), …, R_l ⋯ R₁(x).
///
/// On sets that are not affine, the method need not converge.
#[derive(Default)]
pub struct Crm {
    bisectors: Option<Bisectors>,
    /// R_i ⋯ R₁(x) − x, summed from offsets so that it keeps its digits.
    travelled: Vec<f64>,
    reflected: Vec<f64>,
}

impl Crm {
    /// The method, for any sets.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Method for Crm {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        let bisectors = sets.bisectors(&mut self.bisectors, point.len(), sets.count());
        let (normals, planes) = bisectors.own_mut();
        let noise = rounding_at(point);
        self.travelled.clear();
        self.travelled.resize(point.len(), 0.0);
        // Equal distance to each pair of neighbours in the chain is equal distance to all.
        for (set, (normal, plane)) in columns_of(normals).zip(planes).enumerate() {
            point.clone_into(&mut self.reflected);
            add_scaled(&mut self.reflected, 1.0, &self.travelled);
            let reach = sets.offset(set, &self.reflected, normal);
            *plane = Plane::normal_to(normal, norm(normal), reach, noise);
            let half_chord = plane.height;
            plane.height += dot(normal, &self.travelled);
            add_scaled(&mut self.travelled, 2.0 * half_chord, normal);
        }
        sets.advance(point, bisectors)
    }
}
