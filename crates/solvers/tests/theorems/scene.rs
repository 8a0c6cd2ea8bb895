//! Random affine sets with a common point, drawn to reach the hard cases.
//!
//! The code under test sees equations of wild scales, at points of length 1e-120 to 1e120. The
//! tests see orthonormal normals that are known by construction, at points of length about 1.

use crate::common::{Draw, column, list, range};
use faer::{Col, Mat, Scale};
use pcrm_solvers::{AffineSet, AffineSubspace, Options, Progress, Weights, project_onto_sets};
use proptest::prelude::*;
use std::ops::ControlFlow;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Generic,
    /// The first two sets meet at an angle of 1e-4 to 1e-1.
    Narrow,
    Repeated,
    Nested,
    /// Often more of them than dimensions.
    Hyperplanes,
    StartInside,
}

pub type Recipe = (Kind, u64);

pub fn recipes() -> impl Strategy<Value = Recipe> {
    use Kind::*;
    (
        prop::sample::select(&[Generic, Narrow, Repeated, Nested, Hyperplanes, StartInside][..]),
        any::<u64>(),
    )
}

pub struct Scene {
    pub sets: Vec<AffineSubspace>,
    pub normals: Vec<Mat<f64>>,
    pub common: Col<f64>,
    pub start: Col<f64>,
    pub weights: Weights,
    /// What rounding may add to a length: it grows as the angles between the sets, or the offsets, shrink.
    pub slack: f64,
    pub draw: Draw,
    scale: f64,
}

impl Scene {
    pub fn new((kind, seed): Recipe) -> Self {
        let mut draw = Draw::new(seed);
        let ambient = 2 + draw.below(8);
        // The directions outside this frame lie in every set.
        let span = 2 + draw.below(ambient - 1);
        let frame = draw.orthonormal(ambient, span);
        let count = 2 + draw.below(if kind == Kind::Hyperplanes { 2 * ambient } else { 4 });
        let mut normals: Vec<Mat<f64>> = Vec::new();
        for _ in 0..count {
            let rank = if kind == Kind::Hyperplanes { 1 } else { 1 + draw.below(span - 1) };
            normals.push(&frame * draw.orthonormal(span, rank));
        }
        let rank = normals[0].ncols();
        match kind {
            Kind::Narrow => {
                let (sin, cos) = 10.0_f64.powf(draw.between(-4.0, -1.0)).sin_cos();
                normals[0] = frame.subcols(0, rank).to_owned();
                normals[1] = Mat::from_fn(ambient, rank, |i, j| {
                    if j == 0 {
                        cos * frame[(i, 0)] + sin * frame[(i, rank)]
                    } else {
                        frame[(i, j)]
                    }
                });
            }
            Kind::Repeated => normals[1] = normals[0].clone(),
            Kind::Nested => normals[1] = normals[0].subcols(0, draw.below(rank + 1)).to_owned(),
            _ => {}
        }

        let (common, scale) = (draw.vector(ambient), [1.0, 1.0, 1e-120, 1e120][draw.below(4)]);
        let mut to_set = |normals: &Mat<f64>| {
            let rows = normals.ncols() + draw.below(3);
            let mixed = draw.orthonormal(rows, normals.ncols()) * normals.transpose();
            let sizes: Vec<f64> =
                (0..rows).map(|_| 10.0_f64.powf(draw.between(-100.0, 100.0))).collect();
            let a = Mat::from_fn(rows, ambient, |i, j| sizes[i] * mixed[(i, j)]);
            AffineSubspace::from_equations(a.as_ref(), &list(&(&a * &common * Scale(scale))))
                .unwrap()
        };
        let sets = normals.iter().map(&mut to_set).collect();
        let mut shares: Vec<f64> = (0..=count).map(|_| draw.between(0.05, 1.0)).collect();
        shares[0] *= draw.below(2) as f64;
        let weights = Weights::new(
            &shares.iter().map(|share| share / shares.iter().sum::<f64>()).collect::<Vec<_>>(),
        )
        .unwrap();
        let mut scene = Self {
            sets,
            normals,
            common,
            start: draw.vector(ambient),
            weights,
            slack: 0.0,
            draw,
            scale,
        };
        if kind == Kind::StartInside {
            // Twice, so that it is inside to the last digit even if it is much shorter than before.
            scene.start = scene.project(0, &scene.project(0, &scene.start));
        }
        scene.slack = 1e-12
            / scene.singular_values(0..count, &vec![1.0; count]).last().unwrap().min(1.0)
            + 1e-14 * scene.hull().1;
        scene
    }

