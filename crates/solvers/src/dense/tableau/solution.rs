//! The minimum for one set of lines.

use super::elimination::Elimination;
use super::{Line, Tableau, Tier};
use crate::driver::ROUNDING;

const TIERS: [Tier; 3] = [Tier::Fit, Tier::Measured, Tier::Open];

/// A Cholesky factor of I + T Tᵀ, for a few dozen rows at most, where faer's fixed costs would show.
pub(super) struct SmallFactor {
    order: usize,
    lower: Vec<f64>,
}

impl SmallFactor {
    /// `entry(i, k)` is that of T, which has `length` columns.
    pub(super) fn new(order: usize, length: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut lower = vec![0.0; order * order];
        for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let product: f64 = (0..length).map(|k| entry(i, k) * entry(j, k)).sum();
            let rest = f64::from(i == j) + product
                - (0..j).map(|k| lower[i * order + k] * lower[j * order + k]).sum::<f64>();
            lower[i * order + j] = if i == j { rest.sqrt() } else { rest / lower[j * order + j] };
        }
        Self { order, lower }
    }

    /// Multiplies by L⁻¹.
    pub(super) fn forward(&self, values: &mut [f64]) {
        for (i, row) in self.lower.chunks(self.order.max(1)).enumerate() {
            values[i] = (values[i] - (0..i).map(|k| row[k] * values[k]).sum::<f64>()) / row[i];
        }
    }

    fn solve(&self, values: &mut [f64]) {
        self.forward(values);
        for (i, row) in self.lower.chunks(self.order.max(1)).enumerate().rev() {
            values[i] /= row[i];
            (0..i).for_each(|k| values[k] -= row[k] * values[i]);
        }
    }
}

pub(super) struct Solution {
    pub(super) elimination: Elimination,
    /// The columns whose coordinates are lines with a standard deviation, and those lines.
    pub(super) free: Vec<(usize, usize)>,
    /// The lines with a standard deviation that are no coordinates, and the exact ones that are none.
    pub(super) basic: Vec<usize>,
    pub(super) dependent: Vec<usize>,
    /// How each basic line changes with each free one, both in their standard deviations; and the
    /// factor of the identity plus its columns' products.
    pub(super) coupling: Vec<f64>,
    pub(super) factor: SmallFactor,
    /// What each line with a standard deviation misses its target by, in those.
    pub(super) misses: Vec<f64>,
    /// Each line's multiplier, and the part of it that the first tier present accounts for.
    pub(super) forces: Vec<[f64; 2]>,
    /// The unknowns, and for each the size of its terms and its error.
    pub(super) values: Vec<f64>,
    pub(super) terms: Vec<f64>,
    pub(super) errors: Vec<f64>,
}

fn unless_cancelled(sum: f64, terms: f64) -> f64 {
    if sum.abs() > ROUNDING * terms { sum } else { 0.0 }
}

impl Tableau {
    /// The exact lines as coordinates, the last of them last, and those that depend on the others.
    pub(super) fn eliminate_exact(&self, lines: &[Line]) -> (Elimination, Vec<usize>) {
        let count = self.fixed_lines();
        let mut elimination = self.base.select(count, lines[count..].iter().map(|line| line.form));
        let last = lines.len().saturating_sub(1).max(count);
        let mut dependent = (0..last)
            .filter(|&k| lines[k].tier == Tier::Exact && !elimination.is_pivot(k))
            .collect();
        elimination.pivot_exact(&mut dependent);
        let mut newest = (last..lines.len()).collect();
        elimination.pivot_exact(&mut newest);
        dependent.append(&mut newest);
        (elimination, dependent)
    }

