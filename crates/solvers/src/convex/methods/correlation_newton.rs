//! The nearest correlation matrix, by Newton's method on the multipliers of its diagonal.
//!
//! The answer is P(C + diag y), the projection onto the semidefinite cone, for the y that makes its
//! diagonal 1. The eigenvectors behind one projection also give its derivative, so a step costs
//! one decomposition and a few conjugate gradients, and convergence is quadratic (Qi and Sun).

use super::family::Family;
use super::residuals::Supports;
use crate::ConvexSet;
use crate::driver::Iteration;
use crate::factors::{ConjugateGradients, PositiveSystem};
use crate::problem::{AboveFloor, diagonal};
use faer::{Accum, Mat, MatRef};
use pcrm_geom::internal::Eigen;
use pcrm_geom::linalg::{add_scaled, distance, dot, multiply, norm};

/// The share of the diagonal's misfit that a step may leave, at most. It falls with the misfit.
const MOST_LEFT: f64 = 0.03;
/// A well-scaled matrix needs about five of these, and the next step makes up for any more.
const MOST_GRADIENT_STEPS: usize = 100;
/// The derivative's eigenvalues lie between 0 and 1. This share of the relative misfit is added to
/// them, since a row that is projected to zero has no derivative to go by.
const DAMPING: f64 = 0.01;

/// How the diagonal of a projection onto the cone changes with the diagonal of the point.
///
/// With the point's eigenvectors Q, a change H becomes Q (Ω ∘ QᵀHQ) Qᵀ, where Ω holds the divided
/// differences of max(λ, 0). Only the rows of Ω for the rarer sign are needed.
struct Derivative<'a> {
    vectors: MatRef<'a, f64>,
    rare: MatRef<'a, f64>,
    /// If so, this is the derivative of the negative part, which the identity must be reduced by.
    is_negative_rare: bool,
    /// Those rows, transposed, and doubled where they stand for their mirror image too.
    weights: Mat<f64>,
    work: [Mat<f64>; 2],
}

impl<'a> Derivative<'a> {
    fn new(Eigen { values, vectors }: &'a Eigen) -> Self {
        let (order, negative) = (values.len(), values.partition_point(|&value| value < 0.0));
        let is_negative_rare = 2 * negative < order;
        let rare = if is_negative_rare { 0..negative } else { negative..order };
        let weights = Mat::from_fn(order, rare.len(), |i, j| {
            let own = values[rare.start + j];
            if rare.contains(&i) { 1.0 } else { 2.0 * own / (own - values[i]) }
        });
        let (work, rare) =
            ([weights.clone(), weights.clone()], vectors.subcols(rare.start, rare.len()));
        Self { vectors: vectors.as_ref(), rare, is_negative_rare, weights, work }
    }

    fn apply(&mut self, change: &[f64]) -> Vec<f64> {
        let [wide, turned] = &mut self.work;
        let entries =
            || (0..self.rare.ncols()).flat_map(|j| (0..change.len()).map(move |i| (i, j)));
        entries().for_each(|(i, j)| wide[(i, j)] = change[i] * self.rare[(i, j)]);
        multiply(turned.as_mut(), Accum::Replace, self.vectors.transpose(), wide.as_ref(), 1.0);
        entries().for_each(|at| turned[at] *= self.weights[at]);
        multiply(wide.as_mut(), Accum::Replace, self.vectors, turned.as_ref(), 1.0);
        let (mut image, sign) = if self.is_negative_rare {
            (change.to_vec(), -1.0)
        } else {
            (vec![0.0; change.len()], 1.0)
        };
        entries().for_each(|(i, j)| image[i] += sign * wide[(i, j)] * self.rare[(i, j)]);
        image
    }

    /// Conjugate gradients for the change that makes up `misfit`, but for the share `left`.
    fn solve(&mut self, misfit: &[f64], damping: f64, left: f64) -> Vec<f64> {
        let mut system = Damped { derivative: self, damping, goal: left * norm(misfit) };
        ConjugateGradients::solution(&mut system, &mut misfit.to_vec(), MOST_GRADIENT_STEPS)
    }
}

struct Damped<'d, 'a> {
    derivative: &'d mut Derivative<'a>,
    damping: f64,
    goal: f64,
}

impl PositiveSystem for Damped<'_, '_> {
    fn multiply(&mut self, direction: &[f64], _kept: f64, image: &mut [f64]) -> f64 {
        image.copy_from_slice(&self.derivative.apply(direction));
        add_scaled(image, self.damping, direction);
        dot(direction, image)
    }

    fn is_solved(&mut self, _length: f64, residual: &[f64]) -> bool {
        norm(residual) <= self.goal
    }
}

pub(crate) struct CorrelationNewton<'a> {
    /// `cone`, and then the unit diagonal.
    family: &'a Family<'a>,
    cone: &'a AboveFloor,
    supports: Supports,
    /// C + diag y.
    probe: Vec<f64>,
    /// The absolute residual that is asked for, beyond which a step need not be accurate.
    goal: f64,
}

impl<'a> CorrelationNewton<'a> {
    /// `nearest` holds the projections of C, which must be the latest that `cone` has made.
    pub(crate) fn new(
        family: &'a Family<'a>,
        cone: &'a AboveFloor,
        nearest: &[f64],
        goal: f64,
    ) -> Self {
        Self {
            family,
            cone,
            supports: Supports::at(nearest.to_vec()),
            probe: family.start.to_vec(),
            goal,
        }
    }

    fn newton_step(&mut self) -> Option<Vec<f64>> {
        let order = self.cone.order;
        let (semidefinite, unit) = self.supports.points.split_at_mut(order * order);
        let wanted: Vec<f64> = diagonal(unit, order).map(|entry| *entry).collect();
        let misfit: Vec<f64> = diagonal(semidefinite, order)
            .zip(&wanted)
            .map(|(entry, wanted)| wanted - *entry)
            .collect();
        let length = norm(&misfit);
        let left = (length / norm(&wanted)).max(0.1 * self.goal / length).min(MOST_LEFT);
        let damping = DAMPING * length / self.family.data_size;
        let latest = self.cone.latest();
        Some(Derivative::new(latest.eigen.as_ref()?).solve(&misfit, damping, left))
    }
}

impl Iteration for CorrelationNewton<'_> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.supports.residual(self.family, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        let (step, len) = (self.newton_step()?, point.len());
        diagonal(&mut self.probe, self.cone.order)
            .zip(step)
            .for_each(|(entry, step)| *entry += step);
        let Supports { points, normals, uncertainty } = &mut self.supports;
        let ((semidefinite, unit), (outward, along_diagonal)) =
            (points.split_at_mut(len), normals.split_at_mut(len));
        self.family.sets[0].project(&self.probe, semidefinite);
        self.family.sets[1].project(semidefinite, unit);
        outward.copy_from_slice(&self.probe);
        add_scaled(outward, -1.0, semidefinite);
        // Every diagonal matrix is a normal of the second set, and this one balances x0 − x.
        for k in (0..len).step_by(self.cone.order + 1) {
            along_diagonal[k] = self.family.start[k] - unit[k] - outward[k];
        }
        *uncertainty = self.family.rounding_of_distant(norm(outward));
        let length = distance(unit, point);
        point.copy_from_slice(unit);
        Some(length)
    }
}
