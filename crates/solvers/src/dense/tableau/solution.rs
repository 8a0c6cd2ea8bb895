//! The minimum for one working set: the weighted least-squares problem that an elimination leaves.
//!
//! The pivots' forms are the coordinates. An exact one stays at its target, and each of the others
//! moves by u of its standard deviations. The remaining forms then have the residuals r + T u, so
//! u solves (I + TᵀT) u = −Tᵀ r. The pivoting keeps T small, so that system is well-conditioned
//! (Peters and Wilkinson, 1970).

use super::elimination::PivotedForms;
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
    pub(super) elimination: PivotedForms,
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
    pub(super) fn eliminate_exact(&self, lines: &[Line]) -> (PivotedForms, Vec<usize>) {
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
        (mut elimination, dependent): (PivotedForms, Vec<usize>),
    ) -> Option<Solution> {
        let uncertain = (0..lines.len()).filter(|&k| has_sigma(&lines[k]));
        let mut weights: Vec<(usize, f64)> =
            uncertain.map(|k| (k, lines[k].sigma.recip())).collect();
        elimination.pivot_heaviest(&mut weights);
        let pivots: Vec<usize> = elimination.pivots.iter().copied().collect::<Option<_>>()?;
        if !elimination.is_sound() {
            return None;
        }
        let basic = weights.into_iter().map(|(k, _)| k).collect();
        let reduced = Reduced::new(lines, &elimination, pivots, basic);

        // Each tier is solved for by itself, or a heavy one's rounding would drown a light one's multipliers.
        let first_tier = if self.is_fit { Tier::Fit } else { Tier::Measured };
        let mut residuals = vec![0.0; lines.len()];
        let mut multipliers = vec![[0.0; 2]; lines.len()];
        for tier in TIERS.into_iter().filter(|&tier| reduced.has_offsets_in(tier)) {
            reduced.add_tier(tier, tier == first_tier, &mut residuals, &mut multipliers);
        }

        let coordinates = reduced.coordinates(&residuals);
        let width = coordinates.len();
        let mut values = Vec::with_capacity(width);
        let mut terms = Vec::with_capacity(width);
        let mut errors = Vec::with_capacity(width);
        for j in 0..width {
            let unknown =
                combination(&elimination, if j < self.n { j } else { j + self.m }, &coordinates);
            values.push(unknown.value);
            terms.push(unknown.terms);
            errors.push(f64::EPSILON * (unknown.terms + unknown.inherited));
        }
        if !errors.iter().all(|error| error.is_finite()) {
            return None;
        }
        let Reduced { free, basic, coupling, factor, .. } = reduced;
        Some(Solution {
            elimination,
            free,
            basic,
            dependent,
            coupling,
            factor,
            misses: residuals,
            forces: multipliers,
            values,
            terms,
            errors,
        })
    }
}

fn has_sigma(line: &Line) -> bool {
    TIERS.contains(&line.tier)
}

/// A computed number, with what bounds its rounding error.
#[derive(Clone, Copy, Default)]
struct Computed {
    value: f64,
    /// The sum of its terms' sizes.
    terms: f64,
    /// The like for the rounding of the steps before.
    inherited: f64,
}

impl Computed {
    fn subtract(&mut self, term: f64, size: f64) {
        self.value -= term;
        self.terms += size;
    }
}

/// The value of form `k` at these `coordinates`.
fn combination(elimination: &PivotedForms, k: usize, coordinates: &[Computed]) -> Computed {
    let mut sum = Computed::default();
    for ((entry, magnitude), coordinate) in
        elimination.row(k).iter().zip(elimination.magnitudes(k)).zip(coordinates)
    {
        sum.value += entry * coordinate.value;
        sum.terms += magnitude * coordinate.terms;
        sum.inherited += entry.abs() * coordinate.inherited;
    }
    sum
}

/// The problem in u. The fields that [`Solution`] has too are explained there.
struct Reduced<'r> {
    lines: &'r [Line],
    elimination: &'r PivotedForms,
    pivots: Vec<usize>,
    /// The coordinates at u = 0.
    targets: Vec<Computed>,
    free: Vec<(usize, usize)>,
    basic: Vec<usize>,
    coupling: Vec<f64>,
    factor: SmallFactor,
    /// r, which is each basic form's residual at u = 0, in its standard deviations.
    offsets: Vec<Computed>,
}