    pub(super) fn minimum(
        &self,
        lines: &[Line],
        (mut elimination, dependent): (Elimination, Vec<usize>),
    ) -> Option<Solution> {
        let is_soft = |k: usize| TIERS.contains(&lines[k].tier);
        let mut soft: Vec<(usize, f64)> =
            (0..lines.len()).filter(|&k| is_soft(k)).map(|k| (k, lines[k].sigma.recip())).collect();
        elimination.pivot_heaviest(&mut soft);
        let pivots: Vec<usize> = elimination
            .pivots
            .iter()
            .copied()
            .collect::<Option<_>>()
            .filter(|_| elimination.is_sound())?;
        let free: Vec<(usize, usize)> =
            pivots.iter().copied().enumerate().filter(|pivot| is_soft(pivot.1)).collect();
        let basic: Vec<usize> = soft.into_iter().map(|line| line.0).collect();
        let (count, mut coordinates): (_, Vec<f64>) =
            (free.len(), pivots.iter().map(|&k| lines[k].target).collect());
        let mut coupling = Vec::with_capacity(basic.len() * count);
        for &k in &basic {
            coupling.extend(free.iter().map(|&(column, own)| {
                elimination.row(k)[column] * (lines[own].sigma / lines[k].sigma)
            }));
        }
        let factor = SmallFactor::new(count, basic.len(), |q, k| coupling[k * count + q]);
        let value_of = |k: usize, coordinates: &[f64]| {
            let terms = elimination.row(k).iter().zip(elimination.magnitudes(k)).zip(coordinates);
            terms.fold((0.0, 0.0), |(sum, size), ((entry, magnitude), value)| {
                (sum + entry * value, size + magnitude * value.abs())
            })
        };
        let offset = |&k: &usize| {
            let (value, terms) = value_of(k, &coordinates);
            let terms = terms + lines[k].target.abs();
            (
                unless_cancelled(value - lines[k].target, terms / 2.0) / lines[k].sigma,
                terms / lines[k].sigma,
            )
        };
        let offsets: Vec<(f64, f64)> = basic.iter().map(offset).collect();

        // Each tier's offsets are solved for by themselves, or a heavy one's rounding would drown a light one's pull.
        let (mut misses, mut forces) = (vec![0.0; lines.len()], vec![[0.0; 2]; lines.len()]);
        let (mut moves, mut pulls, top) = (
            vec![0.0; count],
            vec![[0.0; 4]; pivots.len()],
            if self.is_fit { Tier::Fit } else { Tier::Measured },
        );
        for tier in TIERS.into_iter().filter(|&tier| {
            (0..basic.len()).any(|k| lines[basic[k]].tier == tier && offsets[k].0 != 0.0)
        }) {
            let own = |k: usize| if lines[basic[k]].tier == tier { offsets[k].0 } else { 0.0 };
            (0..count).for_each(|q| {
                moves[q] = -(0..basic.len()).map(|k| coupling[k * count + q] * own(k)).sum::<f64>()
            });
            factor.solve(&mut moves);
            pulls.fill([0.0; 4]);
            let moved = free.iter().zip(&moves).map(|(&(_, line), &miss)| (line, miss, false));
            let followed = basic.iter().enumerate().map(|(k, &line)| {
                (
                    line,
                    own(k) + (0..count).map(|q| coupling[k * count + q] * moves[q]).sum::<f64>(),
                    true,
                )
            });
            for (line, miss, is_basic) in moved.chain(followed) {
                let (force, is_lighter) = (-miss / lines[line].sigma, lines[line].tier > tier);
                misses[line] += miss;
                forces[line] = [
                    forces[line][0] + force,
                    forces[line][1] + if tier == top && !is_lighter { force } else { 0.0 },
                ];
                if is_basic {
                    for (pull, (entry, size)) in pulls
                        .iter_mut()
                        .zip(elimination.row(line).iter().zip(elimination.magnitudes(line)))
                    {
                        let part = 2 * usize::from(is_lighter);
                        (pull[part], pull[part + 1]) =
                            (pull[part] - entry * force, pull[part + 1] + size * force.abs());
                    }
                }
            }
            for (&line, &[own, own_terms, lighter, lighter_terms]) in
                pivots.iter().zip(&pulls).filter(|pivot| !is_soft(*pivot.0))
            {
                let own = unless_cancelled(own, 4.0 * own_terms);
                forces[line][0] += own + unless_cancelled(lighter, 4.0 * lighter_terms);
                forces[line][1] += if tier == top { own } else { 0.0 };
            }
        }

        // The rounding of the offsets and of the coupling, carried to the coordinates.
        let (mut spreads, mut sizes) = (
            vec![0.0; pivots.len()],
            coordinates.iter().map(|value| value.abs()).collect::<Vec<_>>(),
        );
        for (q, &(column, line)) in free.iter().enumerate() {
            let of_basic = |(k, &own): (usize, &usize)| {
                coupling[k * count + q].abs() * offsets[k].1
                    + elimination.magnitudes(own)[column]
                        * (lines[line].sigma / lines[own].sigma)
                        * misses[own].abs()
            };
            spreads[column] =
                lines[line].sigma * basic.iter().enumerate().map(of_basic).sum::<f64>();
            coordinates[column] += lines[line].sigma * misses[line];
            sizes[column] += (lines[line].sigma * misses[line]).abs();
        }
        let width = pivots.len();
        let (mut values, mut terms, mut errors) =
            (vec![0.0; width], vec![0.0; width], vec![0.0; width]);
        for j in 0..width {
            let line = if j < self.n { j } else { j + self.m };
            let row = elimination.row(line).iter().zip(elimination.magnitudes(line)).enumerate();
            let (value, size, spread) =
                row.fold((0.0, 0.0, 0.0), |(value, size, spread), (q, (entry, magnitude))| {
                    (
                        value + entry * coordinates[q],
                        size + magnitude * sizes[q],
                        spread + entry.abs() * spreads[q],
                    )
                });
            (values[j], terms[j], errors[j]) = (value, size, f64::EPSILON * (size + spread));
        }
        errors.iter().all(|error| error.is_finite()).then_some(Solution {
            elimination,
            free,
            basic,
            dependent,
            coupling,
            factor,
            misses,
            forces,
            values,
            terms,
            errors,
        })
    }
}
