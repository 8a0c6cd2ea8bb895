//! Intersections of convex sets, on which the classical methods range from fair to hopeless.

use anyhow::Result;
use pcrm_solvers::faer::{Col, ColRef, Mat};
use pcrm_solvers::sets::{Affine, Ball, BoxSet, PsdCone, ResidualBall, SecondOrderCone};
use pcrm_solvers::{AffineSubspace, ConvexSet};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub(super) struct Problem {
    pub(super) name: &'static str,
    sets: Vec<Box<dyn ConvexSet>>,
    pub(super) start: Vec<f64>,
}

impl Problem {
    pub(super) fn sets(&self) -> Vec<&dyn ConvexSet> {
        self.sets.iter().map(Box::as_ref).collect()
    }
}

pub(super) fn all(seed: u64) -> Result<[Problem; 4]> {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    Ok([correlation(random)?, balls(random)?, lens(random)?, ball_box_and_equations(random)?])
}

fn gaussian(random: &mut ChaCha8Rng, len: usize, deviation: f64) -> Vec<f64> {
    (0..len).map(|_| deviation * random.sample::<f64, _>(StandardNormal)).collect()
}

fn length(vector: &[f64]) -> f64 {
    ColRef::from_slice(vector).norm_l2()
}

fn correlation(random: &mut ChaCha8Rng) -> Result<Problem> {
    const ORDER: usize = 40;
    let noise = Mat::from_fn(ORDER, ORDER, |_, _| random.random_range(-1.0..1.0_f64));
    let entry = |i, j| if i == j { 1.0 } else { noise[(i, j)].midpoint(noise[(j, i)]) };
    let start = (0..ORDER * ORDER).map(|k| entry(k / ORDER, k % ORDER)).collect();
    let diagonal = Mat::from_fn(ORDER, ORDER * ORDER, |i, k| f64::from(k == i * (ORDER + 1)));
    let ones = AffineSubspace::from_equations(diagonal.as_ref(), &[1.0; ORDER])?;
    let sets: Vec<Box<dyn ConvexSet>> =
        vec![Box::new(PsdCone::new(ORDER)?), Box::new(Affine::new(ones))];
    Ok(Problem { name: "correlation matrix, 40 × 40", sets, start })
}

/// Every ball just contains the origin.
fn balls(random: &mut ChaCha8Rng) -> Result<Problem> {
    let mut sets: Vec<Box<dyn ConvexSet>> = Vec::new();
    for _ in 0..20 {
        let center = gaussian(random, 200, 1.0);
        sets.push(Box::new(Ball::new(&center, 1.001 * length(&center))?));
    }
    Ok(Problem { name: "20 balls in 200 dimensions", sets, start: gaussian(random, 200, 3.0) })
}

/// Two unit balls that overlap by 0.002.
fn lens(random: &mut ChaCha8Rng) -> Result<Problem> {
    let mut sets: Vec<Box<dyn ConvexSet>> = Vec::new();
    for side in [-0.999, 0.999] {
        let mut center = [0.0; 10];
        center[0] = side;
        sets.push(Box::new(Ball::new(&center, 1.0)?));
    }
    Ok(Problem { name: "a thin lens of two balls", sets, start: gaussian(random, 10, 2.0) })
}

fn ball_box_and_equations(random: &mut ChaCha8Rng) -> Result<Problem> {
    const DIMENSION: usize = 200;
    let inside = Col::from_fn(DIMENSION, |_| random.random_range(0.0..0.5));
    let a = Mat::from_fn(50, DIMENSION, |_, _| random.sample::<f64, _>(StandardNormal));
    let b: Vec<f64> = (&a * &inside).iter().copied().collect();
    let sets: Vec<Box<dyn ConvexSet>> = vec![
        Box::new(Ball::new(&[0.0; DIMENSION], 1.05 * inside.norm_l2())?),
        Box::new(BoxSet::new(&[0.0; DIMENSION], &[1.0; DIMENSION])?),
        Box::new(Affine::new(AffineSubspace::from_equations(a.as_ref(), &b)?)),
    ];
    let start = gaussian(random, DIMENSION, 3.0);
    Ok(Problem { name: "ball, box and 50 equations", sets, start })
}

/// From 2 to 20 ellipsoids in 20 to 100 dimensions, each of which holds the origin close to its boundary.
pub(super) fn ellipsoids(seed: u64) -> Result<Vec<Problem>> {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut problems = Vec::new();
    for dimension in [20, 50, 100] {
        for (count, room) in
            [2, 5, 10, 20].into_iter().flat_map(|count| [(count, 1.01), (count, 1.0001)])
        {
            let mut sets: Vec<Box<dyn ConvexSet>> = Vec::new();
            // The centers add up to zero, so the ellipsoids press on the origin from all sides.
            let mut centers =
                Mat::from_fn(dimension, count, |_, _| random.sample::<f64, _>(StandardNormal));
            let mean = &centers * Col::full(count, 1.0 / count as f64);
            centers.col_iter_mut().for_each(|mut center| center -= &mean);
            for center in centers.col_iter() {
                let spread = 0.3 / (dimension as f64).sqrt();
                let entry =
                    |i, j| f64::from(i == j) + spread * random.sample::<f64, _>(StandardNormal);
                let shape = Mat::from_fn(dimension, dimension, entry);
                let target: Vec<f64> = (&shape * center).iter().copied().collect();
                sets.push(Box::new(ResidualBall::new(
                    shape.as_ref(),
                    &target,
                    room * length(&target),
                )?));
            }
            problems.push(Problem {
                name: "ellipsoids",
                sets,
                start: gaussian(random, dimension, 10.0),
            });
        }
    }
    Ok(problems)
}

/// The second-order cone in 200 dimensions, with 10 to 190 equations that a point on its boundary meets.
pub(super) fn cones(seed: u64) -> Result<Vec<Problem>> {
    const DIMENSION: usize = 200;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut problem = |equations: usize| {
        let mut point = gaussian(random, DIMENSION, 1.0);
        point[0] = length(&point[1..]);
        let a = Mat::from_fn(equations, DIMENSION, |_, _| random.sample::<f64, _>(StandardNormal));
        let b: Vec<f64> = (&a * ColRef::from_slice(&point)).iter().copied().collect();
        let sets: Vec<Box<dyn ConvexSet>> = vec![
            Box::new(SecondOrderCone::new(DIMENSION)?),
            Box::new(Affine::new(AffineSubspace::from_equations(a.as_ref(), &b)?)),
        ];
        Ok(Problem {
            name: "a cone and an affine set",
            sets,
            start: gaussian(random, DIMENSION, 3.0),
        })
    };
    (10..DIMENSION).step_by(6).map(&mut problem).collect()
}