impl<'r> Reduced<'r> {
    fn new(
        lines: &'r [Line],
        elimination: &'r PivotedForms,
        pivots: Vec<usize>,
        basic: Vec<usize>,
    ) -> Self {
        let free: Vec<(usize, usize)> =
            pivots.iter().copied().enumerate().filter(|&(_, k)| has_sigma(&lines[k])).collect();
        let mut coupling = Vec::with_capacity(basic.len() * free.len());
        for &k in &basic {
            let entry = |&(column, own): &(usize, usize)| {
                elimination.row(k)[column] * (lines[own].sigma / lines[k].sigma)
            };
            coupling.extend(free.iter().map(entry));
        }
        let factor = SmallFactor::new(free.len(), basic.len(), |q, k| coupling[k * free.len() + q]);

        let target = |&k: &usize| Computed {
            value: lines[k].target,
            terms: lines[k].target.abs(),
            inherited: 0.0,
        };
        let targets: Vec<Computed> = pivots.iter().map(target).collect();
        let offset = |&k: &usize| {
            let Line { target, sigma, .. } = lines[k];
            let form = combination(elimination, k, &targets);
            let terms = form.terms + target.abs();
            let value = unless_cancelled(form.value - target, terms / 2.0) / sigma;
            Computed { value, terms: terms / sigma, inherited: 0.0 }
        };
        let offsets = basic.iter().map(offset).collect();
        Self { lines, elimination, pivots, targets, free, basic, coupling, factor, offsets }
    }

    /// T's entry for basic form `k` and free coordinate `q`.
    fn coupling(&self, k: usize, q: usize) -> f64 {
        self.coupling[k * self.free.len() + q]
    }

    fn offset_in(&self, tier: Tier, k: usize) -> f64 {
        if self.lines[self.basic[k]].tier == tier { self.offsets[k].value } else { 0.0 }
    }

    fn has_offsets_in(&self, tier: Tier) -> bool {
        (0..self.basic.len()).any(|k| self.offset_in(tier, k) != 0.0)
    }

    /// u for the offsets of one tier.
    fn step(&self, tier: Tier) -> Vec<f64> {
        let gradient = |q: usize| {
            (0..self.basic.len())
                .map(|k| self.coupling(k, q) * self.offset_in(tier, k))
                .sum::<f64>()
        };
        let mut step: Vec<f64> = (0..self.free.len()).map(|q| -gradient(q)).collect();
        self.factor.solve(&mut step);
        step
    }

    /// Adds what the offsets of one tier contribute to every form's residual and multiplier.
    fn add_tier(
        &self,
        tier: Tier,
        is_first: bool,
        residuals: &mut [f64],
        multipliers: &mut [[f64; 2]],
    ) {
        let (lines, step) = (self.lines, self.step(tier));
        let mut add = |k: usize, residual: f64| {
            let multiplier = -residual / lines[k].sigma;
            residuals[k] += residual;
            multipliers[k][0] += multiplier;
            multipliers[k][1] += if is_first && lines[k].tier <= tier { multiplier } else { 0.0 };
            multiplier
        };
        for (&(_, k), &residual) in self.free.iter().zip(&step) {
            add(k, residual);
        }

        // An exact coordinate's multiplier balances the basic forms'. Lighter tiers are summed apart.
        let mut balances = vec![[Computed::default(); 2]; self.pivots.len()];
        for (place, &k) in self.basic.iter().enumerate() {
            let change: f64 = (0..step.len()).map(|q| self.coupling(place, q) * step[q]).sum();
            let multiplier = add(k, self.offset_in(tier, place) + change);
            let entries = self.elimination.row(k).iter().zip(self.elimination.magnitudes(k));
            for ([own, lighter], (entry, magnitude)) in balances.iter_mut().zip(entries) {
                let balance = if lines[k].tier > tier { lighter } else { own };
                balance.subtract(entry * multiplier, magnitude * multiplier.abs());
            }
        }
        for (&k, balance) in
            self.pivots.iter().zip(balances).filter(|&(&k, _)| !has_sigma(&lines[k]))
        {
            let [own, lighter] = balance.map(|sum| unless_cancelled(sum.value, 4.0 * sum.terms));
            multipliers[k][0] += own + lighter;
            multipliers[k][1] += if is_first { own } else { 0.0 };
        }
    }

    /// The coordinates at the minimum, which inherit the rounding of r and of T.
    fn coordinates(&self, residuals: &[f64]) -> Vec<Computed> {
        let mut coordinates = self.targets.clone();
        for (q, &(column, own)) in self.free.iter().enumerate() {
            let sigma = self.lines[own].sigma;
            let rounding = |(place, &k): (usize, &usize)| {
                let of_offset = self.coupling(place, q).abs() * self.offsets[place].terms;
                let of_coupling =
                    self.elimination.magnitudes(k)[column] * (sigma / self.lines[k].sigma);
                of_offset + of_coupling * residuals[k].abs()
            };
            let coordinate = &mut coordinates[column];
            coordinate.inherited = sigma * self.basic.iter().enumerate().map(rounding).sum::<f64>();
            coordinate.value += sigma * residuals[own];
            coordinate.terms += (sigma * residuals[own]).abs();
        }
        coordinates
    }
}
