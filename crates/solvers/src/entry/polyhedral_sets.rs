//! A list of polyhedral sets, as the equations, bounds and inequalities of one [`Problem`].

use super::Problem;
use crate::{AffineSet, ConvexSet, Error, Matrix, Observer, Options, Solution};
use pcrm_geom::internal::Structure;
use pcrm_geom::linalg::dot;

/// Dense rows with their right-hand sides, and the set that each came from.
#[derive(Default)]
struct Rows {
    entries: Vec<f64>,
    sides: Vec<f64>,
    sets: Vec<usize>,
}

impl Rows {
    fn push(&mut self, set: usize, row: &[f64], side: f64) {
        self.entries.extend_from_slice(row);
        self.sides.push(side);
        self.sets.push(set);
    }

    fn matrix(&self, columns: usize) -> Result<Matrix<'_>, Error> {
        Ok(Matrix::from_row_major(self.sides.len(), columns, &self.entries)?)
    }
}

/// One side of the bounds, and the set that each came from.
struct Side {
    values: Vec<f64>,
    sets: Vec<usize>,
}

impl Side {
    fn tighten(&mut self, set: usize, values: &[f64], tighter: fn(f64, f64) -> f64) {
        for ((own, owner), &value) in self.values.iter_mut().zip(&mut self.sets).zip(values) {
            if tighter(*own, value) != *own {
                (*own, *owner) = (value, set);
            }
        }
    }
}

pub(super) struct PolyhedralSets {
    equations: Rows,
    inequalities: Rows,
    lower: Side,
    upper: Side,
}

impl PolyhedralSets {
    /// `None` if a set is not known to be polyhedral, or if two boxes leave no room between them.
    pub(super) fn new(sets: &[&dyn ConvexSet], dimension: usize) -> Option<Self> {
        if !sets.iter().all(|set| set.structure().is_polyhedral()) {
            return None;
        }
        let side = |value| Side { values: vec![value; dimension], sets: vec![0; dimension] };
        let (mut lower, mut upper) = (side(f64::NEG_INFINITY), side(f64::INFINITY));
        let (mut equations, mut inequalities) = (Rows::default(), Rows::default());
        let zeros = vec![0.0; dimension];
        for (number, set) in sets.iter().enumerate() {
            match set.structure() {
                Structure::Bounds(low, high) => {
                    lower.tighten(number, low, f64::max);
                    upper.tighten(number, high, f64::min);
                }
                Structure::Halfspace(normal, at_most) => inequalities.push(number, normal, at_most),
                Structure::Simplex(total) => {
                    lower.tighten(number, &zeros, f64::max);
                    equations.push(number, &vec![1.0; dimension], total);
                }
                other => {
                    let subspace = other.affine()?.as_subspace()?;
                    let (normals, anchor) = (subspace.normals(), subspace.projection(&zeros));
                    for normal in (0..normals.ncols()).map(|j| normals.col_as_slice(j)) {
                        equations.push(number, normal, dot(normal, &anchor));
                    }
                }
            }
        }
        let has_room = lower.values.iter().zip(&upper.values).all(|(low, high)| low <= high);
        has_room.then_some(Self { equations, inequalities, lower, upper })
    }

    /// The exact solver's answer, with a report that speaks of the sets and not of these rows.
    pub(super) fn project(
        &self,
        x0: &[f64],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let Self { equations, inequalities, lower, upper } = self;
        let mut solution = Problem::new(equations.matrix(x0.len())?, &equations.sides)
            .bounds(&lower.values, &upper.values)
            .inequalities(inequalities.matrix(x0.len())?, &[f64::NEG_INFINITY], &inequalities.sides)
            .project_with(x0, &options.clone().memory(None), observer)?;
        let multipliers = solution.report.multipliers.take();
        if let Some((found, multipliers)) = solution.report.inconsistency.as_mut().zip(multipliers)
        {
            let side = |j: usize| if multipliers.bounds[j] > 0.0 { lower } else { upper };
            let shares = (found.rows.drain(..).map(|(i, share)| (equations.sets[i], share)))
                .chain(found.inequalities.drain(..).map(|(i, share)| (inequalities.sets[i], share)))
                .chain(found.bounds.drain(..).map(|(j, share)| (side(j).sets[j], share)));
            found.rows = by_set(shares);
        }
        Ok(solution)
    }
}

/// The sets with the largest sums of `shares`, as many as a report names.
fn by_set(shares: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
    let mut sums = std::collections::BTreeMap::new();
    shares.for_each(|(set, share)| *sums.entry(set).or_insert(0.0) += share);
    let mut sums: Vec<(usize, f64)> = sums.into_iter().collect();
    sums.sort_by(|a, b| b.1.total_cmp(&a.1));
    sums.truncate(crate::verdict::SHOWN);
    sums
}