    fn stacked(&self, sets: std::ops::Range<usize>, weights: &[f64]) -> (Mat<f64>, Vec<f64>) {
        let columns: Vec<Col<f64>> = sets
            .flat_map(|i| {
                self.normals[i].col_iter().map(move |normal| normal * Scale(weights[i].sqrt()))
            })
            .collect();
        range(&Mat::from_fn(self.start.nrows(), columns.len(), |i, j| columns[j][i]), 1e-10)
    }

    /// The roots of the positive eigenvalues of Σ p_i Q_i over `sets`, largest first.
    pub fn singular_values(&self, sets: std::ops::Range<usize>, weights: &[f64]) -> Vec<f64> {
        self.stacked(sets, weights).1
    }

    /// The eigenvector of λ.
    pub fn slowest_direction(&self) -> Col<f64> {
        let axes = self.stacked(0..self.sets.len(), self.weights.of_sets()).0;
        axes.col(axes.ncols() - 1).to_owned()
    }

    /// The projection onto the intersection of `sets`, by an SVD.
    pub fn onto(&self, sets: std::ops::Range<usize>, point: &Col<f64>) -> Col<f64> {
        let basis = self.stacked(sets, &vec![1.0; self.sets.len()]).0;
        point + &basis * (basis.transpose() * (&self.common - point))
    }

    /// P_S(`point`).
    pub fn nearest(&self, point: &Col<f64>) -> Col<f64> {
        self.onto(0..self.sets.len(), point)
    }

    pub fn error(&self, point: &Col<f64>) -> f64 {
        (point - self.nearest(&self.start)).norm_l2()
    }

    pub fn distance(&self, set: usize, point: &Col<f64>) -> f64 {
        (self.normals[set].transpose() * (point - &self.common)).norm_l2()
    }

    pub fn any_point(&mut self) -> Col<f64> {
        self.draw.vector(self.start.nrows())
    }

    /// An orthonormal basis of W_x − x at the start, and how ill-conditioned it is.
    pub fn hull(&self) -> (Mat<f64>, f64) {
        let offsets: Vec<Col<f64>> =
            (0..self.sets.len()).map(|i| self.onto(i..i + 1, &self.start) - &self.start).collect();
        let (basis, values) =
            range(&Mat::from_fn(self.start.nrows(), offsets.len(), |i, j| offsets[j][i]), 1e-11);
        (basis, values.last().map_or(1.0, |value| value.recip().max(1.0)))
    }

    pub fn point_of_hull(&mut self) -> Col<f64> {
        let basis = self.hull().0;
        &self.start + &basis * self.draw.vector(basis.ncols())
    }

    /// Applies a map of the code under test, at the scene's scale.
    pub fn apply(&self, point: &Col<f64>, map: impl FnOnce(&[f64]) -> Vec<f64>) -> Col<f64> {
        column(&map(&list(&(point * Scale(self.scale))))) * Scale(self.scale.recip())
    }

    pub fn project(&self, set: usize, point: &Col<f64>) -> Col<f64> {
        self.apply(point, |x| self.sets[set].projection(x))
    }

    pub fn reflect(&self, set: usize, point: &Col<f64>) -> Col<f64> {
        self.apply(point, |x| self.sets[set].reflection(x))
    }

    /// The start, and the point after each of at most `sweeps` sweeps.
    pub fn run(&self, options: Options, sweeps: usize) -> Vec<Col<f64>> {
        let sets: Vec<&dyn AffineSet> = self.sets.iter().map(|set| set as &dyn AffineSet).collect();
        let mut points = vec![self.start.clone()];
        let mut record = |progress: &Progress<'_>| {
            points.push(column(progress.point) * Scale(self.scale.recip()));
            ControlFlow::Continue(())
        };
        let start = list(&(&self.start * Scale(self.scale)));
        let _ = project_onto_sets(
            &sets,
            &start,
            &options.max_iterations(sweeps).threads(1),
            &mut record,
        )
        .unwrap();
        points
    }

    pub fn step(&self, options: Options) -> Col<f64> {
        self.run(options, 1).pop().unwrap()
    }

    /// Checks that every sweep of a run shrinks the error by `rate`.
    pub fn check_contraction(&self, points: &[Col<f64>], rate: f64) -> Result<(), TestCaseError> {
        let errors: Vec<f64> = points.iter().map(|point| self.error(point)).collect();
        prop_assert!(points.len() > 1 || errors[0] <= 10.0 * self.slack);
        prop_assert!(
            errors.windows(2).all(|pair| pair[1] <= rate * pair[0] + self.slack),
            "{errors:?} at rate {rate}"
        );
        Ok(())
    }
}
