//! Alternating projections and Dykstra's method, written directly, to measure pcrm against.

use super::problems::Problem;
use pcrm_solvers::ConvexSet;
use pcrm_solvers::faer::{Col, ColRef};

/// A run of either method. Each item is one sweep's residual, on the scale of pcrm's own.
pub(super) struct Classical<'a> {
    sets: Vec<&'a dyn ConvexSet>,
    pub(super) x: Col<f64>,
    /// Dykstra's corrections; alternating projections have none.
    corrections: Option<Vec<Col<f64>>>,
    data_size: f64,
}

fn project(set: &dyn ConvexSet, point: &Col<f64>) -> Col<f64> {
    ColRef::from_slice(&set.projection(&point.iter().copied().collect::<Vec<_>>())).to_owned()
}

impl<'a> Classical<'a> {
    pub(super) fn alternating(problem: &'a Problem) -> Self {
        let (sets, x) = (problem.sets(), ColRef::from_slice(&problem.start).to_owned());
        let data_size =
            sets.iter().map(|set| project(*set, &x).norm_l2()).fold(x.norm_l2(), f64::max);
        Self { sets, x, corrections: None, data_size }
    }

    pub(super) fn dykstra(problem: &'a Problem) -> Self {
        let zeros = vec![Col::zeros(problem.start.len()); problem.sets().len()];
        Self { corrections: Some(zeros), ..Self::alternating(problem) }
    }
}

impl Iterator for Classical<'_> {
    type Item = f64;

    fn next(&mut self) -> Option<f64> {
        let mut visited = Vec::new();
        for (i, &set) in self.sets.iter().enumerate() {
            if let Some(corrections) = &mut self.corrections {
                let probe = &self.x + &corrections[i];
                self.x = project(set, &probe);
                corrections[i] = probe - &self.x;
                visited.push(self.x.clone());
            } else {
                self.x = project(set, &self.x);
            }
        }
        // Dykstra's x is optimal once all of a sweep's projections agree with it.
        if self.corrections.is_none() {
            visited = self.sets.iter().map(|set| project(*set, &self.x)).collect();
        }
        let squares: f64 = visited.iter().map(|point| (point - &self.x).squared_norm_l2()).sum();
        Some(squares.sqrt() / self.x.norm_l2().max(self.data_size))
    }
}
