//! Flexible conjugate gradients, for any positive semidefinite system and any preconditioner.

use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{add_scaled, dots, update};

/// A matrix known by its products, with its own test of when to stop.
pub trait PositiveSystem {
    /// Writes about the matrix's inverse times `residual`.
    fn precondition(&mut self, residual: &[f64], guide: &mut [f64]) {
        guide.copy_from_slice(residual);
    }

    /// Writes the matrix times `direction`, and returns the curvature along it. The direction is the
    /// last guide plus `kept` times the last direction, whose product is still in `image`.
    fn multiply(&mut self, direction: &[f64], kept: f64, image: &mut [f64]) -> f64;

    /// Whether to stop, after a step of `length` times the direction that left this `residual`.
    fn is_solved(&mut self, length: f64, residual: &[f64]) -> bool;

    /// An inner product of whole vectors, from that of this process's parts.
    fn total(&self, own: f64) -> f64 {
        own
    }
}

pub struct ConjugateGradients {
    guide: Vec<f64>,
    direction: Vec<f64>,
    image: Vec<f64>,
    /// That of the last direction, or 0 if there is none.
    curvature: f64,
}

impl ConjugateGradients {
    pub fn new(len: usize) -> Self {
        let [guide, direction, image] = std::array::from_fn(|_| vec![0.0; len]);
        Self { guide, direction, image, curvature: 0.0 }
    }

    /// The solution from zero after at most `most` steps. `residual` begins as the right-hand side.
    pub fn solution(
        system: &mut impl PositiveSystem,
        residual: &mut [f64],
        most: usize,
    ) -> Vec<f64> {
        let mut solution = vec![0.0; residual.len()];
        Self::new(residual.len()).improve(
            &ThreadPool::alone(),
            system,
            residual,
            &mut solution,
            most,
        );
        solution
    }

    pub fn forget(&mut self) {
        self.curvature = 0.0;
    }

    /// Adds at most `most` steps to `solution`, and takes their images from `residual`. They go on
    /// from the last call's direction. Returns the last step's length, or `None` if there was none.
    pub fn improve(
        &mut self,
        pool: &ThreadPool<'_>,
        system: &mut impl PositiveSystem,
        residual: &mut [f64],
        solution: &mut [f64],
        most: usize,
    ) -> Option<f64> {
        let (Self { guide, direction, image, curvature }, mut last) = (self, None);
        for _ in 0..most {
            system.precondition(residual, guide);
            let overlap = || system.total(dots(pool, [(guide, image)])[0]);
            let kept = if *curvature > 0.0 { -overlap() / *curvature } else { 0.0 };
            update(pool, direction, guide, |old, new| new + kept * old);
            *curvature = system.multiply(direction, kept, image);
            let [along, squared] = dots(pool, [(direction, residual), (direction, direction)]);
            let length = system.total(along) / *curvature;
            if !(*curvature >= f64::MIN_POSITIVE && length.is_normal()) {
                break;
            }
            add_scaled(pool, solution, length, direction);
            add_scaled(pool, residual, -length, image);
            last = Some(length.abs() * squared.sqrt());
            if system.is_solved(length, residual) {
                break;
            }
        }
        last
    }
}
