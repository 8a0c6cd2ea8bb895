//! The Douglas–Rachford method, in the form of Lions and Mercier.

use super::{Method, Sets, Step};
use pcrm_geom::linalg::{add_scaled, divide, mirrored};

/// The Douglas–Rachford method: z becomes z + P₂(2 P₁(z) − z) − P₁(z), and the point is P₁(z).
///
/// That is its form for two sets. With any other number, z has a part for each set, P₁ replaces
/// every part by their mean, and P₂ projects each part onto its own set.
#[derive(Clone, Debug, Default)]
pub struct DouglasRachford {
    z: Vec<f64>,
    /// P₁(z).
    shadow: Vec<f64>,
}

impl DouglasRachford {
    /// The method, which takes its first z from the first point.
    pub fn new() -> Self {
        Self::default()
    }

    fn project_z(&mut self, sets: &Sets<'_>, dimension: usize) {
        if sets.count() == 2 {
            self.shadow.resize(dimension, 0.0);
            return sets.project(0, &self.z, &mut self.shadow);
        }
        let mut mean = vec![0.0; dimension];
        self.z.chunks(dimension).for_each(|part| add_scaled(&mut mean, 1.0, part));
        divide(&mut mean, sets.count() as f64);
        self.shadow = mean.repeat(sets.count());
    }
}

impl Method for DouglasRachford {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        let parts = if sets.count() == 2 { 1 } else { sets.count() };
        if self.z.len() != parts * point.len() {
            self.z = point.repeat(parts);
            self.project_z(sets, point.len());
        }
        let reflected = mirrored(&self.z, &self.shadow);
        let mut change = vec![0.0; reflected.len()];
        match sets.count() {
            2 => sets.project(1, &reflected, &mut change),
            _ => sets.project_each(&reflected, &mut change),
        }
        add_scaled(&mut change, -1.0, &self.shadow);
        add_scaled(&mut self.z, 1.0, &change);
        self.project_z(sets, point.len());
        point.copy_from_slice(&self.shadow[..point.len()]);
        Step::Taken
    }

    fn forget(&mut self) {
        self.z.clear();
    }
}
